"""Circular columns, such as directions. Each is cut open opposite its mean."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from xbacon._backend import Array, Floats
from xbacon._screening._robust import ValueCounts

_FEWEST, _EDGE = 30, 3.0  # distinct values, three of which lie within so many degrees of each end
_OFFSET = 10  # periods that are added, so that nothing takes the opened values for amounts


def seeming_period(counts: ValueCounts) -> float | None:
    """360, for degrees that crowd at both ends of their range and leave its middle empty."""
    values = counts.values
    for low in (-180, 0) if len(values) >= _FEWEST else ():
        inside = low <= values[0] and values[-1] <= low + 360
        crowded = max(values[2] - low, low + 360 - values[-3]) < _EDGE
        if inside and crowded and np.diff(values).max() > 180:
            return 360.0
    return None


def find_circles(x: Floats, periods: Sequence[float | None]) -> Floats | None:
    """Three rows: each column's period or NaN, its mean direction, and its least valid value."""
    if not any(periods):
        return None
    circles = np.full((3, len(x)), math.nan)
    for j, period in enumerate(periods):
        if period:
            values = x[j, abs(x[j]) <= period]
            signed = (values < 0).sum() > (values > period / 2).sum()
            mean = np.angle(np.exp(2j * math.pi / period * np.sort(values)).sum())
            circles[:, j] = period, mean * period / 2 / math.pi, -period / 2 * signed
    return circles


def wrapped(xp: Any, differences: Array, periods: Array) -> Array:
    """The shortest way round. Where the period is NaN, they stay as they are."""
    return xp.where(
        xp.isnan(periods), differences, differences - periods * xp.round(differences / periods)
    )


def opened(xp: Any, x: Array, periods: Array, means: Array, lows: Array) -> Array:
    """The values on a line. One outside the valid range stays far from them all."""
    valid = (x >= lows) & (x <= lows + periods)
    beyond = x - lows + xp.where(x < lows, -3 * periods, 2 * periods)
    line = xp.where(valid, wrapped(xp, x - means, periods), beyond) + _OFFSET * periods
    return xp.where(xp.isnan(periods), x, line)


def on_lines(x: Floats, circles: Floats | None) -> Floats:
    """The sample, with any circular columns opened."""
    return x if circles is None else opened(np, x, *circles[:, :, None])


def closed(line: Floats, periods: Floats, means: Floats, lows: Floats) -> Floats:
    """Opened values, back in the valid range."""
    return np.where(np.isnan(periods), line, (line + means - lows) % periods + lows)
