"""How far each column's cells may deviate: no less than normal ones, and more if good ones do."""

import math

from xbacon._backend import NUMPY, Host, host, student_upper
from xbacon._screening._cells import LIMIT, Cells
from xbacon._screening._cloud import TAIL, Cloud
from xbacon._screening._treatments import RIDGE

_END = 0.003  # the share of the good rows beyond the point that a limit is measured from
_FIRST_END = 0.015  # the same while errors may still be among them
_FEWEST_BEYOND = 2  # so that no cell sets its own limit
_REACH = 2.2  # a limit lies this many times as far out: at 6 in a normal column
_HEAVIEST = 4.0  # and farther by as much as the tail outgrows a normal one, up to this
_ROW_TAIL = 0.003  # of the rows, which a Pareto tail of their distances may put beyond the limit
_SHORT = 40  # few rows cannot show a heavy tail, so n of them get limits wider by this over n


def gross_cells(z: Host) -> Host:
    """The cells that lie far beyond their column's shoulders, which errors hardly reach."""
    low, high = host.fmax(LIMIT, _ends(z, _FIRST_END))[:, :, None]
    return (z < -low) | (z > high)


def calibrated_cells(cloud: Cloud, z: Host, gross: Host) -> tuple[Cells, Host]:
    """The cells with their limits, and the rows that pass. The cloud was fitted without `gross`.

    The limits start tight, and are then measured on the rows that they pass.
    """
    p, good = len(z), cloud.members
    shape, kept = cloud.latest, host.where(gross, math.nan, z)
    # Taken alone, a column keeps only as much of its ridge as stops it from collapsing.
    spreads = host.sqrt(host.maximum(shape.spread**2 - host.maximum(cloud.ridge - 1, 0), RIDGE))
    given = cloud.left_out(Cells(shape, spreads, host.ones((4, p))).deviations(NUMPY, kept)[0])
    given[host.isnan(kept)] = math.nan
    both = host.concatenate([given, (z - shape.center[:, None]) / spreads[:, None]])
    floor = _normal_limits(int(good.sum()), p)
    # The worst of a few normal cells has a far lighter tail than a Pareto one would suggest.
    normal = NUMPY.normal_quantile(0.5 + host.array([0.5, 0.9]) ** (1 / p) / 2)
    overshoot = max(1.0, _pareto_limit(*normal) / LIMIT)
    for turn, share in enumerate((_FIRST_END, _END, _END)):
        low, high = host.fmax(_ends(both[:, good], share), floor)[:, :, None]
        ratios = host.fmax.reduce(host.maximum(-both / low, both / high), axis=0, initial=0.0)
        ordered = host.sort(ratios[good])
        middle, shoulder = ordered[len(ordered) // 2], ordered[int(0.9 * (len(ordered) - 1))]
        widening = max(1.0, _pareto_limit(middle, shoulder) / overshoot)
        before, good = good, ratios < widening
        if turn and not host.count_nonzero(before != good):
            break
    limits = host.array([low[:p, 0], high[:p, 0], low[p:, 0], high[p:, 0]])
    return Cells(cloud.without(~good), spreads, limits * widening), good


def _ends(values: Host, share: float) -> Host:
    """Limits below and above for each row, from the point with a share of its values beyond."""
    ordered, n = host.sort(values), (values == values).sum(axis=1)
    outer = host.minimum(host.maximum(share * n, _FEWEST_BEYOND), abs(n - 1) // 2).astype(int)
    ranks = host.array([outer, host.minimum(10 * (outer + 1), 0.16 * n).astype(int)])
    each = host.arange(len(values))
    points, shoulders = host.array([-ordered[each, ranks], ordered[each, n - 1 - ranks]]).swapaxes(
        0, 1
    )
    shares = (ranks + 1) / (n + 1)
    limits = _REACH * host.maximum(shares[0] / _END, 1) ** 0.1 * points
    if share > _END:
        return limits
    normal = NUMPY.normal_quantile(shares)
    return limits * host.fmin(host.fmax(points / shoulders * normal[1] / normal[0], 1), _HEAVIEST)


def _normal_limits(size: int, p: int) -> Host:
    """For normal columns whose shape was estimated on so many rows: given their row, then alone."""
    limits = [
        student_upper(dof, TAIL / (4 * p)) * math.sqrt((size + 1) / dof)
        for dof in (max(size - p, 1), max(size - 1, 1))
    ]
    return host.array(limits).repeat(p) * (1 + min(_SHORT / size, 2 / 3))


def _pareto_limit(median: float, shoulder: float) -> float:
    """Many columns that are each a little off can add up to many rows. This stops that."""
    ratio = shoulder / max(median, shoulder / 4) if shoulder > 0 else 1.0
    return float(shoulder * ratio ** (math.log(0.1 / _ROW_TAIL) / math.log(0.5 / 0.1)))
