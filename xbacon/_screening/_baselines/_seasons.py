"""Patterns that recur in time, such as that of a week, as an offset for each phase."""

import math
from typing import NamedTuple, cast

import numpy as np

from xbacon._backend import Array, Floats, Ints
from xbacon._rows._ordered import Order

_CYCLES = 4, 5, 7, 12, 24, 168  # quarters, working days, days, months, and hours of a day or a week
_LONGEST = 2016  # steps: a week of five minutes
_LONGER = 0.97  # a longer pattern must shrink the changes to this share of what a shorter leaves
_WINSOR = 0.99, 0.8, 0.7  # the quantiles at which changes are clipped, in each round of their mean
_FEWEST = 3  # times that each phase must have been seen, on average
_GAIN = 0.9  # a pattern must shrink the changes to this share, beyond what chance does
OWN_PATTERNS = 64
"""Up to so many series may each have a pattern of their own."""


class Season(NamedTuple):
    """One pattern."""

    cycle: int
    """Its length in steps."""
    offsets: Floats
    """Pattern × phase × column. The first pattern is pooled, and any others are the series' own."""

    @property
    def text(self) -> str:
        """For a column's treatment."""
        return f"repeats every {self.cycle} steps"

    def places(self, steps: Order) -> Array:
        """Each row's place among the patterns' phases."""
        own = steps.be.xp.where(steps.series < len(self.offsets) - 1, steps.series + 1, 0)
        return own * self.cycle + phases(steps, self.cycle)


def phases(steps: Order, cycle: int) -> Array:
    """Of each row."""
    xp = steps.be.xp
    whole = xp.round(xp.where(xp.isnan(steps.times), 0.0, steps.times))
    return xp.astype(whole, steps.series.dtype) % cycle


def joined(columns: list[dict[int, Floats]]) -> tuple[Season, ...]:
    """The columns' offsets, as a table for each cycle."""
    seasons = []
    for cycle in sorted({cycle for own in columns for cycle in own}):
        tables = [own.get(cycle, np.zeros((1, cycle))) for own in columns]
        shape = max(map(len, tables)), cycle
        seasons.append(Season(cycle, np.stack([np.broadcast_to(t, shape) for t in tables], axis=2)))
    return tuple(seasons)


def cycles_for(step: float) -> list[int]:
    """Those worth trying. If times are seconds, a day and a week are among them."""
    days = [86_400 * k / step for k in (1, 7)]
    return sorted(
        {*_CYCLES, *(round(c) for c in days if 2 <= c <= _LONGEST and abs(c - round(c)) < 0.01)}
    )


def typical_size(changes: Floats) -> float:
    """A mean of their sizes that the greatest 2% do not sway."""
    sizes = abs(changes - changes.mean()) if len(changes) else np.zeros(1)
    return float(sizes.clip(max=np.partition(sizes, k := len(sizes) * 49 // 50)[k]).mean())


def fit_seasons(
    changes: Floats, steps: Order, cycles: list[int], count: int
) -> tuple[dict[int, Floats], Floats]:
    """The offsets of one column for at most two cycles, and what they leave of its changes.

    `changes` are those from the row before, with NaN where there is none, and `count` is the number
    of series.
    """
    series = steps.series
    found: dict[int, Floats] = {}
    span = len(np.unique(np.nan_to_num(steps.times).round()))
    for _ in range(2):
        known = ~np.isnan(changes)
        best, least = None, _GAIN * typical_size(changes[known])
        for cycle in cycles:
            if cycle in found or min(known.sum() - 4, span) < _FEWEST * cycle:
                continue
            phase = phases(steps, cycle)
            pooled = _offsets(changes, phase, 0 * series, cycle, 1)
            tables = [pooled]
            if 1 < count <= OWN_PATTERNS and known.sum() >= _FEWEST * cycle * count:
                own = _offsets(changes, phase, series.clip(max=count - 1), cycle, count)
                tables.append(np.concatenate([pooled, own]))
            for table in tables:
                offsets = table.ravel()[Season(cycle, table).places(steps)]
                rest = changes - (offsets - np.roll(offsets, 1))
                freedom = 1 - cycle * max(len(table) - 1, 1) / known.sum()
                if (size := typical_size(rest[known]) / freedom) < least:
                    best, least = (cycle, table, rest), _LONGER * size
        if best is None:
            break
        found[best[0]], changes = best[1:]
    return found, changes


def _offsets(changes: Floats, phase: Ints, series: Ints, cycle: int, count: int) -> Floats:
    """Series × phase: the running sum of the mean change into each phase, less the trend."""
    seen = np.bincount(phase, minlength=cycle) > 0
    turns = seen.cumsum()[phase]  # a phase that never occurs, such as a weekend, is skipped
    known = ~np.isnan(changes) & ((turns - np.roll(turns, 1)) % seen.sum() == 1)
    places, values = (series * cycle + phase)[known], changes[known]
    counts, means = np.bincount(places, minlength=count * cycle), np.zeros(count * cycle)
    for share in _WINSOR if len(values) else ():
        rest = values - means[places]
        reach = np.partition(abs(rest), k := math.floor(share * len(rest)))[k]
        means += np.bincount(places, rest.clip(-reach, reach), count * cycle) / counts.clip(1)
    table, filled = means.reshape(count, cycle), (counts > 0).reshape(count, cycle)
    trend = table.sum(axis=1, keepdims=True) / filled.sum(axis=1, keepdims=True).clip(1)
    offsets = ((table - trend) * filled).cumsum(axis=1)
    return cast(Floats, offsets - offsets.mean(axis=1, keepdims=True))
