"""A second population: rows that lie apart together, in several columns at once.

Errors in cells are independent or share one column, so this many such rows are no errors.
"""

from typing import NamedTuple

from xbacon._backend import Host, host

_LEAST, _FEWEST = 0.045, 10  # its share of the rows, and their number


class Population(NamedTuple):
    """Some rows of the sample, and the columns in which they differ."""

    members: Host
    columns: list[int]


def second_population(z: Host, outside: Host) -> Population | None:
    """Among the rows that are `outside` the cloud. z is transposed."""
    fewest = max(_FEWEST, _LEAST * len(outside))
    if len(z) < 2 or not fewest <= outside.sum() < len(outside):
        return None
    (centre, spread), (own, own_spread) = (_centres(z[:, rows]) for rows in (~outside, outside))
    shift = abs(own - centre)
    columns = ((spread > 0) & (shift > 4 * spread) & (shift > 3 * own_spread)).nonzero()[0]
    members = outside & ~(abs(z - own[:, None]) > shift[:, None] / 2)[columns].any(axis=0)
    found = len(columns) > 1 and members.sum() >= fewest
    return Population(members, columns.tolist()) if found else None


def _centres(z: Host) -> tuple[Host, Host]:
    """The median and the spread of each row, from its quartiles."""
    ranks = (host.array([[0.25], [0.5], [0.75]]) * (z == z).sum(axis=1)).astype(int)
    low, middle, high = host.sort(z)[host.arange(len(z)), ranks]
    return middle, (high - low) / 1.35
