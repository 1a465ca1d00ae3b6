"""How far each cell of a series stands off its neighbours in time.

The rows before a cell give it one prediction, and the rows after it another. Each is a median of
three, so that two errors in a row do not shield each other. A cell stands off only by as much as it
lies outside both, so that a step passes.
"""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

from xbacon._backend import Array, Backend, Host, host
from xbacon._engine._transform import Constant
from xbacon._screening._circles import wrapped

SIDE = 3
WINDOW = 12
"""The rows on each side that give a cell its local slope and its local spread."""
HALO = 2 * WINDOW + SIDE
"""The rows on each side that a cell's standing depends on."""
_FARTHEST = 8.0  # steps over which a slope is carried on
_WITHIN = 1.5  # spreads: the most that a cell between its two predictions can stand off
_PRIOR = 4.0  # rows that the pooled spread counts as, and in a short series the pooled slope
_EVENT, _GREATEST_EVENT = (
    3.0,
    10.0,
)  # spreads from which a cell takes part in an event; its discount


class Stretch(NamedTuple):
    """Consecutive rows in the order of their series and their times, on the host."""

    series: Host
    steps: Host
    """The times, counted in usual steps."""


class Standoff(NamedTuple):
    """Transposed, on the scale of the curves. A cell with under two neighbours has NaN."""

    residuals: Array
    """From the middle of the two predictions, but little more than it lies outside both."""
    centers: Array
    spreads: Array
    one_sided: Array
    """Whether it has neighbours on one side only."""


@dataclass(frozen=True, eq=False)
class Course:
    """What was learnt of how the columns move. Each array has a value for each."""

    slopes: Host
    """The usual change in one step."""
    reaches: Host
    """How far from that a change may be, and still count in full toward a local slope."""
    units: Host
    """The usual size of a residual."""
    floors: Host
    """The least local spread, which rounding alone would give."""
    trusts: Host
    """From 0 to 1, how much of a difference in local spread is real."""
    ends: Host
    """How many times as large the residuals are at the ends of a series."""
    periods: Host
    """Of a circular column on its curve, or NaN."""

    @cached_property
    def _constants(self) -> Constant:
        fields = (
            self.slopes,
            self.reaches,
            self.units,
            self.floors,
            self.trusts,
            self.ends,
            self.periods,
        )
        return Constant(host.array(fields)[:, :, None])

    def standoff(self, be: Backend, z: Array, sound: Array, stretch: Stretch) -> Standoff:
        """z is transposed. `sound` is z with gaps for the cells that are no one's neighbours."""
        xp, constants, windows = (
            be.xp,
            self._constants.on(be, z.dtype),
            _Windows(be, stretch, z.dtype),
        )
        slope, reach, unit, floor, trust, end, period = (constants[i, ...] for i in range(7))

        def difference(a: Array, b: Array) -> Array:
            return a - b if host.isnan(self.periods).all() else wrapped(xp, a - b, period)

        # The local slope: the mean change per step, which errors enter only in pairs that cancel.
        spans = windows.spans(-1)
        change = difference(sound, windows.shifted(sound, -1)) + slope * spans
        change = xp.minimum(xp.maximum(change, -reach), reach)
        known = ~xp.isnan(change) & (spans > -SIDE)
        lengths = windows.sums(xp.where(known, -spans, 0.0))
        local = slope + windows.sums(xp.where(known, change, 0.0)) / xp.where(
            lengths > 2 * _PRIOR, lengths, lengths / 2 + _PRIOR
        )

        # Each neighbour's value less this cell's, carried along the slope to this cell's time.
        before, after = (
            _Side(
                be,
                [difference(windows.shifted(sound, k), z) - local * windows.spans(k) for k in ks],
            )
            for ks in (range(-1, -SIDE - 1, -1), range(1, SIDE + 1))
        )
        low, high = xp.minimum(before.low, after.low), xp.maximum(before.high, after.high)
        judged = before.count + after.count >= 2
        outside = xp.abs(xp.maximum(low, xp.minimum(high, xp.zeros_like(z))))
        one_sided = (before.count == 0) | (after.count == 0)
        middle = _middle(xp, before, after)
        widening = xp.where(one_sided, end, 1.0) * windows.loneliness()

        # The local spread: a geometric mean of the other residuals, which few errors hardly raise.
        sizes = xp.log((xp.abs(middle) / widening + floor) / unit + 0.25)
        known = judged & (sizes < math.inf)
        sizes, counts = (
            xp.where(known, xp.minimum(sizes, xp.full_like(unit, 4.0)), 0.0),
            be.cast(known, z.dtype),
        )
        mean = (windows.sums(sizes) - sizes) / (windows.sums(counts) - counts + _PRIOR)
        spreads = unit * xp.exp(trust * mean) * widening
        middle, reach = xp.where(judged, middle, math.nan), outside + _WITHIN * spreads
        return Standoff(
            -xp.minimum(xp.maximum(middle, -reach), reach), z + middle, spreads, one_sided
        )


