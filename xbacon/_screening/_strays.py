"""A few values that a column's other values disown. They are judged, but teach nothing."""

import math

from xbacon._backend import Host, host
from xbacon._screening._tally import Tally

_CONTINUUM = 8  # distinct values that a column needs, for a gap to mean anything
_MOST = 4  # more values than this beyond a gap are left to the quantiles of a longer column


def without_strays(x: Host) -> Host:
    """x, which has a row for each column, with gaps for wrong signs and for cut-off values."""
    x = x.copy()
    for column in x:
        tally = Tally.of(column)
        if sign := _wrong_sign(tally):
            column[column * sign > 0] = math.nan
            tally = tally.where(tally.values * sign <= 0)
        if len(tally.values) >= _CONTINUUM:
            column[(column < -_end(tally, -1)) | (column > _end(tally, 1))] = math.nan
    return x


def _wrong_sign(tally: Tally) -> float:
    """The sign of a few values that mirror the others, or 0.

    True losses go on from small gains, and so rank low among the other values. The logarithm of
    a mirrored value's rank is −1 on average. More than a few are left to the search for batches.
    """
    sign = -1.0 if tally.size and tally.quantiles(0.5) > 0 else 1.0
    few, others = (tally.where(tally.values * s > 0) for s in (sign, -sign))
    if not few.size or few.size > max(0.025 * tally.size, 3) or not others.size:
        return 0.0
    order = slice(None, None, -int(sign))
    reached = host.append(0, others.counts[order].cumsum())
    ranks = reached[abs(others.values[order]).searchsorted(abs(few.values), "right")]
    shortfall = -(few.counts @ host.log((ranks + 0.02 * others.size) / others.size)) / few.size
    return sign if shortfall < 1.8 else 0.0


def _end(tally: Tally, sign: int) -> float:
    """The last of sign·values before a gap that is ten times as wide as the rest, or infinity."""
    most = min(_MOST, int(0.15 * tally.size))
    values, counts = sign * tally.values[::-sign], tally.counts[::-sign]
    far, inner, other_end = values[:most], values[1 : most + 1], values[-1 - most]
    wide = far - inner > 10 * (inner - other_end)
    wide |= (far < 0) & (inner < 30 * far) & (inner * inner < far * other_end)  # close to 0
    cuts = (wide & (counts[:most].cumsum() <= most) & (inner > other_end)).nonzero()[0]
    return float(inner[cuts[-1]]) if len(cuts) else math.inf
