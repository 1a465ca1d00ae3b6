"""A rough centre and scale for each column, which no outlier can distort.

They choose units in which nothing overflows, and say what counts as no spread at all. Results
depend on them only through the size of the distances off an exact fit.
"""

import math
from functools import partial

from xbacon._backend import Array, Backend, Host, host, largest, smallest
from xbacon._engine._shape import GRAIN
from xbacon._engine._subset import Subset, usable
from xbacon._engine._transform import Transform
from xbacon._rows import Out, Part, Rows

_SAMPLE = 64


class Scales:
    """From a few rows. A column with fewer than three values among them is read in full."""

    def __init__(self, rows: Rows) -> None:
        self._rows = rows
        sample = rows.be.fetch([rows.sample(_SAMPLE)[0]])[0].T.astype(float, order="C")
        sample.sort()
        seen = (sample == sample).sum(axis=1) if rows.gaps else sample.shape[1]
        self.center: Host = _at(sample, (seen - 1) // 2).copy()
        """A value of each column, from its middle."""

        # The gaps between neighbours ignore ties, and far values even if they are the majority.
        steps = sample[:, 1:] - sample[:, :-1] if sample.shape[1] > 1 else 0 * sample
        counts: Host = steps.shape[1]
        if tied := not smallest(steps) > 0:
            rising = steps > 0
            steps, counts = host.where(rising, steps, host.inf), rising.sum(axis=1)
        steps.sort()
        self.scale: Host = _at(steps, counts // 4) * counts
        self.levels: Host = host.array([3] * rows.p)
        """The number of values in each column: 1, 2, or 3 for any more."""
        if (smallest(counts) if tied else counts) < 2:
            self._read_in_full(host.broadcast_to(counts < 2, rows.p).nonzero()[0])
        self.moderate = self.units(self.scale) is None
        """Whether squares of the scales are safe as they are."""
        if not self.moderate:
            reach = 2.0**120 if rows.layout.bits == 32 else 2.0**960
            self.scale = self.scale.clip(1 / reach, reach)

    def _read_in_full(self, columns: Host) -> None:
        rows, keep = self._rows, columns.tolist()
        if (unseen := host.isnan(self.center)).any():
            lowest = _extremes(rows, keep, host.full(len(keep), host.nan))[0]
            self.center[unseen] = lowest[unseen[columns]]
        lowest, highest, nearest = _extremes(rows, keep, self.center[columns])
        self.levels[columns] = host.where(lowest > highest, 1, host.where(lowest == highest, 2, 3))
        self.scale[columns] = nearest
        # A constant has no scale of its own. Take a small one, so that any departure shows.
        constant, size = self.levels == 1, abs(self.center)
        small = self.scale[~constant].min(initial=1.0)
        self.scale[constant] = host.where(size > 0, host.minimum(size, small), small)[constant]

    @property
    def floor(self) -> Host:
        """The least noise that a column is allowed."""
        return GRAIN * self.scale

    @property
    def blurred(self) -> Host:
        """The columns whose steps are near their rounding. Integers past 2⁵³ may have lost all."""
        size = abs(self.center)
        whole = (size > 2.0**53) & (size < 2.0**64) & (self._rows.layout.bits == 64)
        return host.where(self.levels == 1, whole, self.scale < 64 * self._rows.rounding * size)

    @property
    def limit(self) -> float:
        """How many scales away a value must be to drown the others in a sum of squares."""
        return float(self._rows.eps**-0.4)

    def units(self, scale: Host) -> Host | None:
        """Powers of two near the scales, or None if squares are safe without."""
        safe = 2.0**20 if self._rows.layout.bits == 32 else 2.0**100
        if 1 / safe < smallest(scale) and largest(scale) < safe:
            return None
        return host.ldexp(1.0, host.frexp(scale)[1])

    def plausible(self, least: int) -> Subset:
        """The rows with no value beyond the limit; or all, if those are fewer than `least`."""
        rows = self._rows
        for scale in (self.scale, host.inf):
            within = Transform(self.center, 1 / (scale * host.full(rows.p, self.limit)))
            mask = usable(rows, rows.apply(partial(_within, transform=within), out=Out.FLAG))
            if (size := rows.count(mask)) >= least:
                break
        return Subset(mask, size)


def _at(lines: Host, places: Host) -> Host:
    """One value from each line, at the same place in all or at a place for each."""
    return lines[:, places] if isinstance(places, int) else lines[host.arange(len(lines)), places]


def _within(be: Backend, x: Array, *, transform: Transform) -> Array:
    return ~be.xp.any(be.xp.abs(transform(be, x)) > 1, axis=1)


def _extremes(rows: Rows, columns: list[int], center: Host) -> tuple[Host, Host, Host]:
    """Of the values other than the centre: the lowest, the highest, and the least distance."""
    blocks = [
        b for part in rows.each(_block_extremes, columns=columns, center=center) for b in part
    ]
    found = host.array(rows.be.fetch(blocks), dtype=float)
    return found[:, 0].min(axis=0), found[:, 1].max(axis=0), found[:, 2].min(axis=0)


def _block_extremes(part: Part, *, columns: list[int], center: Host) -> list[Array]:
    be, xp = part.be, part.xp
    middle, found = be.from_host(center, part.dtype), []
    for block, w in part.members(part.usable):
        x = be.take_columns(block, columns)
        other = (x != middle) & ~xp.isnan(x)
        if w is not None:
            other &= (w > 0)[:, None]
        high = xp.where(other, x, math.inf)
        highest = be.row_maxima(xp.where(other, x, -math.inf).T)
        found.append(
            xp.stack([-be.row_maxima(-high.T), highest, -be.row_maxima(-xp.abs(high - middle).T)])
        )
    return found
