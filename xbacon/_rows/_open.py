"""Choosing how to pass over an array."""

from xbacon._backend import Array, Backend, Host, backend_of, host
from xbacon._config import chosen_block_bytes
from xbacon._rows._base import Column, Kernel, Out, Rows
from xbacon._rows._local import LocalRows
from xbacon._rows._part import Layout

_TINY = 1024  # values in a batch that takes less time to work through than to cut up


def rows_of(x: Array, *, lazy: bool = False) -> Rows:
    """The rows of a real 2-D array. If `lazy`, maps over a Dask array compute nothing yet."""
    be = backend_of(x)
    return LocalRows(be, _layout(be, x), x)


def map_batch(x: Array, function: Kernel, *, out: Out = Out.VALUE, width: int = 0) -> Column:
    """function(backend, block) over new rows, without waiting for the device."""
    be = backend_of(x)
    if 0 < x.shape[0] * x.shape[1] <= _TINY:
        with be.active():
            return function(be, be.cast(x, be.working_dtype(x.dtype)))
    with LocalRows(be, _layout(be, x), x) as rows:
        return rows.apply(function, out=out, width=width)


def rows_at(x: Array, positions: Host) -> Host:
    """A few rows of an array, on the host."""
    if not len(positions):
        return host.empty((0, *x.shape[1:]))
    be = backend_of(x)
    with be.active():
        return be.to_host(be.take(x, be.index(positions)))


def _layout(be: Backend, x: Array) -> Layout:
    bits = 32 if be.working_dtype(x.dtype) == be.xp.float32 else 64
    return Layout(bits, chosen_block_bytes() or be.block_bytes(x.shape[1]))