def _middle(xp: Any, before: "_Side", after: "_Side") -> Array:
    """What both sides predict together. If one has more neighbours, it has the last word."""
    low, high = (
        xp.where(before.count > after.count, a, b)
        for a, b in ((before.low, after.low), (before.high, after.high))
    )
    inner = (xp.maximum(before.low, after.low) + xp.minimum(before.high, after.high)) / 2
    held = xp.where(xp.isnan(inner), (low + high) / 2, xp.minimum(xp.maximum(inner, low), high))
    return xp.where(before.count == after.count, inner, held)


def discounted(be: Backend, r: Array) -> Array:
    """Standardized residuals, transposed, drawn in where most columns jump at once."""
    xp, p = be.xp, r.shape[0]
    if p < 2:
        return r
    sizes = xp.where(xp.abs(r) > _EVENT, xp.abs(r), math.inf)
    shared = be.count(sizes < math.inf, axis=0) >= min(p, max(3, p // 2 + 1))
    least = xp.min(sizes, axis=0) * (2 / _EVENT)
    return r / xp.where(shared, xp.where(least < _GREATEST_EVENT, least, _GREATEST_EVENT), 1.0)


class _Side:
    """What three neighbours predict: their median; or if some are absent, their whole range."""

    def __init__(self, be: Backend, values: list[Array]) -> None:
        xp = be.xp
        absent = [xp.isnan(value) for value in values]
        a, b, c = map(be.nan_to_inf, values)
        self.count = SIDE - sum(xp.astype(gap, xp.int8) for gap in absent)
        least, greater = xp.minimum(a, b), xp.maximum(a, b)
        first, second = xp.minimum(least, c), xp.maximum(least, xp.minimum(greater, c))
        self.low = xp.where(self.count == SIDE, second, first)
        self.high = xp.where(self.count > 1, second, xp.where(self.count > 0, first, -math.inf))


class _Windows:
    """Shifts and running sums along the rows, which never cross from one series into the next."""

    def __init__(self, be: Backend, stretch: Stretch, dtype: Any) -> None:
        self._be, self._dtype, (self._series, self._steps) = be, dtype, stretch
        self._each = each = host.arange(len(self._series))
        first, last = (self._series.searchsorted(self._series, side) for side in ("left", "right"))
        self._ends = (
            be.index(host.maximum(each - WINDOW, first)),
            be.index(host.minimum(each + WINDOW + 1, last)),
        )
        self._spans = {k: self._measured(k) for k in range(-SIDE, SIDE + 1) if k}

    def _measured(self, k: int) -> Host:
        other = self._each + k
        inside = (other >= 0) & (other < len(other))
        other = other.clip(0, len(other) - 1)
        inside &= self._series[other] == self._series
        return host.where(inside, self._steps[other] - self._steps, math.nan)

    def spans(self, k: int) -> Array:
        """The steps from each row to the k-th next, or NaN if its series has none."""
        return self._be.from_host(self._spans[k].clip(-_FARTHEST, _FARTHEST), self._dtype)

    def loneliness(self) -> Array:
        """How much less is known of a row, because even its nearest neighbour is far."""
        nearest = host.fmin(-self._spans[-1], self._spans[1])
        return self._be.from_host(host.sqrt(host.fmax(nearest, 1).clip(max=100)), self._dtype)

    def shifted(self, values: Array, k: int) -> Array:
        """Each row's k-th next. Beyond the ends it is arbitrary, and `spans` has NaN."""
        return self._be.xp.roll(values, -k, axis=1)

    def sums(self, values: Array) -> Array:
        """Over each row's window."""
        xp = self._be.xp
        running = xp.cumulative_sum(values, axis=1, include_initial=True)
        return xp.take(running, self._ends[1], axis=1) - xp.take(running, self._ends[0], axis=1)
