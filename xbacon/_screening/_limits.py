"""How far each column's cells may deviate: no less than normal ones, and more if good ones do."""

import math

from xbacon._backend import Array, Host, host, student_upper
from xbacon._engine._selection import select_by_sorting
from xbacon._engine._shape import Shape
from xbacon._engine._subset import Subset
from xbacon._rows import Rows
from xbacon._screening._cells import LIMIT, Cells
from xbacon._screening._cloud import TAIL

_END = 0.005  # the share of the good rows beyond the point that a limit is measured from
_REACH = 2.0  # a limit lies this many times as far out: at 5.2 in a normal column
_ROW_TAIL = (
    0.005  # the share of rows that a Pareto tail of their distances may put beyond the limit
)


def calibrated_cells(rows: Rows, shape: Shape, spreads: Host, subset: Subset) -> Cells:
    """Limits from the rows of the subset, and then from the rows that those limits pass."""
    be, xp, p = rows.be, rows.be.xp, rows.p
    cells, good = Cells(shape, spreads, host.ones((4, p))), subset.mask
    both = rows.apply(
        lambda be, z: xp.concat(cells.deviations(be, be.transposed(z))[:2]).T, width=2 * p
    )
    gaps = xp.concat([xp.isnan(rows.x)] * 2, axis=1)
    for _ in range(2):
        low, high = _quantiles(
            rows, xp.where(gaps | ~good[:, None], math.nan, both), [_END, 1 - _END]
        )
        ends = host.array([-low[:p], high[:p], -low[p:], high[p:]])
        limits = host.fmax(_REACH * ends, normal_limits(subset.size, p))
        distances = Cells(shape, spreads, limits).worst(be, both[:, :p].T, both[:, p:].T, None)
        median, shoulder = _quantiles(
            rows, xp.where(good, distances, math.nan)[:, None], [0.5, 0.9]
        )[:, 0]
        widening = max(1.0, _pareto_limit(median, shoulder) / LIMIT)
        good = distances < LIMIT * widening
    return Cells(shape, spreads, limits * widening)


def normal_limits(size: int, p: int) -> Host:
    """The four limits for normal columns whose shape was estimated on so many rows."""
    limits = []
    for dof in (max(size - p, 1), max(size - 1, 1)):
        limits += [student_upper(dof, TAIL / (4 * p)) * math.sqrt((size + 1) / dof)] * 2
    return host.array(limits)[:, None]


def _pareto_limit(median: float, shoulder: float) -> float:
    """Many columns that are each a little off can add up to many rows. This stops that."""
    ratio = shoulder / max(median, shoulder / 4) if shoulder > 0 else 1.0
    return float(shoulder * ratio ** (math.log(0.1 / _ROW_TAIL) / math.log(0.5 / 0.1)))


def _quantiles(rows: Rows, values: Array, shares: list[float]) -> Host:
    """Of each column, passing over NaN. False alarms count rows, so there are no weights."""
    table = rows.but(x=values, weights=None, gaps=True)
    return select_by_sorting(table, host.array(shares)[:, None] * table.observed_weights())
