"""The one adapter: all that differs between array libraries, and all that needs SciPy.

`Backend` does everything with the array API alone, so any conforming library works. A subclass
overrides a method only where its library has a trap, or `_kernels` has a faster form. Small
matrices are handled on the *host*, in float64, so that every backend judges rank alike.
"""

import importlib
import math
import sys
import threading
import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager, ExitStack, contextmanager, nullcontext
from functools import cache, partial
from typing import Any

import array_api_compat as compat
import numpy as np

from xbacon._kernels import Array as Array
from xbacon._kernels import DType as DType
from xbacon._kernels import Host as Host
from xbacon._kernels import (
    _cpu,
    _cuda,
    _cupy,
    _generic,
    _installed,
    _jax,
    _numpy,
    _numpy_stacks,
    _threads,
    _torch,
)
from xbacon._kernels._torch import Enrolled as Enrolled

host: Any = np
"""The namespace for work that does not grow with the number of rows."""
compilable, is_mapped = _torch.compilable, _numpy.is_mapped
axis_types, with_axis_types = _jax.axis_types, _jax.with_axis_types
compiled_wanted, describe_kernels = _cpu.wanted, _cpu.describe
kernel_verdicts, installed_backends = _cuda.verdicts, _installed.backends


_importing = threading.Lock()


@cache
def _library(name: str) -> Any:
    """A module, from its first use on. SciPy takes longer to import than all the rest."""
    with _importing, warnings.catch_warnings():  # SciPy adds a filter to the process's own
        return importlib.import_module(name)


def _single_threaded_blas() -> AbstractContextManager[None]:
    _library("scipy.linalg.lapack")  # it brings a BLAS of its own, which must be found too
    return _threads.single_threaded_blas()


# Distributions. Quantiles come from the upper tail, since 1 - a rounds to 1 for a small a.


def chi2_upper(dof: Host, tail: Host) -> Host:
    """The value that a chi-square variable exceeds with probability `tail`."""
    return _library("scipy.special").chdtri(dof, tail)


def chi2_tail(dof: Host, values: Host) -> Host:
    """The probability that a chi-square variable exceeds each value."""
    return _library("scipy.special").chdtrc(dof, values)


def student_upper(dof: float, tail: float) -> float:
    """The value that Student's t exceeds with probability `tail`."""
    return -float(_library("scipy.special").stdtrit(dof, max(tail, 1e-300)))


def student_tail(dof: float, values: Host) -> Host:
    """The probability that Student's t exceeds each value."""
    return _library("scipy.special").stdtr(dof, -values)


def fisher_tail(numerator: float, denominator: float, value: float) -> float:
    """The probability that Fisher's F exceeds a value."""
    return float(_library("scipy.special").fdtrc(numerator, denominator, value))


def beta_lower(a: float, b: float, tail: float) -> float:
    """The value that a beta variable stays below with probability `tail`."""
    return float(_library("scipy.special").betaincinv(a, b, tail))


def erfcx(values: Host) -> Host:
    """exp(x²)·erfc(x), which neither overflows nor underflows."""
    return _library("scipy.special").erfcx(values)


# Linear algebra on the host


def cholesky(matrix: Host) -> Host | None:
    """The upper triangular R with RᵀR = matrix, or None if there is none."""
    root, info = _library("scipy.linalg.lapack").dpotrf(matrix)
    return None if info else root


def invert_triangular(upper: Host) -> Host:
    """The inverse of an upper triangular matrix. It is infinite if the matrix is singular."""
    return _cpu.fused("inverse", _lapack_inverse, upper)


def _lapack_inverse(upper: Host) -> Host:
    inverse, info = _library("scipy.linalg.lapack").dtrtri(upper)
    return np.full_like(upper, np.inf) if info else inverse


