"""Circular columns, such as directions. Each is cut open opposite its mean."""

import math
from collections.abc import Sequence
from typing import Any

from xbacon._backend import Array, Host, host

_OFFSET = 10  # periods that are added, so that nothing takes the opened values for amounts


def find_circles(x: Host, periods: Sequence[float | None]) -> Host | None:
    """Three rows: each column's period or NaN, its mean direction, and its least valid value."""
    if not any(periods):
        return None
    circles = host.full((3, len(x)), math.nan)
    for j, period in enumerate(periods):
        if period:
            values = x[j, abs(x[j]) <= period]
            signed = (values < 0).sum() > (values > period / 2).sum()
            mean = host.angle(host.exp(2j * math.pi / period * host.sort(values)).sum())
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


def closed(line: Host, periods: Host, means: Host, lows: Host) -> Host:
    """Opened values, back in the valid range."""
    return host.where(host.isnan(periods), line, (line + means - lows) % periods + lows)
