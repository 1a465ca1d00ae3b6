"""How far each column's cells may deviate: no less than normal ones, and more if good ones do.

The numbers are fitted, for 0.3% of flagged rows on real tables.
"""

import math
from typing import cast

import numpy as np

from xbacon._backend import NUMPY, Floats, Mask, student_upper
from xbacon._screening._normal._choose import RIDGE
from xbacon._screening._normal._covariance import RobustCovariance
from xbacon._screening._normal._residuals import Residuals
from xbacon._screening._tuning import LIMIT, REACH, TAIL

_END = 0.003  # the share of the good rows beyond the point that a limit is measured from
_FIRST_END = 0.015  # the same while errors may still be among them
_FEWEST_BEYOND = 2  # so that no cell sets its own limit
_HEAVIEST = 4.0  # and farther by as much as the tail outgrows a normal one, up to this
_SHORT = 40  # few rows cannot show a heavy tail, so n of them get limits wider by this over n
_SHORTEST = 2 / 3  # and by this at most
_ONE_SIGMA = 0.16  # the tail that a normal has beyond 1σ
_EXTRAPOLATED = 0.1  # the power of the ratio of two shares, by which their points differ


def gross_cells(z: Floats) -> Mask:
    """The cells that lie far beyond their column's outer quantiles, which errors hardly reach."""
    low, high = np.fmax(LIMIT, _ends(z, _FIRST_END))[:, :, None]
    return cast(Mask, (z < -low) | (z > high))


def calibrated_residuals(fit: RobustCovariance, z: Floats, gross: Mask) -> tuple[Residuals, Mask]:
    """The residuals with their limits, and the rows that pass. The fit was made without `gross`.

    The limits start tight, and are then measured on the rows that they pass.
    """
    p, good = len(z), fit.members
    shape, kept = fit.latest, np.where(gross, math.nan, z)
    # Taken alone, a column keeps only as much of its ridge as stops it from collapsing.
    spreads = np.sqrt(np.maximum(shape.spread**2 - np.maximum(fit.ridge - 1, 0), RIDGE))
    given = fit.left_out(Residuals(shape, spreads, np.ones((4, p))).standardized(NUMPY, kept)[0])
    given[np.isnan(kept)] = math.nan
    both = np.concatenate([given, (z - shape.center[:, None]) / spreads[:, None]])
    floor = _normal_limits(int(good.sum()), p, 1 if fit.independent else p)
    for turn, share in enumerate((_FIRST_END, _END, _END)):
        low, high = np.fmax(_ends(both[:, good], share), floor)[:, :, None]
        ratios = np.fmax.reduce(np.maximum(-both / low, both / high), axis=0, initial=0.0)
        before, good = good, ratios < 1
        if turn and not np.count_nonzero(before != good):
            break
    limits = np.array([low[:p, 0], high[:p, 0], low[p:, 0], high[p:, 0]])
    return Residuals(fit.without(~good), spreads, limits), good


def _ends(values: Floats, share: float) -> Floats:
    """Limits below and above for each row, from the point with a share of its values beyond."""
    ordered, n = np.sort(values), (values == values).sum(axis=1)
    outer = np.minimum(np.maximum(share * n, _FEWEST_BEYOND), abs(n - 1) // 2).astype(int)
    ranks = np.array([outer, np.minimum(10 * (outer + 1), _ONE_SIGMA * n).astype(int)])
    each = np.arange(len(values))
    points, inner = np.array([-ordered[each, ranks], ordered[each, n - 1 - ranks]]).swapaxes(0, 1)
    shares = (ranks + 1) / (n + 1)
    limits = REACH * np.maximum(shares[0] / _END, 1) ** _EXTRAPOLATED * points
    if share > _END:
        return cast(Floats, limits)
    normal = NUMPY.normal_quantile(shares)
    return cast(
        Floats, limits * np.fmin(np.fmax(points / inner * normal[1] / normal[0], 1), _HEAVIEST)
    )


def _normal_limits(size: int, p: int, fitted: int) -> Floats:
    """For normal columns whose shape was estimated on so many rows: given their row, then alone."""
    limits = [
        student_upper(dof, TAIL / (4 * p)) * math.sqrt((size + 1) / dof)
        for dof in (max(size - fitted, 1), max(size - 1, 1))
    ]
    return cast(Floats, np.array(limits).repeat(p) * (1 + min(_SHORT / size, _SHORTEST)))