def factored(
    sums: Host, origin: Host, noise: Host, divisor: float, share: float
) -> tuple[Host, Host, Host, float]:
    """The mean, the root of the covariance and its inverse, from sums about an origin.

    Their rows are Σw·z·zᵀ, Σw·z, a mass and Σw. If each column has an error of variance
    share·mass + noise, the last result is the greatest such variance after whitening. It is NaN
    if there is no root.
    """

    def generic(sums: Host) -> tuple[Host, Host, Host, float]:
        second, (first, mass, weight) = sums[:-3], sums[-3:]
        mean = first / weight
        if (root := cholesky((second - first[:, None] * mean) / divisor)) is None:
            return origin + mean, None, None, np.nan
        inverse = invert_triangular(root)
        return origin + mean, root, inverse, largest((mass * share + noise).dot(inverse * inverse))

    return _cpu.fused("factored", generic, sums, origin, noise, divisor, share)  # type: ignore[no-any-return]


def orthogonalize(columns: Host) -> tuple[Host, Host]:
    """Orthonormal Q and upper triangular R, with a positive diagonal, such that QR = columns."""
    q, r = np.linalg.qr(columns)
    signs = np.copysign(1.0, r.diagonal())
    return q * signs, r * signs[:, None]


def largest(values: Host) -> float:
    """The greatest value, or NaN if there is one. On a few values, max takes five times as long."""
    return float(values.item(values.argmax()))


def smallest(values: Host) -> float:
    """The least value, or NaN if there is one."""
    return float(values.item(values.argmin()))


def column_norms(matrix: Host) -> Host:
    """The length of each column, even if its square would overflow."""
    if matrix.ndim == 2 and 0 < matrix.size <= 150:  # Python's own is the quicker to call
        return np.array(list(map(math.hypot, *matrix.tolist())))
    return np.hypot.reduce(matrix, axis=0, initial=0.0)


def singular_range(matrix: Host) -> tuple[float, float]:
    """Bounds on the least and the greatest singular value of a square matrix."""
    values = np.linalg.eigvalsh(matrix.T @ matrix)
    error = 1e-14 * len(values) * values[-1]
    return float(np.sqrt(max(values[0] - error, 0.0))), float(np.sqrt(values[-1] + error))


