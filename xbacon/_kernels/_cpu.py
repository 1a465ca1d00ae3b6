"""Calling the kernels of source/cpu.c on NumPy arrays. Each gives None for what it cannot take."""

import importlib
import os
import zlib
from collections.abc import Callable
from contextvars import ContextVar
from pathlib import Path
from typing import Any

import numpy as np

from xbacon._kernels import Array

SETS = "portable", "AVX2", "AVX-512"
_DISTANCES, _MOMENTS, _TALLY, _FILLED, _CURVES, _WORST_CELLS = range(6)
_FLOATS = np.dtype(np.float32), np.dtype(np.float64)


def _load() -> tuple[Any, str]:
    """The module, or why there is none. One from other sources could misread its arguments."""
    try:
        module = importlib.import_module("xbacon._kernels._compiled")
    except ImportError:
        return None, "not built, since the installation found no C compiler or no Python headers"
    sources = sorted(Path(__file__).with_name("source").glob("*.[ch]"))
    if (
        sources
        and zlib.crc32(b"".join(path.read_bytes() for path in sources)) >> 1 != module.checksum
    ):
        return None, "built from other sources; install xbacon again"
    return module, ""


_module, _trouble = _load()
instruction_set: int = _module.best_set if _module else -1
wanted: ContextVar[bool] = ContextVar(
    "xbacon_compiled", default=os.environ.get("XBACON_COMPILED") != "0"
)


def in_use() -> bool:
    """Whether the kernels are built and not switched off."""
    return _module is not None and wanted.get()


def describe() -> str:
    """Which path runs, for the user."""
    if in_use():
        return f"compiled, with {SETS[instruction_set]} instructions"
    return f"NumPy alone; the compiled ones are {_trouble or 'switched off'}"


def run(name: str, x: Array, constants: tuple[Any, ...]) -> Any:
    """The result of the kernel of this name, or None."""
    kernel = _KERNELS.get(name) if _module is not None and wanted.get() else None
    return kernel(x, *constants) if kernel and x.dtype in _FLOATS and x.shape[1] else None


def _call(kernel: int, dtype: Any, x: Array, *arrays: Array | None, number: float = 0.0) -> None:
    _module.call(kernel, instruction_set, dtype == _FLOATS[1], number, x, arrays)


def _dense(array: Array | None, dtype: Any, size: int) -> Array | None:
    """The C code trusts the type, the layout and the size of every array but x."""
    if array is None:
        return None
    if array.size != size:
        raise ValueError(f"A kernel needs {size} values, and got {array.size}")
    if array.dtype == dtype and array.flags.c_contiguous and array.flags.aligned:
        return array
    return np.array(array, dtype, order="C")


def _squares(x: Array, centering: Array, matrix: Array | None, root: bool = False) -> Array:
    """The work is done in the matrix's type, which may be narrower than that of x."""
    (n, p), dtype = x.shape, (x if matrix is None else matrix).dtype
    out, arrays = (
        np.empty(n, x.dtype),
        (_dense(centering, x.dtype, 3 * p), _dense(matrix, dtype, p * p)),
    )
    _call(_DISTANCES, dtype, x, *arrays, out, number=root)
    return out


def _distances(x: Array, centering: Array, matrix: Array) -> Array:
    return _squares(x, centering, matrix, root=True)


def _sums(
    x: Array,
    centering: Array | None,
    mask: Array | None,
    weights: Array | None,
    y: Array | None,
    y_center: float,
    precision: Array | None = None,
) -> list[Array]:
    (n, p), q = x.shape, x.shape[1] + (y is not None)
    out, dtype = np.empty((q + 1, q + 1)), x.dtype if precision is None else _FLOATS[1]
    per_row = _dense(mask, np.bool_, n), _dense(weights, np.float64, n), _dense(y, dtype, n)
    constants = _dense(centering, x.dtype, 3 * p), _dense(precision, np.float64, p * p)
    _call(_MOMENTS, dtype, x, constants[0], *per_row, constants[1], out, number=y_center)
    return [out[q, q], out[q, :q], out[:q, :q]]


def _moments(
    x: Array, centering: Array, mask: Array | None, weights: Array | None, y: Array | None
) -> list[Array] | None:
    """y, if any, is the last column of the centering, and must need no remainder or scale."""
    if centering.dtype != x.dtype or (
        y is not None and (centering[1, -1] or centering[2, -1] != 1)
    ):
        return None
    return _sums(x, centering[:, : x.shape[1]], mask, weights, y, float(centering[0, -1]))


def _expected_moments(
    x: Array, standard: Array, precision: Array, mask: Array | None, weights: Array | None
) -> list[Array]:
    x = x.astype(np.float64, copy=False)
    return _sums(x, np.insert(standard, 1, 0, axis=0), mask, weights, None, 0.0, precision)


def _filled(x: Array, standard: Array, precision: Array) -> tuple[Array, Array]:
    (n, p), x = x.shape, x.astype(np.float64, copy=False)
    z, counts, centering = np.empty((n, p)), np.empty(n), np.insert(standard, 1, 0, axis=0)
    _call(
        _FILLED,
        x.dtype,
        x,
        _dense(centering, x.dtype, 3 * p),
        _dense(precision, x.dtype, p * p),
        z,
        counts,
    )
    return z, counts


def _tally(
    x: Array, edges: Array, usable: Array | None, weights: Array | None, share: float
) -> tuple[list[Array], Array, Array | None, list[int]] | None:
    """`share` is the part of a column that is expected between its edges."""
    if edges.dtype != x.dtype:
        return None
    n, p = x.shape
    given = (
        _dense(edges, x.dtype, 2 * p),
        _dense(usable, np.bool_, n),
        _dense(weights, np.float64, n),
    )
    capacity = min(int(1.5 * share * n) + 64, n)
    while True:
        weighed, counts = np.zeros((4, p)), np.zeros(p, np.int64)
        kept = (
            np.empty((p, capacity), x.dtype),
            None if weights is None else np.empty((p, capacity)),
        )
        _call(_TALLY, x.dtype, x, *given, weighed, counts, *kept, number=capacity)
        if counts.max() <= capacity:
            break
        capacity = int(counts.max())
    filled = np.arange(capacity) < counts[:, None]
    return (
        list(weighed),
        kept[0][filled],
        None if kept[1] is None else kept[1][filled],
        [0, *counts.cumsum().tolist()],
    )


def _curves(x: Array, table: Array) -> Array:
    out = np.empty(x.shape[::-1], x.dtype)
    _call(_CURVES, _FLOATS[1], x, _dense(table, x.dtype, 17 * x.shape[1]), out)
    return out


def _worst_cells(z: Array, table: Array, precision: Array, far: float) -> Array:
    (n, p), double = z.shape, _FLOATS[1]
    out = np.empty(n, z.dtype)
    _call(
        _WORST_CELLS,
        double,
        z,
        _dense(table, double, 6 * p),
        _dense(precision, double, p * p),
        out,
        number=far,
    )
    return out


_KERNELS: dict[str, Callable[..., Any]] = {
    kernel.__name__[1:]: kernel
    for kernel in (
        _squares,
        _distances,
        _moments,
        _expected_moments,
        _filled,
        _tally,
        _curves,
        _worst_cells,
    )
}
