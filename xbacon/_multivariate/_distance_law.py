"""The distribution of good rows' distances, fitted to the distances themselves.

A power of the distance is taken to be normal. For normal rows that holds at a power near ⅔ (Wilson
and Hilferty), and for heavier tails near 0, which is the logarithm. Only central quantiles are
used, so outliers hardly move it.
"""

import math
from typing import NamedTuple

from xbacon._backend import NUMPY, Array, Backend, Host, chi2_upper, host
from xbacon._engine._selection import of_ranks
from xbacon._engine._subset import blanked
from xbacon._errors import Note
from xbacon._results._archive import Fields, Reader, require
from xbacon._rows import Column, Rows

_SHARES = host.array([0.15, 0.5, 0.87])
"""The quantiles that are fitted. Wider ones see more of the tail, and are moved more by outliers.
These did best on tables with 5% of foreign rows, and 0.02 either way changes little."""
_HALF_TRUST = 100
"""The rows at which the fitted power counts half. Fewer leave it to the cautious logarithm."""
_GRID = host.linspace(0.0, 1.0, 101)
_GAP, _WIDE_GAP, _CHANCE_GAP = 0.5, 1.5, 50
"""Steps between neighbouring percentiles below the 90th, in spreads of the lower half's logarithms.
The lognormal's largest is 0.06, and chance adds about 6/n, so 50/n is taken off. Three of
the 17 ODDS tables have good rows beyond a gap, and none beyond a wide one."""
_UPPER = 1.03
"""Some tails outgrow the logarithm, and then the upper half has the greater spread. It is believed
up to this factor, since outliers swell it too."""
_LEAST_SPREAD = 0.5  # of that of normal rows, so that ties cannot leave none


class DistanceLaw(NamedTuple):
    """The Box-Cox transform of distance / median, at this power, is normal about 0."""

    median: float
    spread: float
    power: float

    def cutoff(self, tail: float) -> float:
        """The distance that good rows exceed with this probability."""
        level = -self.spread * float(NUMPY.normal_quantile(tail))
        if not self.power:
            return self.median * math.exp(min(level, 100.0))
        return self.median * float(max(1 + self.power * level, 1e-3) ** (1 / self.power))


def law_tails(be: Backend, distances: Array, median: Array, spread: Array, power: Array) -> Array:
    """The chance of so great a distance. The parameters are numbers, or one for each row."""
    xp, power = be.xp, power + 1e-9  # which is the logarithm to nine digits
    z = xp.clip(xp.expm1(power * xp.log(distances / median)) / (power * spread), -1e3, 1e3)
    half = be.chi2_tail(xp.ones_like(z), z * z) / 2
    return xp.where(xp.isnan(distances), distances, xp.where(z > 0, half, 1 - half))


def rate_fields(false_alarms: float, laws: Host | None) -> Fields:
    """For the file of a model whose cutoff is not the published one. There is a law to a row."""
    fields = {"version": 4, "false_alarms": false_alarms, "has_laws": laws is not None}
    return fields if laws is None else fields | {"laws": laws}


def read_rate(read: Reader, count: int) -> tuple[float | None, Host | None]:
    """What `rate_fields` stored of so many estimates."""
    if int(read("version", "i", ())) < 4:
        return None, None
    require(0 < (rate := float(read("false_alarms", "f", ()))) < 1)
    if not read("has_laws", "b", ()):
        return rate, None
    laws = read("laws", "f", (count, 3))
    require(host.isfinite(laws).all() and (laws[:, :2] > 0).all() and (laws >= 0).all())
    return rate, laws


def fitted_law(rows: Rows, distances: Column, rank: int) -> tuple[DistanceLaw, list[Note]]:
    """The law, and any note on it. A cluster beyond a wide gap has no part in it."""
    values, n = blanked(rows, distances, rows.usable), rows.n
    ranks = host.unique(host.round(host.linspace(0, n - 1, 101)).astype(int))
    percentiles = of_ranks(rows, values, ranks).clip(1e-100, 1e100)
    normal = host.sqrt(chi2_upper(max(rank, 1), 1 - _SHARES))
    scores = NUMPY.normal_quantile(_SHARES)

    def quantiles(count: int) -> Host:
        """Of the nearest so many rows. Position i of them has the share (i + 1)/(count + 1)."""
        return host.interp(_SHARES * (count + 1) - 1, ranks, percentiles)

    low, middle, _ = quantiles(n)
    if middle < 1e-50:  # most rows are copies of one, and so have no distances to speak of
        return _through(normal, scores, n), []
    lower_spread = math.log(max(middle / low, normal[1] / normal[0])) / -scores[0]
    steps = host.diff(host.log(percentiles)) / lower_spread - _CHANCE_GAP / n
    steps *= (ranks[:-1] >= n // 2) & (ranks[:-1] < 0.9 * n)
    kept, notes = n, []
    if (wide := steps > _WIDE_GAP).any():
        kept = int(ranks[wide.argmax()]) + 1
        notes.append(_beyond_a_wide_gap(1 - kept / n))
    elif steps.max() > _GAP:
        notes.append(_beyond_a_gap(1 - ranks[steps.argmax()] / n))
    found = quantiles(kept)
    least = found[1] * (normal / normal[1]) ** _LEAST_SPREAD
    found = host.array([min(found[0], least[0]), found[1], max(found[2], least[2])])
    return _through(found, scores, kept), notes


def _beyond_a_wide_gap(share: float) -> Note:
    return Note(
        f"{share:.0%} of the rows lie beyond a wide gap, and do not count among the good rows that "
        "false_alarms is a share of. If they are a sound group, as with a 0/1 column, fit with "
        "by=, or set the cutoff with model.calibrated.",
        kind="rows beyond a wide gap",
    )


def _beyond_a_gap(share: float) -> Note:
    return Note(
        f"{share:.0%} of the rows lie beyond a narrow gap. They count as good rows, and so raise "
        "the cutoff. If they are outliers, set the cutoff with model.calibrated.",
        kind="rows beyond a narrow gap",
    )


def _through(quantiles: Host, scores: Host, n: int) -> DistanceLaw:
    """The power under which three quantiles lie nearest a straight line, and its slope."""
    logs = host.log(quantiles[::2] / quantiles[1])

    def levels(power: Host) -> Host:
        return host.expm1(logs * (power + 1e-9)) / (power + 1e-9)

    slopes = levels(_GRID[:, None]) / scores[::2]
    power = _GRID[abs(host.log(slopes[:, 1] / slopes[:, 0])).argmin()] * n / (n + _HALF_TRUST)
    lower, upper = levels(power)
    spread = (upper - lower) / (scores[2] - scores[0])
    spread = min(max(spread, upper / scores[2]), _UPPER * spread)
    return DistanceLaw(float(quantiles[1]), float(spread), float(power))