class Backend(_generic.Primitives):
    """One device of one array library."""

    threaded = False
    """Whether we spread blocks over threads. Most libraries spread each operation themselves."""
    masks_are_cheap = True
    """Whether picking rows by a mask, or reading a scalar, is cheap. On a GPU each one waits."""
    static = False
    """Whether arrays are immutable and each new shape is compiled."""
    _special: str | None = None
    """The module with the library's special functions. Without one, they run on the host."""

    def __init__(self, xp: Any, device: Any) -> None:
        self.xp = xp
        self.device = device
        self.widest: DType = xp.float64 if self._has("float64") else xp.float32
        self.index_type: DType = xp.int64 if self._has("int64") else xp.int32

    def _has(self, dtype: str) -> bool:
        return dtype in self.xp.__array_namespace_info__().dtypes(device=self.device)

    @property
    def double(self) -> "Backend":
        """This device if it has float64, and otherwise the host."""
        return self if self.widest == self.xp.float64 else NUMPY

    def active(self) -> AbstractContextManager[Any]:
        """The context that all work on the device runs in. Overflow and NaN are silent in it."""
        return np.errstate(all="ignore")

    def streaming(self) -> AbstractContextManager[Any]:
        """The context of each thread in a pass over many blocks."""
        return self.active()

    def block_bytes(self, columns: int, *, fitting: bool) -> int:
        """The default size of a block of rows. Only a fit may take the time to ask the device."""
        return 4 << 20

    def working_dtype(self, dtype: DType) -> DType:
        """The type to compute in: float32 for float32 and narrower floats, else the widest."""
        xp = self.xp
        narrow = xp.isdtype(dtype, "real floating") and xp.finfo(dtype).bits <= 32
        return xp.float32 if narrow else self.widest

    # Transfers

    def plain(self, array: Array) -> Array:
        """The same data, without whatever else the library attaches to an array."""
        return array

    def to_host(self, array: Array) -> Host:
        """A NumPy array of the same values."""
        default = self.xp.__array_namespace_info__().default_device()
        return np.from_dlpack(compat.to_device(array, default))

    def fetch(self, arrays: Sequence[Array]) -> list[Host]:
        """Several small results, on the host. Host values among them pass through."""
        return [to_host(array) for array in arrays]

    def from_host(self, values: Host, dtype: DType) -> Array:
        """Host values on this device."""
        return self.xp.asarray(np.array(values, order="C"), dtype=dtype, device=self.device)

    def constant(self, values: Host, dtype: DType) -> Array:
        """The same for values that nothing will change, which therefore need no copy."""
        return self.from_host(values, dtype)

    def centering(self, center: Host, dtype: DType) -> Array:
        """A centre, over a remainder of 0 and a scale of 1 if the kernels need those."""
        return self.from_host(np.array([center, [0.0] * len(center), [1.0] * len(center)]), dtype)

    def index(self, positions: Host) -> Array:
        """Host integers on this device, fit to index with."""
        return self.from_host(np.asarray(positions, np.int64), self.index_type)

    def adopt(self, array: Array) -> Array:
        """A real array of any library, on this device."""
        if backend_of(array) is self:
            return array
        values = to_host(array)
        single = values.dtype.kind == "f" and values.dtype.itemsize <= 4
        dtype = self.xp.float32 if single else self.widest
        return self.from_host(values.astype(np.float32 if single else np.float64), dtype)

    def allocate(self, shape: tuple[int, ...], dtype: DType, *, in_file: bool) -> Array:
        """Room for a result: if so asked and if it can be had, in a mapped temporary file."""
        return self.xp.empty(shape, dtype=dtype, device=self.device)

    def cast(self, array: Array, dtype: DType) -> Array:
        """The array in another type, copied only if need be."""
        return array if array.dtype == dtype else self.xp.astype(array, dtype)

    def widen(self, array: Array) -> Array:
        """A block's small result in float64, fit to be added to others: on the host if need be."""
        if self.widest == self.xp.float64:
            return self.cast(array, self.widest)
        return to_host(array).astype(np.float64)

    # Special functions

    def normal_quantile(self, probabilities: Array) -> Array:
        """The values that a standard normal variable stays below with these probabilities."""
        return self._evaluate("ndtri", probabilities)

    def erfinv(self, values: Array) -> Array:
        """The inverse error function."""
        return self._evaluate("erfinv", values)

    def chi2_tail(self, dof: Array, values: Array) -> Array:
        """The probability that a chi-square variable exceeds each value."""
        return self._evaluate("gammaincc", dof / 2, values / 2)

    def _evaluate(self, function: str, *arrays: Array) -> Array:
        if self._special is None:
            values = getattr(_library("scipy.special"), function)(*map(self.to_host, arrays))
            return self.from_host(values, arrays[0].dtype)
        return getattr(_library(self._special), function)(*arrays)

    # Compiled kernels and solves

    def fused(
        self,
        kernel: str,
        generic: Callable[[Array], Any],
        x: Array,
        /,
        *constants: Any,
        slack: float = 0.0,
    ) -> Any:
        """generic(x), or the same from the compiled kernel of this name and its constants.

        `slack` is how far rounding can move the result.
        """
        return generic(x)

    def prefers_product(self, columns: int) -> bool:
        """Whether at this width the library's own product beats a kernel that includes one."""
        return columns > _cuda.WIDEST_PRODUCT

    def fuses(self, columns: int) -> bool:
        """Whether the CPU's kernels run at this width. They need no small blocks."""
        return False

    def solve(self, systems: Array, sides: Array) -> Array:
        """The solutions of a stack of positive definite systems. It does not wait."""
        return self.xp.linalg.solve(systems, sides)


class _NoInt64(Backend):
    """A device that cannot hold its own library's index type, as array-api-strict's no_x64."""

    def count(self, mask: Array, axis: int | None = None) -> Array:
        return self.xp.sum(self.cast(mask, self.xp.int32), axis=axis, dtype=self.xp.int32)

    def positions(self, mask: Array) -> Array:
        return self.index(NUMPY.positions(self.to_host(mask)))

    def search(self, ordered: Array, values: Array) -> Array:
        return self.index(NUMPY.search(self.to_host(ordered), self.to_host(values)))

    def argsort(self, values: Array, *, stable: bool = False) -> Array:
        return self.index(NUMPY.argsort(self.to_host(values), stable=stable))

    def _argsort_last(self, stack: Array) -> Array:
        return self.index(self.to_host(stack).argsort())


