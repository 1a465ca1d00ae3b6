"""Calling the kernels of source/cpu.c on NumPy arrays. Each gives None for what it cannot take."""

import importlib
import os
import zlib
from collections.abc import Callable
from contextvars import ContextVar
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from xbacon._kernels import Array

SETS = "portable", "AVX2", "AVX-512"
WIDEST = 20, 256, 800
"""For each set, the columns up to which a kernel's matrix product beats that of NumPy's BLAS."""
_WITH_PRODUCT = {"squares", "distances", "moments", "worst_cells"}
_DISTANCES, _RESIDUALS, _MOMENTS, _TALLY, _ORDER_STATISTICS, _FILLED, _CURVES, _WORST_CELLS = range(
    8
)
_BOOL, _INDEX, _SINGLE, _DOUBLE = map(np.dtype, (bool, np.int64, np.float32, np.float64))


def _load() -> tuple[Any, str]:
    """The module, or why there is none. One from other sources could misread its arguments."""
    try:
        module = importlib.import_module("xbacon._kernels._compiled")
    except ModuleNotFoundError:
        note = Path(__file__).with_name("not_compiled.txt")
        return None, f"not built: {note.read_text('utf-8')}" if note.exists() else "not built"
    except ImportError as error:
        return None, f"built, but will not load here ({error}); install xbacon again"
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


def in_use(columns: int = 0) -> bool:
    """Whether the kernels are built and not switched off, and all of them suit this width."""
    return _module is not None and wanted.get() and columns <= WIDEST[instruction_set]


def describe() -> str:
    """Which path runs, for the user."""
    if in_use():
        return f"compiled, with {SETS[instruction_set]} instructions"
    return f"NumPy alone; the compiled ones are {_trouble or 'switched off'}"


def run(name: str, generic: object, x: Array, constants: tuple[Any, ...], slack: float) -> Any:
    """The result of the kernel of this name, or None. Only a GPU needs `generic` and `slack`."""
    if name not in KERNELS or x.dtype not in (_DOUBLE, _SINGLE) or not (p := x.shape[1]):
        return None
    return KERNELS[name](x, *constants) if in_use(p if name in _WITH_PRODUCT else 0) else None


def _call(kernel: int, dtype: Any, x: Array, *arrays: Array | None, number: float = 0.0) -> None:
    _module.call(kernel, instruction_set, dtype == _DOUBLE, number, x, arrays)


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
    arrays = _dense(centering, x.dtype, 3 * p), _dense(matrix, dtype, p * p)
    out = np.empty(n, x.dtype)
    _call(_DISTANCES, dtype, x, *arrays, out, number=root)
    return out


def _residuals(x: Array, centering: Array | None, line: Array, y: Array) -> Array:
    """`line` has the slopes, the constant, the unit, the level and the scale."""
    (n, p), out = x.shape, np.empty(len(x), x.dtype)
    constants = _dense(centering, x.dtype, 3 * p), _dense(line, x.dtype, p + 4)
    _call(_RESIDUALS, x.dtype, x, *constants, _dense(y, x.dtype, n), out)
    return out


def _sums(
    x: Array,
    centering: Array,
    mask: Array | None,
    weights: Array | None,
    *,
    matrix: Array | None = None,
    y: Array | None = None,
    y_center: float = 0.0,
    precision: Array | None = None,
) -> list[Array]:
    n, p = x.shape
    q, dtype = p + (y is not None), x.dtype
    out = np.empty((q + 1, q + 1))
    per_row = _dense(mask, _BOOL, n), _dense(weights, _DOUBLE, n), _dense(y, dtype, n)
    last = _dense(precision, _DOUBLE, p * p), out, _dense(matrix, dtype, q * q)
    _call(_MOMENTS, dtype, x, _dense(centering, dtype, 3 * p), *per_row, *last, number=y_center)
    return [out[q, q], out[q, :q], out[:q, :q]]


