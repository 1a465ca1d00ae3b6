"""Patterns that recur in time, such as that of a week, as an offset for each phase."""

import math
from typing import NamedTuple

from xbacon._backend import Host, host
from xbacon._screening._neighbours import Stretch

_CYCLES = (
    4,
    5,
    7,
    12,
    24,
    168,
)  # quarters, working days, days, months, and hours of a day or a week
_FEWEST = 3  # times that each phase must have been seen, on average
_GAIN = 0.9  # a pattern must shrink the changes to this share, beyond what chance does
OWN_PATTERNS = 64
"""Up to so many series may each have a pattern of their own."""


class Season(NamedTuple):
    """One pattern."""

    cycle: int
    """Its length in steps."""
    offsets: Host
    """Pattern × phase × column. The first pattern is pooled, and any others are the series' own."""

    def places(self, stretch: Stretch) -> Host:
        """Each row's place among the patterns' phases."""
        own = host.where(stretch.series < len(self.offsets) - 1, stretch.series + 1, 0)
        return own * self.cycle + phases(stretch.steps, self.cycle)


def phases(steps: Host, cycle: int) -> Host:
    """Of each row."""
    return host.nan_to_num(steps).round().astype(int) % cycle


def cycles_for(step: float) -> list[int]:
    """Those worth trying. If times are seconds, a day and a week are among them."""
    days = [86_400 * k / step for k in (1, 7)]
    return sorted(
        {*_CYCLES, *(round(c) for c in days if 2 <= c <= 2016 and abs(c - round(c)) < 0.01)}
    )


def typical_size(changes: Host) -> float:
    """A mean of their sizes that the greatest 2% do not sway."""
    sizes = abs(changes - changes.mean()) if len(changes) else host.zeros(1)
    return float(sizes.clip(max=host.partition(sizes, k := len(sizes) * 49 // 50)[k]).mean())


def fit_seasons(
    changes: Host, stretch: Stretch, cycles: list[int], count: int
) -> tuple[dict[int, Host], Host]:
    """The offsets of one column for at most two cycles, and what they leave of its changes.

    `changes` are those from the row before, with NaN where there is none, and `count` is the number
    of series.
    """
    steps, series = stretch.steps, stretch.series
    found: dict[int, Host] = {}
    span = len(host.unique(host.nan_to_num(steps).round()))
    for _ in range(2):
        known = ~host.isnan(changes)
        best, least = None, _GAIN * typical_size(changes[known])
        for cycle in cycles:
            if cycle in found or min(known.sum() - 4, span) < _FEWEST * cycle:
                continue
            phase = phases(steps, cycle)
            pooled = _offsets(changes, phase, 0 * series, cycle, 1)
            tables = [pooled]
            if 1 < count <= OWN_PATTERNS and known.sum() >= _FEWEST * cycle * count:
                own = _offsets(changes, phase, series.clip(max=count - 1), cycle, count)
                tables.append(host.concatenate([pooled, own]))
            for table in tables:
                offsets = table.ravel()[Season(cycle, table).places(stretch)]
                rest = changes - (offsets - host.roll(offsets, 1))
                freedom = 1 - cycle * max(len(table) - 1, 1) / known.sum()
                if (size := typical_size(rest[known]) / freedom) < least:
                    best, least = (cycle, table, rest), 0.97 * size
        if best is None:
            break
        found[best[0]], changes = best[1:]
    return found, changes


def _offsets(changes: Host, phase: Host, series: Host, cycle: int, count: int) -> Host:
    """Series × phase: the running sum of the mean change into each phase, less the trend."""
    seen = host.bincount(phase, minlength=cycle) > 0
    turns = seen.cumsum()[phase]  # a phase that never occurs, such as a weekend, is skipped
    known = ~host.isnan(changes) & ((turns - host.roll(turns, 1)) % seen.sum() == 1)
    places, values = (series * cycle + phase)[known], changes[known]
    counts, means = host.bincount(places, minlength=count * cycle), host.zeros(count * cycle)
    for share in (0.99, 0.8, 0.7) if len(values) else ():
        rest = values - means[places]
        reach = host.partition(abs(rest), k := math.floor(share * len(rest)))[k]
        means += host.bincount(places, rest.clip(-reach, reach), count * cycle) / counts.clip(1)
    means, filled = means.reshape(count, cycle), (counts > 0).reshape(count, cycle)
    trend = means.sum(axis=1, keepdims=True) / filled.sum(axis=1, keepdims=True).clip(1)
    offsets = ((means - trend) * filled).cumsum(axis=1)
    return offsets - offsets.mean(axis=1, keepdims=True)