class _NumPy(_numpy.Primitives, Backend):
    threaded = True
    _special = "scipy.special"

    @contextmanager
    def streaming(self) -> Iterator[None]:
        with self.active(), _single_threaded_blas():  # the first restores the buffer too
            np.setbufsize(512)  # NumPy copies any run shorter than this before it works on it
            yield

    def block_bytes(self, columns: int, *, fitting: bool) -> int:
        # Any smaller, and threads spend their time handing each other the interpreter's lock.
        return max(2 << 20, 512 * 8 * columns)

    def order_statistics(self, x: Array, ranks: Host) -> Array:
        return self.fused(
            "order_statistics", partial(_numpy.order_statistics, ranks=ranks), x, ranks
        )

    def count_not_finite(self, x: Array) -> Array:
        return self.fused("not_finite", _numpy.count_not_finite, x)

    def constant(self, values: Host, dtype: DType) -> Array:
        return np.asarray(values, dtype, "C")

    def centering(self, center: Host, dtype: DType) -> Array:
        return np.asarray(center[None], dtype, "C")

    fused, fuses = staticmethod(_cpu.fused), staticmethod(_cpu.in_use)
    masked_solve, masked_diagonals = _numpy_stacks.masked_solve, _numpy_stacks.masked_diagonals
    projected, factor_stack = _numpy_stacks.projected, _numpy_stacks.factor_stack


