"""A few values that a column's other values disown. They are judged, but teach nothing."""

import math
from itertools import accumulate, pairwise

from xbacon._backend import Host, host
from xbacon._screening._tally import Tally

_CONTINUUM = 8  # distinct values that a column needs, for a gap to mean anything
_MOST = 4  # more values than this beyond a gap are left to the quantiles of a longer column


def without_strays(x: Host, tallies: list[Tally] | None = None) -> Host:
    """x, which has a row for each column, with gaps for wrong signs and for cut-off values."""
    x = x.copy()
    for column, tally in zip(x, tallies or list(map(Tally.of, x)), strict=True):
        if sign := _wrong_sign(tally):
            column[column * sign > 0] = math.nan
            tally = tally.where(tally.values * sign <= 0)
        if len(tally.values) >= _CONTINUUM:
            for side in (-1, 1):
                if (end := _end(tally, side)) < math.inf:
                    column[side * column > end] = math.nan
    return x


def _wrong_sign(tally: Tally) -> float:
    """The sign of a few values that mirror the others, or 0.

    True losses go on from small gains, and so rank low among the other values. The logarithm of
    a mirrored value's rank is −1 on average. More than a few are left to the search for batches.
    """
    negative, positive = tally.between(-math.inf, 0), tally.between(0, math.inf)
    sign = -1.0 if 2 * positive > tally.size else 1.0
    if not (negative and positive) or (negative if sign < 0 else positive) > max(
        0.025 * tally.size, 3
    ):
        return 0.0
    few, others = (tally.where(tally.values * s > 0) for s in (sign, -sign))
    order = slice(None, None, -int(sign))
    reached = host.append(0, others.counts[order].cumsum())
    ranks = reached[abs(others.values[order]).searchsorted(abs(few.values), "right")]
    shortfall = -(few.counts @ host.log((ranks + 0.02 * others.size) / others.size)) / few.size
    return sign if shortfall < 1.8 else 0.0


def _end(tally: Tally, sign: int) -> float:
    """The last of sign·values before a gap that is ten times as wide as the rest, or infinity."""
    most = min(_MOST, int(0.15 * tally.size))
    values = [sign * value for value in tally.values[::-sign][: most + 1].tolist()]
    counts, other_end = (
        tally.counts[::-sign][:most].tolist(),
        sign * tally.values[::sign].item(most),
    )
    end = math.inf
    for (far, inner), beyond in zip(pairwise(values), accumulate(counts), strict=True):
        close_to_zero = far < 0 and inner < 30 * far and inner * inner < far * other_end
        wide = far - inner > 10 * (inner - other_end) or close_to_zero
        if wide and beyond <= most and inner > other_end:
            end = inner
    return end
