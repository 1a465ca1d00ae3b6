"""The distance that a row of the subset would have if the estimate had been made without it.

With few rows to a column, members of a subset look near and all other rows far. Sherman and
Morrison's formula puts them on one footing, and so on that of new rows.
"""

from xbacon._backend import Array
from xbacon._engine._subset import Subset
from xbacon._rows import Column, Out, Part, Rows

_LEAST_ROOM = 1e-4  # a row that alone spans a direction is far, but not infinitely so


def left_out(rows: Rows, distances: Column, subset: Subset, weight: float, factor: float) -> Column:
    """The covariance holds `factor` times each member's w·z·zᵀ, and `weight` is their Σw."""
    return rows.reading(0).map(
        _left_out, distances, subset.mask, out=Out.VALUE, weight=weight, factor=factor
    )


def _left_out(part: Part, distances: Array, mask: Array, *, weight: float, factor: float) -> Array:
    be, xp = part.be, part.xp
    w = be.cast(part.weights_within(mask), distances.dtype)
    stretch = 1 / xp.clip(1 - w / weight, min=_LEAST_ROOM)  # the mean moves away too
    squares = xp.where(mask, distances * distances, 0.0)
    room = xp.clip(1 - factor * w * stretch * squares, min=_LEAST_ROOM)
    return distances * stretch / xp.sqrt(room)