class _CuPy(Backend):
    """One stream of one GPU. Each stream gets its own constants, so none reads another's upload."""

    masks_are_cheap = False
    _special = "cupyx.scipy.special"
    _free_bytes = 0

    @contextmanager
    def active(self) -> Iterator[None]:
        # CuPy allocates on the current device, whatever device the operands are on.
        with self.device, np.errstate(all="ignore"):
            yield

    def _has(self, dtype: str) -> bool:
        return True

    def block_bytes(self, columns: int, *, fitting: bool) -> int:
        # A pass holds a few temporaries of the block's size. Memory in CuPy's pool is free too.
        if fitting or not self._free_bytes:
            with self.device:
                pooled = sys.modules["cupy"].get_default_memory_pool().free_bytes()
                self._free_bytes = self.device.mem_info[0] + pooled
        return max(min(self._free_bytes // 8, 512 << 20), 1 << 20)

    def to_host(self, array: Array) -> Host:
        return array.get()

    def from_host(self, values: Host, dtype: DType) -> Array:
        return self.xp.asarray(np.array(values, dtype=dtype, order="C"), device=self.device)

    fused = staticmethod(_cuda.fused)
    _rounds_products = staticmethod(_cupy.rounds_products)
    fetch, nan_to_inf = _cupy.fetch, _cupy.nan_to_inf
    row_sums, count, solve = _cupy.row_sums, _cupy.count, _cupy.solve


class _Torch(Backend):
    _special = "torch.special"

    def __init__(self, xp: Any, device: Any) -> None:
        _torch.require_version()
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
        return _torch.rounds_products(self.device)

    def solve(self, systems: Array, sides: Array) -> Array:
        return sys.modules["torch"].linalg.solve_ex(systems, sides)[0]  # solve itself would wait

    def masked_solve(
        self, matrix: Array, mask: Array, right: Array, weights: Array | None = None
    ) -> tuple[Array, Array | None]:
        if not self.masks_are_cheap:
            return super().masked_solve(matrix, mask, right, weights)
        views = (a if a is None else a.numpy() for a in (matrix, mask, right, weights))
        solutions, total = NUMPY.masked_solve(*views)
        view = sys.modules["torch"].from_numpy  # asarray would follow the default device
        return view(solutions), total if total is None else view(total)


class _MappedTorch(_Torch):
    """Under torch.vmap no value can be read, and no result written into a plain tensor."""

    static = True


class _Jax(Backend):
    masks_are_cheap = False
    static = True
    _special = "jax.scipy.special"
    _mesh = staticmethod(_jax.automatic_mesh)

    @contextmanager
    def active(self) -> Iterator[None]:
        # On an accelerator, JAX's default product has fewer digits than float32.
        precision = sys.modules["jax"].default_matmul_precision("highest")
        with precision, self._mesh(), np.errstate(all="ignore"):
            yield

    def _has(self, dtype: str) -> bool:
        return bool(sys.modules["jax"].config.jax_enable_x64)

    def block_bytes(self, columns: int, *, fitting: bool) -> int:
        return 64 << 20

    def to_host(self, array: Array) -> Host:
        values = np.asarray(array)
        return values.astype(np.float32) if array.dtype == self.xp.bfloat16 else values

    def from_host(self, values: Host, dtype: DType) -> Array:
        # Constants are kept between calls, so they must be real arrays even under jax.jit.
        with sys.modules["jax"].ensure_compile_time_eval():
            return self.xp.asarray(np.array(values, dtype=dtype), device=self.device)

    def plain(self, array: Array) -> Array:
        return array if axis_types(array) is None else with_axis_types(array, None)


class _TracedJax(_Jax):
    _mesh = staticmethod(lambda: nullcontext())


_ON_HOST = np.ndarray, np.generic
NUMPY: Backend = _NumPy(np, "cpu")
_backends: dict[tuple[Any, ...], Backend] = {}


def is_array(value: object) -> bool:
    """Whether a value is an array of a library that follows the standard."""
    return is_chunked(value) or bool(compat.is_array_api_obj(value))


def is_chunked(value: object) -> bool:
    """Whether a value is a Dask array. It has no backend, but its chunks have."""
    kind = type(value)
    if kind is np.ndarray:
        return False
    return kind.__module__.startswith("dask.array") and hasattr(value, "chunks")


def may_change(array: Array) -> bool:
    """Whether the user can write to an array's values."""
    if is_chunked(array) or backend_of(array).static:
        return False
    return not is_mapped(array) or bool(array.flags.writeable)


def gathered(array: Array) -> Array:
    """A Dask array in one piece, in the library of its chunks. Any other array as it is."""
    return array.compute() if is_chunked(array) else array


def backend_of(array: Array) -> Backend:
    """The backend that an array lives on."""
    if isinstance(array, _ON_HOST):
        return NUMPY
    xp, device = compat.array_namespace(array), compat.device(array)
    kind: type[Backend] = Backend
    key: tuple[Any, ...] = (xp, str(device))
    if compat.is_cupy_array(array):
        stream = sys.modules["cupy"].cuda.get_current_stream(device.id).ptr
        per_thread = stream == 2  # CUDA's handle for each thread's own default stream
        kind, key = _CuPy, (xp, device.id, stream, per_thread and threading.get_ident())
    elif compat.is_torch_array(array):
        mapped = _torch.is_mapped(array)
        kind, key = _MappedTorch if mapped else _Torch, (*key, mapped)
    elif compat.is_jax_array(array):
        jax = sys.modules["jax"]
        if isinstance(device, jax.sharding.Sharding):  # JAX places small arrays by itself
            device = None
        kind = _TracedJax if _jax.is_traced(array) else _Jax
        key = xp, device, jax.config.jax_enable_x64, kind
    if key not in _backends:
        narrow = kind is Backend and not Backend(xp, device)._has("int64")
        _backends.setdefault(key, (_NoInt64 if narrow else kind)(xp, device))
    return _backends[key]


def to_host(value: Array) -> Host:
    """An array of any library, or a Python number, as a NumPy array."""
    value = gathered(value)
    return backend_of(value).to_host(value) if is_array(value) else np.asarray(value)


def wakes_blas(backend: Backend, n: int, p: int) -> bool:
    """Whether a table is large enough for BLAS to start its own threads on it."""
    return backend.threaded and (n * p > 8192 or n * p * p > 32768)


def blas_for(backend: Backend, n: int, p: int) -> AbstractContextManager[None]:
    """Keep BLAS's threads out of work on such a table that we spread ourselves."""
    return _single_threaded_blas() if wakes_blas(backend, n, p) else nullcontext()