def _moments(
    x: Array,
    centering: Array,
    matrix: Array | None,
    mask: Array | None,
    weights: Array | None,
    y: Array | None,
) -> list[Array] | None:
    """y, if any, has the last column of the centering, and must need no remainder or scale."""
    if centering.dtype != x.dtype:
        return None
    if y is None:
        return _sums(x, centering, mask, weights, matrix=matrix)
    if centering[1, -1] or centering[2, -1] != 1:
        return None
    return _sums(x, centering[:, :-1], mask, weights, matrix=matrix, y=y, y_center=centering[0, -1])


def _centering(standard: Array) -> Array:
    """A centre over a scale, with a remainder of 0 between them."""
    centering = np.zeros((3, standard.shape[1]))
    centering[::2] = standard
    return centering


def _expected_moments(
    x: Array, standard: Array, precision: Array, mask: Array | None, weights: Array | None
) -> list[Array]:
    x, centering = x.astype(_DOUBLE, copy=False), _centering(standard)
    return _sums(x, centering, mask, weights, precision=precision)


def _filled(x: Array, standard: Array, precision: Array) -> tuple[Array, Array]:
    """The rows, and how many cells each has. An empty row has −1."""
    (n, p), x = x.shape, x.astype(_DOUBLE, copy=False)
    z, counts, centering = np.empty((n, p)), np.empty(n), _centering(standard)
    constants = _dense(centering, _DOUBLE, 3 * p), _dense(precision, _DOUBLE, p * p)
    _call(_FILLED, _DOUBLE, x, *constants, z, counts)
    return z, np.where(counts < p, p - counts, -1.0)


def _tally(
    x: Array, edges: Array, usable: Array | None, weights: Array | None, share: float, ends: bool
) -> tuple[list[Array], Array, Array | None, list[tuple[int, int]]] | None:
    """`share` is the part of a column that is expected between its edges."""
    if edges.dtype != x.dtype:
        return None
    n, p = x.shape
    given = _dense(edges, x.dtype, 2 * p), _dense(usable, _BOOL, n), _dense(weights, _DOUBLE, n)
    expected = share * n
    capacity = min(int(1.25 * expected + 4 * expected**0.5) + 16, n)
    while True:
        weighed, counts = np.zeros((4 if ends else 2, p)), np.zeros(p, np.int64)
        values = np.empty(p * capacity, x.dtype)
        kept = None if weights is None else np.empty(p * capacity)
        outer = weighed[2:] if ends else None
        _call(_TALLY, x.dtype, x, *given, weighed, counts, values, kept, outer, number=capacity)
        if (most := max(sizes := counts.tolist())) <= capacity:
            spans = [(j * capacity, j * capacity + size) for j, size in enumerate(sizes)]
            return list(weighed), values, kept, spans
        capacity = most


def _order_statistics(x: Array, ranks: Array) -> Array | None:
    """It pays for one rank, or for a few pairs of close ones."""
    (n, p), count = x.shape, len(ranks)
    if not 0 < count <= 6 or (count > 1 and count % 2) or n >> 31:
        return None
    pairs = _dense(ranks.repeat(2, axis=0) if count == 1 else ranks, _INDEX, max(count, 2) * p)
    out = np.empty((max(count, 2), p), x.dtype)
    _call(_ORDER_STATISTICS, x.dtype, x, pairs, out, number=len(out) // 2)
    return out[:count]


def _curves(x: Array, table: Array) -> Array:
    out = np.empty(x.shape[::-1], x.dtype)
    _call(_CURVES, _DOUBLE, x, _dense(table, x.dtype, 17 * x.shape[1]), out)
    return out


def _worst_cells(z: Array, table: Array, precision: Array, far: float) -> Array:
    out, p = np.empty(len(z), z.dtype), z.shape[1]
    constants = _dense(table, _DOUBLE, 6 * p), _dense(precision, _DOUBLE, p * p)
    _call(_WORST_CELLS, _DOUBLE, z, *constants, out, number=far)
    return out


KERNELS: dict[str, Callable[..., Any]] = {
    "squares": _squares,
    "distances": partial(_squares, root=True),
    "residuals": _residuals,
    "moments": _moments,
    "expected_moments": _expected_moments,
    "filled": _filled,
    "tally": _tally,
    "order_statistics": _order_statistics,
    "curves": _curves,
    "worst_cells": _worst_cells,
}
