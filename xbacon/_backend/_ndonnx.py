"""ndonnx, whose arrays are the nodes of an ONNX graph, with or without values."""

from xbacon._backend._base import Backend
from xbacon._kernels import Array, Host


def is_traced(array: Array) -> bool:
    """Whether an array depends on an input of the graph."""
    try:
        array.unwrap_numpy()
    except ValueError:
        return True
    return False


class Ndonnx(Backend):
    def to_host(self, array: Array) -> Host:
        return array.unwrap_numpy()


class TracedNdonnx(Ndonnx):
    traced = True
