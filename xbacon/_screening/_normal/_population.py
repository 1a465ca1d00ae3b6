"""A second population: rows that lie apart together, in several columns at once.

Errors in cells are independent or share one column, so this many such rows are no errors.
"""

from typing import NamedTuple

from xbacon._backend import Floats, Mask
from xbacon._screening._robust import row_quantiles

_LEAST, _FEWEST = 0.045, 10  # its share of the rows, and their number
_APART, _COMPACT = 4, 3  # its distance, in spreads of the others and of its own
_QUARTILES = 1.35  # the distance between those of a normal


class Population(NamedTuple):
    """Some rows of the sample, and the columns in which they differ."""

    members: Mask
    columns: list[int]


def second_population(z: Floats, outside: Mask) -> Population | None:
    """Among the rows that are `outside` the robust fit. z is transposed."""
    fewest = max(_FEWEST, _LEAST * len(outside))
    if len(z) < 2 or not fewest <= outside.sum() < len(outside):
        return None
    (centre, spread), (own, own_spread) = (_centres(z[:, rows]) for rows in (~outside, outside))
    shift = abs(own - centre)
    columns = (
        (spread > 0) & (shift > _APART * spread) & (shift > _COMPACT * own_spread)
    ).nonzero()[0]
    members = outside & ~(abs(z - own[:, None]) > shift[:, None] / 2)[columns].any(axis=0)
    found = len(columns) > 1 and members.sum() >= fewest
    return Population(members, columns.tolist()) if found else None


def _centres(z: Floats) -> tuple[Floats, Floats]:
    """The median and the spread of each row, from its quartiles."""
    low, middle, high = (row_quantiles(z, share) for share in (0.25, 0.5, 0.75))
    return middle, (high - low) / _QUARTILES
