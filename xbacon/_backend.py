"""The one adapter: all that differs between array libraries, and all that needs SciPy.

`Backend` does everything with the array API alone, so any conforming library works. A subclass
overrides a method only where its library has a faster call or a trap. Small matrices are handled
on the *host*, in float64, so that every backend makes the same decisions about rank.
"""

import ctypes
import importlib
import math
import mmap
import operator
import os
import sys
import tempfile
import threading
from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager, nullcontext, suppress
from functools import cache
from typing import Any, TypeAlias

import array_api_compat as compat
import numpy as np
from scipy import special
from scipy.linalg import cython_blas, lapack
from threadpoolctl import ThreadpoolController

Array: TypeAlias = Any
"""An array of any library, on any device."""
Host: TypeAlias = Any
"""A small array in the namespace `host`."""
DType: TypeAlias = Any

host: Any = np
"""The namespace for work that does not grow with the number of rows."""


# Distributions. Quantiles come from the upper tail, since 1 - a rounds to 1 for a small a.


def chi2_upper(dof: Host, tail: Host) -> Host:
    """The value that a chi-square variable exceeds with probability `tail`."""
    return special.chdtri(dof, tail)


def chi2_tail(dof: Host, values: Host) -> Host:
    """The probability that a chi-square variable exceeds each value."""
    return special.chdtrc(dof, values)


def student_upper(dof: float, tail: float) -> float:
    """The value that Student's t exceeds with probability `tail`."""
    return -float(special.stdtrit(dof, max(tail, 1e-300)))


def student_tail(dof: float, values: Host) -> Host:
    """The probability that Student's t exceeds each value."""
    return special.stdtr(dof, -values)


def fisher_tail(numerator: float, denominator: float, value: float) -> float:
    """The probability that Fisher's F exceeds a value."""
    return float(special.fdtrc(numerator, denominator, value))


def erfcx(values: Host) -> Host:
    """exp(x²)·erfc(x), which neither overflows nor underflows."""
    return special.erfcx(values)


# Linear algebra on the host


def cholesky(matrix: Host) -> Host | None:
    """The upper triangular R with RᵀR = matrix, or None if there is none."""
    root, info = lapack.dpotrf(matrix)
    return None if info else root


def invert_triangular(upper: Host) -> Host:
    """The inverse of an upper triangular matrix. It is infinite if the matrix is singular."""
    inverse, info = lapack.dtrtri(upper)
    return np.full_like(upper, np.inf) if info else inverse


def orthogonalize(columns: Host) -> tuple[Host, Host]:
    """Orthonormal Q and upper triangular R, with a positive diagonal, such that QR = columns."""
    q, r = np.linalg.qr(columns)
    signs = np.copysign(1.0, r.diagonal())
    return q * signs, r * signs[:, None]


def column_norms(matrix: Host) -> Host:
    """The length of each column, even if its square would overflow."""
    return np.hypot.reduce(matrix, axis=0, initial=0.0)


def singular_range(matrix: Host) -> tuple[float, float]:
    """Bounds on the least and the greatest singular value of a square matrix."""
    values = np.linalg.eigvalsh(matrix.T @ matrix)
    error = 1e-14 * len(values) * values[-1]
    return float(np.sqrt(max(values[0] - error, 0.0))), float(np.sqrt(values[-1] + error))


@cache
def _blas_libraries() -> list[Any]:
    return list(ThreadpoolController().select(user_api="blas").lib_controllers)


class _Shared:
    """A setting of the whole process, held while any thread wants it. The last out restores it."""

    def __init__(self, setting: Callable[[], AbstractContextManager[None]]) -> None:
        self._setting = setting
        self._lock = threading.Lock()
        self._holders = 0

    def __enter__(self) -> None:
        with self._lock:
            if not self._holders:
                self._held = self._setting()
                self._held.__enter__()
            self._holders += 1

    def __exit__(self, *_: object) -> None:
        with self._lock:
            self._holders -= 1
            if not self._holders:
                self._held.__exit__(None, None, None)


@_Shared
@contextmanager
def single_threaded_blas() -> Iterator[None]:
    """Keeps BLAS's own threads out of work that we spread ourselves."""
    before = [(library, library.get_num_threads()) for library in _blas_libraries()]
    for library, _ in before:
        library.set_num_threads(1)
    yield
    for library, threads in before:
        library.set_num_threads(threads)


@_Shared
@contextmanager
def reused_memory() -> Iterator[None]:
    """Lets glibc reuse a block's temporaries, in a process told to return freed memory at once.

    Dask starts its workers so, and they would spend half their time on page faults.
    """
    trim = os.environ.get("MALLOC_TRIM_THRESHOLD_", "")
    mapped = os.environ.get("MALLOC_MMAP_THRESHOLD_", "131072")
    applies = sys.platform == "linux" and trim.isdecimal() and mapped.isdecimal()
    if applies and (mallopt := getattr(ctypes.CDLL(None), "mallopt", None)):
        trim_threshold, mmap_threshold = -1, -3
        mallopt(trim_threshold, 32 << 20), mallopt(mmap_threshold, 4 << 20)
        yield
        mallopt(trim_threshold, int(trim)), mallopt(mmap_threshold, int(mapped))
    else:
        yield


