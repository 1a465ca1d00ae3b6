"""Distances and blame for rows in their original units."""

from dataclasses import dataclass
from typing import NamedTuple

from xbacon._backend import NUMPY, Array, Backend, Host, host
from xbacon._screening._cells import LIMIT, Cells, farthest
from xbacon._screening._curves import Curves

_MOST_SUSPECTS = 8  # cells of one row that are set aside before the others are trusted


class Review(NamedTuple):
    """Some rows in detail, on the host."""

    columns: Host
    """The cell to blame in each."""
    expected: Host
    """Its expected value."""
    deviations: Host
    """Every cell's deviation from what the trusted cells of its row expect. A gap has NaN."""


def review(cells: Cells, z: Host) -> Review:
    """Blame the cell that explains the most, and set cells aside until the rest is sound.

    z is transposed, and the expected values are z too.
    """
    far, every = farthest(NUMPY, z.dtype), host.arange(z.shape[1])
    z, trusted, suspect = z.clip(-far, far), z.copy(), every
    columns, deviations = 0 * every, 0 * z
    for turn in range(_MOST_SUSPECTS if every.size else 0):
        given, alone, gaps = cells.deviations(NUMPY, trusted[:, suspect])
        deviations[:, suspect] = given
        sizes = host.where(
            host.isnan(trusted[:, suspect]), -1.0, host.maximum(abs(given), abs(alone))
        )
        worst = sizes.argmax(axis=0)
        if turn:
            again = (cells.worst(NUMPY, given, alone, gaps) >= LIMIT) & (sizes.max(axis=0) >= 0)
            suspect, worst = suspect[again], worst[again]
        else:
            columns = worst
        if not suspect.size:
            break
        trusted[worst, suspect] = host.nan
    expected = cells.expected(NUMPY, trusted.clip(-far, far)) if every.size else z
    aside = host.isnan(trusted)
    for j in aside.any(axis=1).nonzero()[0]:  # each such cell, put back alone among the trusted
        rows = aside[j].nonzero()[0]
        back = trusted[:, rows]
        back[j] = z[j, rows]
        deviations[j, rows] = cells.deviations(NUMPY, back)[0][j]
    return Review(
        columns, expected[columns, every], host.where(host.isnan(z), host.nan, deviations).T
    )


@dataclass(frozen=True)
class ScreenScorer:
    """`bounds` are the least and the greatest good value of each column."""

    curves: Curves
    cells: Cells
    bounds: Host

    def distances(self, be: Backend, x: Array) -> Array:
        """Never NaN."""
        return self.cells.distances(be, self.curves.of_rows(be, x))

    def flags(self, be: Backend, x: Array, *, cutoff: float) -> Array:
        """Whether each row reaches the cutoff."""
        return self.distances(be, x) >= cutoff

    def contributions(self, be: Backend, x: Array) -> Array:
        """Each cell's share of its row's squared distance."""
        return self.cells.contributions(be, self.curves.of_rows(be, x)).T

    def review(self, x: Host) -> Review:
        """Rows on the host. Expected values are in their units, and within the good ones' range."""
        with NUMPY.active():
            columns, z, deviations = review(self.cells, self.curves(NUMPY, NUMPY.transposed(x)))
            return Review(columns, self.in_units(z, columns), deviations)

    def in_units(self, z: Host, columns: Host) -> Host:
        """Expected values, from their z."""
        return self.curves.inverse(z, columns).clip(*self.bounds[:, columns])
