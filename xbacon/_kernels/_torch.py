"""What PyTorch needs: products at full precision, and scoring inside a compiled graph."""

import sys
import weakref
from collections.abc import Callable
from functools import cache, wraps
from typing import Any, Self, TypeVar

from xbacon._kernels import Array

Method = TypeVar("Method", bound=Callable[..., Any])
_models: weakref.WeakValueDictionary[int, Any] = weakref.WeakValueDictionary()


def require_version() -> None:
    """Refuse a PyTorch that lacks the calls made here."""
    if (version := sys.modules["torch"].__version__) < (2, 4):  # it compares as a version
        raise ImportError(
            f"xbacon needs PyTorch 2.4 or later, and this is {version}. Upgrade it, or pass "
            "the tensor's .numpy()."
        )


def rounds_products(device: Any) -> bool:
    """Whether the user has let float32 products on a device drop to TF32 or bfloat16."""
    torch = sys.modules["torch"]
    settings = torch.backends.cuda if device.type == "cuda" else torch.backends.mkldnn
    precision = getattr(getattr(settings, "matmul", None), "fp32_precision", None)
    if precision is None:  # before PyTorch 2.9
        return bool(torch.get_float32_matmul_precision() != "highest")
    return precision not in ("none", "ieee")


def is_mapped(tensor: Array) -> bool:
    """Whether a tensor is one of a batch under `torch.vmap`, and so has no storage of its own."""
    try:
        tensor.data_ptr()
    except RuntimeError:
        return True
    return False


class Enrolled:
    """An object that a compiled graph finds by its id. Older compilers cannot pass it as itself."""

    def __new__(cls, *_: Any, **__: Any) -> Self:
        self = super().__new__(cls)
        _models[id(self)] = self
        return self


def compilable(method: Method) -> Method:
    """Lets `torch.compile` take a model's `score`, `flag` or `explain` as one opaque operation."""
    name = method.__name__

    @wraps(method)
    def call(self: Any, x_new: Any) -> Array:
        torch = sys.modules.get("torch")
        if torch is None or not (isinstance(x_new, torch.Tensor) and torch.compiler.is_compiling()):
            return method(self, x_new)
        _define()
        # Taking the id also makes the compiled graph check that it is run with the same model.
        return torch.ops.xbacon.call(x_new.detach(), id(self), name)

    return call  # type: ignore[return-value]


def _define() -> bool:
    return _operation() is not None


# This is all that torch.compiler.assume_constant_result does, and it needs no import of PyTorch.
_define._dynamo_marked_constant = True  # type: ignore[attr-defined]


@cache
def _operation() -> Any:
    torch = sys.modules["torch"]

    def run(x: Array, handle: int, name: str) -> Array:
        return getattr(_models[handle], name)(x).contiguous()

    def outline(x: Array, handle: int, name: str) -> Array:
        p = _models[handle].n_columns
        rows = x.shape[0] if x.ndim == 2 or p == 1 else 1
        narrow = x.device.type == "mps" or (x.is_floating_point() and x.element_size() <= 4)
        dtype = torch.bool if name == "flag" else torch.float32 if narrow else torch.float64
        return x.new_empty((rows, p) if name == "explain" else (rows,), dtype=dtype)

    schema = "(Tensor x, int handle, str name) -> Tensor"
    operation = torch.library.custom_op("xbacon::call", run, mutates_args=(), schema=schema)
    operation.register_fake(outline)
    return operation
