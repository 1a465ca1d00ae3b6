"""Primitives in the calls that suit CuPy.

It sums a tall array along either axis with few threads, and multiplies it with all.
"""

import sys
from collections.abc import Sequence
from typing import Any

import numpy as np

from xbacon._kernels import Array, Host, _stacks

_SHORT = 4096


def rounds_products() -> bool:
    """Whether the user has let CuPy's float32 products drop to TF32 or less."""
    linalg = sys.modules.get("cupy._core._routines_linalg")
    if linalg is None:
        return True
    exact = linalg.COMPUTE_TYPE_DEFAULT, linalg.COMPUTE_TYPE_PEDANTIC, linalg.COMPUTE_TYPE_FP32
    return linalg.get_compute_type(np.float32) not in exact


def fetch(be: Any, arrays: Sequence[Array]) -> list[Host]:
    """One transfer, and so one wait, for all of them."""
    ours = {i: a for i, a in enumerate(arrays) if isinstance(a, sys.modules["cupy"].ndarray)}
    fetched = list(arrays)
    if ours:
        packed = be.xp.concat([be.cast(a, be.widest).ravel() for a in ours.values()])
        pieces = np.split(packed.get(), np.cumsum([a.size for a in ours.values()]))
        for (i, array), piece in zip(ours.items(), pieces, strict=False):
            fetched[i] = piece.reshape(array.shape)
    return fetched


def nan_to_inf(be: Any, values: Array) -> Array:
    return be.xp.fmin(values, np.inf)


def row_sums(be: Any, z: Array) -> Array:
    return be.product(z, be.xp.ones(z.shape[1], dtype=z.dtype))


def row_maxima(be: Any, z: Array) -> Array:
    """Halves are folded onto each other, until the rows are too short to need many threads."""
    while (n := z.shape[1]) > _SHORT:
        z = be.xp.maximum(z[:, : n - n // 2], z[:, n // 2 :])
    return be.xp.max(z, axis=1)


def count(be: Any, mask: Array, axis: int | None = None) -> Array:
    if axis is None or mask.ndim != 2:
        return be.xp.count_nonzero(mask, axis=axis)
    return be.cast(row_sums(be, be.cast(mask if axis else mask.T, be.widest)), be.index_type)


def solve(be: Any, systems: Array, sides: Array) -> Array:
    if systems.shape[1] > 256:  # CuPy would loop over the stack
        return _stacks.solve_by_halves(be, systems, sides)
    return be.xp.linalg.solve(systems, sides)