# Devices


class Backend:
    """One device of one array library."""

    threaded = False
    """Whether we spread blocks over threads. Most libraries spread each operation themselves."""
    compacts = True
    """Whether picking rows by a mask, or reading a scalar, is cheap. On a GPU each one waits."""
    static = False
    """Whether arrays are immutable and each new shape is compiled."""
    _special: str | None = None
    """The module with the library's special functions. Without one, they run on the host."""

    def __init__(self, xp: Any, device: Any) -> None:
        self.xp = xp
        self.device = device
        self.widest: DType = xp.float64 if self._has("float64") else xp.float32
        self._index_type: DType = xp.int64 if self._has("int64") else xp.int32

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
        """The context of `active`, tuned for a pass over many blocks."""
        return self.active()

    def block_bytes(self, columns: int) -> int:
        """The default size of a block of rows."""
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
        return self.to_host(array).astype(np.float64)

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
            values = getattr(special, function)(*map(self.to_host, arrays))
            return self.from_host(values, arrays[0].dtype)
        return getattr(importlib.import_module(self._special), function)(*arrays)

    # Kernels. x is a block of rows.

    def rowwise(self, operation: Callable[[Array, Array], Array], x: Array, row: Array) -> Array:
        """An elementwise operation between every row of x and one row."""
        return operation(x, row)

    def take(self, x: Array, index: Array) -> Array:
        """The rows at `index`."""
        return self.xp.take(x, index, axis=0)

    def index(self, positions: Host) -> Array:
        """Host integers on this device, fit to index with."""
        return self.from_host(np.asarray(positions, np.int64), self._index_type)

    def every(self, stride: int, size: int, first: int) -> Array:
        """A mask that is true at `first`, and at each `stride` from there."""
        return self.xp.arange(size, dtype=self._index_type, device=self.device) % stride == first

    def take_columns(self, x: Array, columns: Sequence[int]) -> Array:
        """The given columns."""
        return self.xp.take(x, self.index(columns), axis=1) if columns else x[:, :0]

    def with_cells(self, x: Array, rows: Host, columns: Host, values: Host) -> Array:
        """A copy of x, with one cell replaced in each of some ascending rows."""
        xp, (n, p) = self.xp, x.shape
        at, every = (
            self.index(np.append(rows, n)),
            xp.arange(max(n, p), dtype=self._index_type, device=self.device),
        )
        slots = self.search(at, every[:n])
        chosen = self.take(self.index(np.append(columns, 0)), slots)[:, None] == every[:p]
        new = self.take(self.from_host(np.append(values, 0), x.dtype), slots)
        return xp.where(chosen & (self.take(at, slots) == every[:n])[:, None], new[:, None], x)

    def transposed(self, x: Array) -> Array:
        """xᵀ, laid out so that work on each of its rows is fast."""
        return x.T

    def order_statistics(self, x: Array, ranks: Host) -> Array:
        """From each column of x, the values whose ranks are in the same column. NaN ranks last."""
        return self.xp.take_along_axis(self.sort(x), self.index(ranks), axis=0)

    def count(self, mask: Array, axis: int | None = None) -> Array:
        """How many entries are true, fit to be added to others."""
        return self.xp.count_nonzero(mask, axis=axis)

    def count_not_finite(self, x: Array) -> Array:
        """How many cells are NaN or infinite."""
        return self.count(~self.xp.isfinite(x))

    def positions(self, mask: Array) -> Array:
        """Where a 1-D mask is true."""
        return self.xp.nonzero(mask)[0]

    def search(self, ordered: Array, values: Array) -> Array:
        """For each value, how many of the ordered ones are less."""
        return self.xp.searchsorted(ordered, values)

    def column_sums(self, mask: Array, weights: Array | None) -> Array:
        """The weight of the true cells in each column."""
        if weights is None:
            return self.count(mask, axis=0)
        return self.widen(weights @ self.cast(mask, weights.dtype))

    def cells(self, x: Array, mask: Array) -> tuple[Array, Array, Array]:
        """The rows, columns and values of the true cells, in an order that suits `group`."""
        n, p = x.shape
        flat = self.positions(self.xp.reshape(mask.T, (-1,)))
        rows, columns = flat % n, flat // n
        return rows, columns, self.take(self.xp.reshape(x, (-1,)), rows * p + columns)

    def group(self, pieces: Sequence[Array], size: int) -> tuple[Array, list[int]]:
        """The order that sorts the joined pieces of labels, and where each label's run starts."""
        xp, labels = self.xp, self.xp.concat(pieces)
        order = xp.arange(labels.shape[0], dtype=labels.dtype, device=self.device)
        if len(pieces) > 1:
            order = self.argsort(labels, stable=True)
        edges = xp.arange(size + 1, dtype=labels.dtype, device=self.device)
        return order, self.to_host(self.search(self.take(labels, order), edges)).tolist()

    def squared_norms(self, z: Array) -> Array:
        """The squared length of each row. It may overwrite z."""
        z *= z
        return self.xp.sum(z, axis=1)

    def folds_offset(self, columns: int) -> bool:
        """Whether `whitened_norms` with an offset is faster than centring first."""
        return True

    def whitened_norms(self, x: Array, matrix: Array, offset: Array | None = None) -> Array:
        """The squared length of each row of x @ matrix − offset, for an upper triangular matrix.

        Without an offset, x may be overwritten.
        """
        z = x @ matrix
        if offset is not None:
            z -= offset
        return self.squared_norms(z)

    def moments(self, z: Array, weights: Array | None) -> tuple[Array, Array]:
        """Σ w·z and Σ w·z·zᵀ over the rows."""
        if weights is None:
            return self.xp.sum(z, axis=0), z.T @ z
        return weights @ z, (z * weights[:, None]).T @ z

    def zeroed(self, z: Array, mask: Array) -> Array:
        """z with 0 in the masked cells. It may overwrite z."""
        return self.xp.where(mask, 0.0, z)

    def masked_solve(
        self, matrix: Array, mask: Array, right: Array, weights: Array | None = None
    ) -> tuple[Array, Array | None]:
        """For each row, solve the positive definite system of its masked cells alone.

        Gives the solutions, with 0 in the other cells; and with weights, the weighted sum of the
        systems' inverses. Here each system is padded to p × p, which needs no look at the mask.
        """
        xp, (n, p) = self.xp, mask.shape
        identity = xp.eye(p, dtype=matrix.dtype, device=self.device)
        step = max(n // (2 * p), (1 << 20) // p**2, 1)  # about as much memory as the rows
        solutions, total = [], None
        for first in range(0, n, step):
            rows = slice(first, min(first + step, n))
            pairs = mask[rows, :, None] & mask[rows, None, :]
            sides = xp.where(mask[rows, :], right[rows, :], 0.0)[:, :, None]
            if weights is not None:
                sides = xp.concat([sides, xp.where(pairs, identity, 0.0)], axis=2)
            solved = xp.linalg.solve(xp.where(pairs, matrix, identity), sides)
            solutions.append(solved[:, :, 0])
            if weights is not None:
                inverses = xp.sum(solved[:, :, 1:] * weights[rows, None, None], axis=0)
                total = inverses if total is None else total + inverses
        return xp.concat(solutions), total

    def masked_diagonals(self, matrix: Array, mask: Array) -> Array:
        """For each row, the diagonal of the matrix once its masked cells are eliminated."""
        xp, (n, p) = self.xp, mask.shape
        identity = xp.eye(p, dtype=matrix.dtype, device=self.device)
        step, pieces = max(n // (2 * p), (1 << 20) // p**2, 1), []
        for first in range(0, n, step):
            own = mask[first : min(first + step, n), :]
            sides = xp.where(own[:, :, None], matrix, 0.0)
            systems = xp.where(own[:, :, None] & own[:, None, :], matrix, identity)
            pieces.append(xp.sum(sides * xp.linalg.solve(systems, sides), axis=1))
        return xp.sum(matrix * identity, axis=0) - xp.concat(pieces)

    def projected(
        self, vectors: Array, mask: Array, w: Array, marks: Array, weights: Array | None = None
    ) -> tuple[Array, Array, Array | None]:
        """Each row of w, less its projection P on the span of the vectors that its mask picks.

        Also gives each row's diag(P)·marks; and with weights, the weighted sum of the P.
        """
        xp, (n, p), pieces = self.xp, mask.shape, []
        for rows in self.stacks(n, p):
            picked = xp.where(mask[rows, :, None], vectors, 0.0)
            share = None if weights is None else weights[rows]
            pieces.append(self.project(picked, w[rows, :], marks, share))
        rests, marked, totals = zip(*pieces, strict=True)
        return xp.concat(rests), xp.concat(marked), None if weights is None else sum(totals)

    def project(
        self, stack: Array, w: Array, marks: Array, weights: Array | None
    ) -> tuple[Array, Array, Array | None]:
        """The same, given each row's own vectors, and perhaps its own marks.

        It is Gram–Schmidt, each step twice, which never squares the condition as a solve would.
        """
        xp, (n, m, p) = self.xp, stack.shape
        turns = xp.arange(m, dtype=self._index_type, device=self.device)[:, None]
        for k in range(m):
            length = xp.sqrt(xp.sum(stack[:, k, :] ** 2, axis=1, keepdims=True))
            q = stack[:, k, :] / xp.where(length > 0, length, 1.0)
            for _ in range(2):
                w = w - xp.sum(w * q, axis=1, keepdims=True) * q
                if k + 1 < m:
                    stack = stack - xp.where(turns > k, stack @ q[:, :, None], 0.0) * q[:, None, :]
            stack = xp.where(turns == k, q[:, None, :], stack)
        marked = xp.sum(xp.sum(stack * stack, axis=1) * marks, axis=1)
        if weights is None:
            return w, marked, None
        flat = xp.reshape(stack * xp.sqrt(weights)[:, None, None], (n * m, p))
        return w, marked, flat.T @ flat

    def factor_stack(self, matrices: Array) -> tuple[Array, Array]:
        """For each matrix, the upper triangular R with RᵀR equal to it, and the inverse of R.

        One that is not positive definite gets values that are not finite. CuPy's own factorisation
        would give it plausible ones, and raise nothing.
        """
        xp, p = self.xp, matrices.shape[1]
        identity = xp.eye(p, dtype=matrices.dtype, device=self.device)
        table = xp.concat([matrices, xp.zeros_like(matrices) + identity], axis=2)
        turns = xp.arange(p, dtype=self._index_type, device=self.device)
        for k in range(p):
            row = table[:, k : k + 1, :] / xp.sqrt(table[:, k : k + 1, k : k + 1])
            column = xp.where(turns > k, row[:, 0, :p], 0.0)[:, :, None]
            table = xp.where(turns[:, None] == k, row, table - column * row)
        return xp.where(turns[:, None] <= turns, table[:, :, :p], 0.0), self.turned(table[:, :, p:])

    def turned(self, stack: Array) -> Array:
        """Each matrix of a stack, transposed."""
        return self.xp.permute_dims(stack, (0, 2, 1))

    def sort_last(self, stack: Array, weights: Array | None = None) -> tuple[Array, Array | None]:
        """Each line along the last axis in ascending order, NaN last; and its weights with it."""
        xp = self.xp
        if weights is None:
            return xp.sort(stack, axis=-1, stable=False), None
        order = self._argsort_last(stack)
        spread = xp.broadcast_to(weights, stack.shape)
        return xp.take_along_axis(stack, order, axis=-1), xp.take_along_axis(spread, order, axis=-1)

    def _argsort_last(self, stack: Array) -> Array:
        return self.xp.argsort(stack, axis=-1, stable=False)

    def stacks(self, n: int, p: int) -> list[slice]:
        """Runs of rows whose p × p matrices take about as much memory as a block."""
        step = max(n // (2 * p), (1 << 20) // p**2, 1)
        return [slice(first, min(first + step, n)) for first in range(0, n, step)]

    def bounded(self, values: Array) -> bool:
        """Whether no value is +∞ or NaN. On a GPU this waits."""
        return bool(self.xp.all(values < np.inf))

    def nan_to_inf(self, values: Array) -> Array:
        """Infinity in place of NaN."""
        return self.xp.where(self.xp.isnan(values), np.inf, values)

    def sort(self, values: Array) -> Array:
        """Each column in ascending order, NaN last."""
        return self.xp.sort(values, axis=0, stable=False)

    def argsort(self, values: Array, *, stable: bool = False) -> Array:
        """The order that sorts a 1-D array, NaN last. If `stable`, ties keep their order."""
        return self.xp.argsort(values, stable=stable)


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


_UFUNCS: dict[object, Any] = {
    operator.sub: np.subtract,
    operator.isub: np.subtract,
    operator.mul: np.multiply,
    operator.le: np.less_equal,
    operator.lt: np.less,
}


class _NumPy(Backend):
    threaded = True
    _special = "scipy.special"
    _RUN = 128  # rows taken as one: NumPy pays for every inner loop, and a row is a short one

    @contextmanager
    def streaming(self) -> Iterator[None]:
        with self.active():  # which also restores the buffer's size
            np.setbufsize(512)  # NumPy copies any run shorter than this before it works on it
            yield

    def block_bytes(self, columns: int) -> int:
        # Any smaller, and threads spend their time handing each other the interpreter's lock.
        return max(2 << 20, 512 * 8 * columns)

    def working_dtype(self, dtype: DType) -> DType:
        return np.float32 if dtype.kind == "f" and dtype.itemsize <= 4 else np.float64

    def to_host(self, array: Array) -> Host:
        return array

    def fetch(self, arrays: Sequence[Array]) -> list[Host]:
        return list(arrays)

    def from_host(self, values: Host, dtype: DType) -> Array:
        return np.array(values, dtype=dtype, order="C")

    def allocate(self, shape: tuple[int, ...], dtype: DType, *, in_file: bool) -> Array:
        size = math.prod(shape) * np.dtype(dtype).itemsize
        if in_file and size:
            with suppress(OSError, AttributeError), tempfile.TemporaryFile() as file:
                os.posix_fallocate(file.fileno(), 0, size)  # or a full disk would kill the process
                return np.asarray(np.memmap(file, dtype, "r+", shape=shape))
        return np.empty(shape, dtype)

    def cast(self, array: Array, dtype: DType) -> Array:
        return array.astype(dtype, copy=False)

    def widen(self, array: Array) -> Array:
        return array.astype(np.float64, copy=False)

    def rowwise(self, operation: Callable[[Array, Array], Array], x: Array, row: Array) -> Array:
        n = len(x)
        if n < 4 * self._RUN or not x.flags.c_contiguous:
            return operation(x, row)
        function, whole = _UFUNCS[operation], n - n % self._RUN
        run = row[None].repeat(self._RUN, axis=0).reshape(-1)
        rest = function(x[whole:], row)
        out = x if operation is operator.isub else np.empty(x.shape, rest.dtype)
        function(x[:whole].reshape(-1, run.size), run, out[:whole].reshape(-1, run.size))
        out[whole:] = rest
        return out

    def take(self, x: Array, index: Array) -> Array:
        # ndarray.take is the faster, but first copies the whole of any other layout.
        return x.take(index, axis=0) if x.flags.c_contiguous and x.flags.aligned else x[index]

    def index(self, positions: Host) -> Array:
        return np.asarray(positions, dtype=np.intp)

    def with_cells(self, x: Array, rows: Host, columns: Host, values: Host) -> Array:
        copy = self.allocate(x.shape, x.dtype, in_file=is_mapped(x))
        copy[...] = x
        copy[rows, columns] = values
        return copy

    def every(self, stride: int, size: int, first: int) -> Array:
        mask = np.zeros(size, bool)
        mask[first::stride] = True
        return mask

    def transposed(self, x: Array) -> Array:
        return np.ascontiguousarray(x.T)

    def order_statistics(self, x: Array, ranks: Host) -> Array:
        columns, listed = x.T.copy(), ranks.ravel().tolist()
        low, high = min(listed), max(listed)
        columns.partition(high)  # with one rank at a time it is vectorised
        if high - low == 1:
            columns[:, low] = np.maximum.reduce(columns[:, :high], axis=1)
        elif high > low:
            columns[:, :high].partition(low)
            columns[:, low:high].sort()
        return columns[np.arange(len(columns)), ranks]

    def count(self, mask: Array, axis: int | None = None) -> Array:
        return np.count_nonzero(mask, axis)

    def count_not_finite(self, x: Array) -> Array:
        flat = x.ravel("K")
        return 0 if math.isfinite(flat @ flat) else super().count_not_finite(x)

    def column_sums(self, mask: Array, weights: Array | None) -> Array:
        rows, columns = mask.shape
        if weights is not None:
            return weights @ mask.astype(weights.dtype)
        cells, whole = mask.view(np.uint8), min(rows // self._RUN, 255) * self._RUN
        if not whole or columns > 100 or not mask.flags.c_contiguous:
            return np.add.reduce(cells, axis=0, dtype=np.uint32).astype(np.int64)
        runs = np.add.reduce(cells[:whole].reshape(-1, self._RUN * columns), axis=0, dtype=np.uint8)
        counts = np.add.reduce(runs.reshape(self._RUN, columns), axis=0, dtype=np.int64)
        return counts if whole == rows else counts + self.column_sums(mask[whole:], None)

    def cells(self, x: Array, mask: Array) -> tuple[Array, Array, Array]:
        if x.flags.c_contiguous:
            flat = mask.reshape(-1).nonzero()[0]
            rows = flat // x.shape[1]
            return rows, flat - rows * x.shape[1], x.reshape(-1).take(flat)
        flat = mask.T.reshape(-1).nonzero()[0]
        columns = flat // len(x)
        rows = flat - columns * len(x)
        return rows, columns, x[rows, columns]

    def group(self, pieces: Sequence[Array], size: int) -> tuple[Array, list[int]]:
        labels = np.concatenate(pieces)
        order = labels.astype(np.min_scalar_type(size)).argsort(kind="stable")  # a radix sort
        return order, [0, *np.bincount(labels, minlength=size).cumsum().tolist()]

    def squared_norms(self, z: Array) -> Array:
        p, by_rows = z.shape[1], z.flags.c_contiguous
        if p > 96 and by_rows:
            return np.vecdot(z, z)
        if p == 1 or p > 32 or z.size < 4096 or not by_rows:
            return np.einsum("ij,ij->i", z, z)
        z *= z
        return z @ _ones(p, z.dtype)

    def folds_offset(self, columns: int) -> bool:
        return columns <= (80 if _has_small_kernels() else 16)

    def whitened_norms(self, x: Array, matrix: Array, offset: Array | None = None) -> Array:
        n, p = x.shape
        if not self.folds_offset(p) and _multiply_in_place(x, matrix):
            return self.squared_norms(x)
        if 12 < p <= 80 and not n % self._RUN and x.flags.c_contiguous and _has_small_kernels():
            z = (x.reshape(-1, self._RUN, p) @ matrix).reshape(n, p)
            return self.squared_norms(
                z if offset is None else self.rowwise(operator.isub, z, offset)
            )
        z = matrix.T @ x.T if p > 1 else matrix * x.T
        if offset is not None:
            z -= offset[:, None]
        return np.einsum("ij,ij->j", z, z)

    def moments(self, z: Array, weights: Array | None) -> tuple[Array, Array]:
        # zᵀz takes half the work of a general product, but is the slower for few columns.
        narrow = z.shape[1] < 8
        if weights is None:
            return _ones(len(z), z.dtype) @ z, z.T @ (z.copy("K") if narrow else z)
        scaled = np.einsum("ij,i->ij", z, weights if narrow else np.sqrt(weights))
        return weights @ z, scaled.T @ (z if narrow else scaled)

    def zeroed(self, z: Array, mask: Array) -> Array:
        if not z.flags.c_contiguous:
            return np.where(mask, 0.0, z)
        z.reshape(-1)[mask.reshape(-1).nonzero()[0]] = 0.0
        return z

    def masked_solve(
        self, matrix: Array, mask: Array, right: Array, weights: Array | None = None
    ) -> tuple[Array, Array | None]:
        n, p = mask.shape
        right, solutions, total = right.reshape(-1), np.zeros(n * p), np.zeros(p * p)
        for batch, which, flat in self._by_count(mask):
            pairs = which[:, None] * p + which
            inverses, solutions[flat] = _solve_stack(matrix.take(pairs), right.take(flat))
            if weights is not None:
                inverses *= weights.take(batch)
                total += np.bincount(pairs.reshape(-1), inverses.reshape(-1), p * p)
        return solutions.reshape(n, p), None if weights is None else total.reshape(p, p)

    def _by_count(self, mask: Array, width: int = 0) -> Iterator[tuple[Host, Host, Host]]:
        """Batches of rows with equally many masked cells, and those cells' columns and places.

        A batch is short enough to hold `width` values for each such cell, or one for each pair.
        """
        n, p = mask.shape
        cells = mask.reshape(-1).nonzero()[0]
        rows = cells // p
        columns, counts = cells - rows * p, np.bincount(rows, minlength=n)
        order, bounds = self.group([counts], p + 1)
        firsts = counts.cumsum() - counts
        for m in np.diff(bounds[1:]).nonzero()[0] + 1:
            step = max(n * p, 1 << 16) // (m * (width or m)) + 1
            for first in range(bounds[m], bounds[m + 1], step):
                batch = order[first : min(first + step, bounds[m + 1])]
                at = firsts.take(batch) + np.arange(m)[:, None]
                yield batch, columns.take(at), cells.take(at)

    def masked_diagonals(self, matrix: Array, mask: Array) -> Array:
        diagonals = np.tile(matrix.diagonal(), (len(mask), 1))
        for batch, which, _ in self._by_count(mask, len(matrix)):
            inverses = _solve_stack(matrix[which[:, None], which], 0.0 * which)[0]
            sides = matrix[which.T]
            diagonals[batch] -= (sides * (inverses.T @ sides)).sum(axis=1)
        return diagonals

    def projected(
        self, vectors: Array, mask: Array, w: Array, marks: Array, weights: Array | None = None
    ) -> tuple[Array, Array, Array | None]:
        w, marked, total = w.copy(), np.zeros(len(w)), np.zeros(vectors.shape)
        for batch, which, _ in self._by_count(mask, len(vectors)):
            share = None if weights is None else weights[batch]
            w[batch], marked[batch], part = self.project(vectors[which.T], w[batch], marks, share)
            total += 0 if part is None else part
        return w, marked, None if weights is None else total

    def factor_stack(self, matrices: Array) -> tuple[Array, Array]:
        if matrices.shape[1] > 6 and np.isfinite(matrices).all():
            with suppress(np.linalg.LinAlgError):
                roots = np.linalg.cholesky(matrices, upper=True)
                return roots, np.linalg.inv(roots)
        return super().factor_stack(matrices)

    def turned(self, stack: Array) -> Array:
        return np.ascontiguousarray(stack.mT)

    def bounded(self, values: Array) -> bool:
        return bool(np.maximum.reduce(values) < np.inf)

    def nan_to_inf(self, values: Array) -> Array:
        return np.fmin(values, np.inf)

    def sort(self, values: Array) -> Array:
        return np.sort(values, axis=0)

    def positions(self, mask: Array) -> Array:
        return mask.nonzero()[0]

    def argsort(self, values: Array, *, stable: bool = False) -> Array:
        if not stable or len(values) < 2000:
            return values.argsort(stable=stable)
        # The unstable sort is vectorised, and so much the faster that it pays to mend its ties.
        order = values.argsort()
        ordered = values.take(order)
        if np.isnan(ordered[-1]):
            return values.argsort(stable=True)
        repeats = ordered[1:] == ordered[:-1]
        tied = (np.append(repeats, False) | np.append(False, repeats)).nonzero()[0]
        runs = np.append(True, ~repeats).take(tied).cumsum() * len(values)
        order[tied] = np.sort(runs + order.take(tied)) - runs
        return order


def _ones(n: int, dtype: DType) -> Host:
    ones = np.empty(n, dtype)
    ones.fill(1)
    return ones


@cache
def _has_small_kernels() -> bool:
    """Whether BLAS multiplies small matrices as they lie, where it would repack a large one."""
    kinds = {getattr(library, "architecture", "") for library in _blas_libraries()}
    return bool(kinds & {"SkylakeX", "Cooperlake", "SapphireRapids"})


@cache
def _trmm(dtype: DType) -> Callable[..., None] | None:
    """BLAS's triangular product. SciPy's Python wrapper of it would keep other threads waiting."""
    capsule = cython_blas.__pyx_capi__["strmm" if dtype == np.float32 else "dtrmm"]
    api, text, address = ctypes.pythonapi, ctypes.c_char_p, ctypes.c_void_p
    signature = ctypes.PYFUNCTYPE(text, ctypes.py_object)(("PyCapsule_GetName", api))(capsule)
    if signature.count(b", int *") != 4:  # another width of integer
        return None
    pointer = ctypes.PYFUNCTYPE(address, ctypes.py_object, text)(("PyCapsule_GetPointer", api))
    return ctypes.CFUNCTYPE(None, *[text] * 4, *[address] * 7)(pointer(capsule, signature))


def _multiply_in_place(z: Host, upper: Host) -> bool:
    """z @= upper, in half the operations. False if BLAS cannot take these arrays as they lie."""
    (n, p), one = z.shape, np.ones(1, z.dtype)
    fits = z.flags.forc and z.flags.behaved and upper.flags.c_contiguous and upper.shape == (p, p)
    if not (fits and z.dtype == upper.dtype and z.dtype.char in "fd" and 4096 < z.size < 1 << 31):
        return False
    if (trmm := _trmm(z.dtype)) is None:
        return False
    # BLAS reads by columns, so to it `upper` is its own transpose, and so may be z.
    side, turn, shape = (b"L", b"N", (p, n)) if z.flags.c_contiguous else (b"R", b"T", (n, p))
    rows, columns, order = (ctypes.byref(ctypes.c_int(size)) for size in (*shape, p))
    alpha, a, b = (array.ctypes.data for array in (one, upper, z))
    trmm(side, b"L", turn, b"N", rows, columns, alpha, a, order, b, rows)
    return True


def _solve_stack(systems: Host, sides: Host) -> tuple[Host, Host]:
    """The inverses and solutions of positive definite systems that lie along the last axis."""
    m, batch = sides.shape
    if m > 12 or (m > 1 and batch < 8 * m):  # LAPACK is dear per system, the loop per step
        identity = np.broadcast_to(np.eye(m), (batch, m, m))
        solved = np.linalg.solve(systems.T, np.concatenate([identity, sides.T[..., None]], axis=2))
        return solved.T[:m], solved.T[m]
    if m == 1:
        return 1 / systems, sides / systems[0]
    table = np.concatenate([systems, sides[:, None]], axis=1)
    for k in range(m):  # Gauss–Jordan elimination, with the inverse built in place
        column = table[:, k].copy()
        table[:, k] = 0.0
        table[k, k] = 1.0
        pivot_row = table[k] / column[k]
        table -= column[:, None] * pivot_row
        table[k] = pivot_row
    return table[:, :m], table[:, m]


class _CuPy(Backend):
    compacts = False
    _special = "cupyx.scipy.special"

    @contextmanager
    def active(self) -> Iterator[None]:
        # CuPy allocates on the current device, whatever device the operands are on.
        with self.device, np.errstate(all="ignore"):
            yield

    def _has(self, dtype: str) -> bool:
        return True

    def block_bytes(self, columns: int) -> int:
        # A kernel holds a few temporaries of the block's size. Memory in CuPy's pool is free too.
        with self.device:
            pooled = sys.modules["cupy"].get_default_memory_pool().free_bytes()
            free: int = self.device.mem_info[0] + pooled
        return max(min(free // 8, 512 << 20), 1 << 20)

    def to_host(self, array: Array) -> Host:
        return array.get()

    def fetch(self, arrays: Sequence[Array]) -> list[Host]:
        # One transfer, and so one wait, for all of them.
        ours = {i: a for i, a in enumerate(arrays) if compat.is_cupy_array(a)}
        fetched = list(arrays)
        if ours:
            packed = self.xp.concat([self.cast(a, self.widest).ravel() for a in ours.values()])
            pieces = np.split(packed.get(), np.cumsum([a.size for a in ours.values()]))
            for (i, array), piece in zip(ours.items(), pieces, strict=False):
                fetched[i] = piece.reshape(array.shape)
        return fetched

    def from_host(self, values: Host, dtype: DType) -> Array:
        return self.xp.asarray(np.array(values, dtype=dtype, order="C"), device=self.device)

    def nan_to_inf(self, values: Array) -> Array:
        return self.xp.fmin(values, np.inf)


class _Torch(Backend):
    _special = "torch.special"

    def __init__(self, xp: Any, device: Any) -> None:
        super().__init__(xp, device)
        self.compacts = device.type == "cpu"

    def _has(self, dtype: str) -> bool:
        return bool(self.device.type != "mps" or dtype != "float64")

    def block_bytes(self, columns: int) -> int:
        return (4 if self.compacts else 128) << 20

    def plain(self, array: Array) -> Array:
        return array.detach()

    def masked_solve(
        self, matrix: Array, mask: Array, right: Array, weights: Array | None = None
    ) -> tuple[Array, Array | None]:
        if not self.compacts:
            return super().masked_solve(matrix, mask, right, weights)
        views = (a if a is None else a.numpy() for a in (matrix, mask, right, weights))
        solutions, total = NUMPY.masked_solve(*views)
        return self.xp.asarray(solutions), total if total is None else self.xp.asarray(total)

    def to_host(self, array: Array) -> Host:
        return (array.float() if array.dtype == self.xp.bfloat16 else array).numpy(force=True)


class _Jax(Backend):
    compacts = False
    static = True
    _special = "jax.scipy.special"

    @contextmanager
    def active(self) -> Iterator[None]:
        # On an accelerator, JAX's default product has fewer digits than float32.
        with sys.modules["jax"].default_matmul_precision("highest"), np.errstate(all="ignore"):
            yield

    def _has(self, dtype: str) -> bool:
        return bool(sys.modules["jax"].config.jax_enable_x64)

    def block_bytes(self, columns: int) -> int:
        return 64 << 20

    def to_host(self, array: Array) -> Host:
        values = np.asarray(array)
        return values.astype(np.float32) if array.dtype == self.xp.bfloat16 else values

    def from_host(self, values: Host, dtype: DType) -> Array:
        # Constants are kept between calls, so they must be real arrays even under jax.jit.
        with sys.modules["jax"].ensure_compile_time_eval():
            return self.xp.asarray(np.array(values, dtype=dtype), device=self.device)


NUMPY: Backend = _NumPy(np, "cpu")
# glibc hands freed memory straight back to the system, until it has seen a larger block freed.
# Without this one, which is never touched, each block's temporaries would be faulted in anew.
np.empty(24 << 20, np.uint8)
_backends: dict[tuple[Any, ...], Backend] = {}


def is_array(value: object) -> bool:
    """Whether a value is an array of a library that follows the standard."""
    return bool(compat.is_array_api_obj(value))


def is_chunked(value: object) -> bool:
    """Whether a value is a Dask array. It has no backend, but its chunks have."""
    return type(value) is not np.ndarray and bool(compat.is_dask_array(value))


def is_mapped(array: Array) -> bool:
    """Whether an array is a view of a memory-mapped file."""
    while isinstance(array, np.ndarray):
        array = array.base
    return isinstance(array, mmap.mmap)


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
    if isinstance(array, np.ndarray | np.generic):
        return NUMPY
    xp, device = compat.array_namespace(array), compat.device(array)
    kind: type[Backend] = Backend
    key: tuple[Any, ...] = (xp, str(device))
    if compat.is_cupy_array(array):
        kind, key = _CuPy, (xp, device.id)
    elif compat.is_torch_array(array):
        kind = _Torch
    elif compat.is_jax_array(array):
        jax = sys.modules["jax"]
        if isinstance(device, jax.sharding.Sharding):  # JAX places small arrays by itself
            device = None
        kind, key = _Jax, (xp, device, jax.config.jax_enable_x64)
    if key not in _backends:
        narrow = kind is Backend and not Backend(xp, device)._has("int64")
        _backends.setdefault(key, (_NoInt64 if narrow else kind)(xp, device))
    return _backends[key]


def to_host(value: Array) -> Host:
    """An array of any library, or a Python number, as a NumPy array."""
    value = gathered(value)
    return backend_of(value).to_host(value) if is_array(value) else np.asarray(value)


def installed_backends() -> Iterator[tuple[str, Callable[[Host], Array] | str]]:
    """Each other library that is installed: its name, and a way to move data to it or why not."""
    for name in ("cupy", "torch", "jax", "array_api_strict"):
        try:
            library = __import__(name)
        except ModuleNotFoundError as error:
            if error.name != name:
                yield name, f"does not import: {error}"
        except (ImportError, OSError) as error:
            yield name, f"does not import: {error}"
        else:
            if name == "cupy" and not library.is_available():
                yield name, "installed, but there is no GPU"
            elif name == "torch" and library.cuda.is_available():
                yield "torch (GPU)", lambda x: sys.modules["torch"].asarray(x, device="cuda")
            else:
                yield name, (library.numpy if name == "jax" else library).asarray


def blas_for(backend: Backend, operations: int) -> AbstractContextManager[None]:
    """Keep BLAS's threads out of work that we spread ourselves. Tiny work never wakes them."""
    return single_threaded_blas if backend.threaded and operations > 2000 else nullcontext()
