"""What PyTorch needs: products at full precision, and scoring inside a compiled graph."""

import sys
import weakref
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from functools import cache, wraps
from typing import Any, Self, TypeVar

import numpy as np

from xbacon._backend._base import Backend
from xbacon._kernels import Array, Host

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


class Torch(Backend):
    _special = "torch.special"

    def __init__(self, xp: Any, device: Any) -> None:
        require_version()
        super().__init__(xp, device)
        self.masks_are_cheap = device.type == "cpu" and not self.static

    @contextmanager
    def active(self) -> Iterator[None]:
        torch, kind = sys.modules["torch"], self.device.type
        with ExitStack() as stack, np.errstate(all="ignore"):
            if torch.amp.is_autocast_available(kind) and torch.is_autocast_enabled(kind):
                stack.enter_context(torch.autocast(kind, enabled=False))
            if torch.get_default_device().type not in ("cpu", kind):
                stack.enter_context(self.device)
            yield

    def _has(self, dtype: str) -> bool:
        return bool(self.device.type != "mps" or dtype != "float64")

    def block_bytes(self, columns: int, *, fitting: bool) -> int:
        return (4 if self.masks_are_cheap else 128) << 20

    def plain(self, array: Array) -> Array:
        return array.detach()

    def to_host(self, array: Array) -> Host:
        return (array.float() if array.dtype == self.xp.bfloat16 else array).numpy(force=True)

    def _rounds_products(self) -> bool:
        return rounds_products(self.device)

    def solve(self, systems: Array, sides: Array) -> Array:
        return sys.modules["torch"].linalg.solve_ex(systems, sides)[0]  # solve itself would wait

    def masked_solve(
        self, matrix: Array, mask: Array, right: Array, weights: Array | None = None
    ) -> tuple[Array, Array | None]:
        if not self.masks_are_cheap:
            return super().masked_solve(matrix, mask, right, weights)
        views = (a if a is None else a.numpy() for a in (matrix, mask, right, weights))
        solutions, total = self.host.masked_solve(*views)
        view = sys.modules["torch"].from_numpy  # asarray would follow the default device
        return view(solutions), total if total is None else view(total)


class MappedTorch(Torch):
    """Under torch.vmap no value can be read, and no result written into a plain tensor."""

    static = True
