"""The further steps of a screening in time, on some stretches of its series."""

import math
from collections.abc import Sequence
from dataclasses import replace

from xbacon._backend import NUMPY, Host, host, to_host
from xbacon._screening._circles import opened, wrapped
from xbacon._screening._curves import LOGARITHM, Curve, Curves
from xbacon._screening._learn import fit_scorer
from xbacon._screening._neighbours import Course, Stretch
from xbacon._screening._sample import Sample
from xbacon._screening._scorer import ScreenScorer
from xbacon._screening._seasons import Season, cycles_for, fit_seasons, typical_size
from xbacon._screening._series import Neighbourhood, SeriesScorer, standardized
from xbacon._screening._timeline import Piece, Timeline
from xbacon._screening._treatments import POWERS, Powers

_ROWS, _STRETCHES = 1 << 14, 64  # that are learnt from
_TRIED = (LOGARITHM, 0.5, 1.0)
_RIDGE = 0.1
_ENDS, _FEW_ENDS = (
    1.4,
    20,
)  # times as large as inside are residuals at the ends, until so many are seen


def learn_series(
    rows: ScreenScorer, timeline: Timeline, count: int, powers: Powers
) -> SeriesScorer:
    """`rows` is the screening without regard to time, and `count` the number of series."""
    piece, joined = _stretches(timeline)
    step = _usual_step(host.diff(piece.times)[joined[1:]])
    origin = float(host.nanmin(piece.times))
    stretch = Stretch(piece.series, (piece.times - origin) / step)
    x = piece.x.T.copy()
    if (mute := rows.rules.mute(NUMPY, x)) is not None:
        x[mute] = math.nan
    x[host.isinf(x)] = math.nan

    # Each column's curve and seasons are those under which it changes least from row to row.
    circles, p = rows.curves.circles, len(x)
    line = x if circles is None else opened(host, x, *circles[:, :, None])
    periods = host.full(p, math.nan) if circles is None else circles[0]
    near = joined & (host.diff(stretch.steps, prepend=0) < 3.5)
    moving = [
        _smoothest(line[j], near, stretch, powers[j], periods[j], cycles_for(step), count)
        for j in range(p)
    ]
    curves = Curves([curve for curve, *_ in moving], circles)
    slopes, reaches, units = host.array([_sizes(changes) for *_, changes in moving]).T
    z = curves.of_rows(NUMPY, x.T)
    grains = host.nan_to_num(rows.rules.grains)[:, None]
    floors = _row_medians(abs(curves.of_rows(NUMPY, (x + grains).T) - z)) / 4
    units = host.fmax(host.fmax(units, floors), 1e-6 * _row_medians(abs(z)) + 1e-12)
    course = Course(
        slopes,
        reaches,
        units,
        host.nan_to_num(floors),
        host.ones(p),
        host.ones(p),
        periods * curves.table[1],
    )
    neighbourhood = Neighbourhood(
        curves, course, _joined([own for _, own, _ in moving]), origin, step
    )

    for _ in range(2):
        neighbourhood = replace(neighbourhood, course=_refined(neighbourhood, piece, rows, z))
    found = neighbourhood.standoff(piece, rows)
    r = host.where(host.isnan(found.residuals + x), math.nan, standardized(NUMPY, found))
    r[:, ~(joined | host.roll(joined, -1))] = math.nan

    # They are screened as the values were. An event may take several of them far out together.
    weights = (
        None if timeline.rows.weights is None else to_host(timeline.rows.weights)[piece.positions]
    )
    r = r if weights is None else host.where(weights > 0, r, math.nan)
    rules = replace(rows.rules, identities=())
    moves = _moves(Sample(x, None, None, 0.0), r, curves, replace(rows, rules=rules))
    smooth = _row_medians(abs(z - _row_medians(z)[:, None])) / units
    return SeriesScorer(_lenient(rows, smooth), moves, neighbourhood)


def _refined(neighbourhood: Neighbourhood, piece: Piece, rows: ScreenScorer, z: Host) -> Course:
    """The course, with its units, its ends and its trust measured on the residuals."""
    course = replace(neighbourhood.course, trusts=host.ones(len(z)))
    found = replace(neighbourhood, course=course).standoff(piece, rows)
    sizes, at_end = abs(z - found.centers), found.one_sided
    inner, outer = (
        _row_medians(host.where(m, sizes / found.spreads, math.nan), 0.75)
        for m in (~at_end, at_end)
    )
    seen = (at_end & (sizes == sizes)).sum(axis=1)
    ends = host.nan_to_num((course.ends * outer / inner).clip(1, 10), nan=_ENDS)
    ends = (seen * ends + _FEW_ENDS * _ENDS) / (seen + _FEW_ENDS)

    # How well a local spread foretells a cell's own residual: the slope of their logarithms.
    known = ~at_end & host.isfinite(sizes)
    own = host.log((sizes + course.floors[:, None]) / course.units[:, None] + 0.25).clip(max=4)
    local = host.where(known, host.log(found.spreads), 0.0)
    local = host.where(known, local - (local.sum(axis=1) / known.sum(axis=1))[:, None], 0.0)
    slopes = (local * host.where(known, own, 0.0)).sum(axis=1) / (local * local).sum(axis=1)
    usual = host.nan_to_num(_row_medians(host.where(known, sizes, math.nan), 0.75))
    units = host.fmax(host.fmax(usual / 1.15, course.units / 10), course.floors)
    return replace(
        course, units=units, ends=ends, trusts=host.nan_to_num(slopes, nan=1.0).clip(0.3, 1)
    )


def _moves(sample: Sample, r: Host, curves: Curves, rows: ScreenScorer) -> ScreenScorer:
    if (r == r).any(axis=0).sum() < len(r) + 2:
        r = host.zeros(r.shape)
    moves = fit_scorer(sample, r, curves, host.full(len(r), _RIDGE), rows.rules, lambda _: None)[0]
    return replace(moves, cells=moves.cells.widened(1, 3), bounds=rows.bounds)


def _lenient(rows: ScreenScorer, smooth: Host) -> ScreenScorer:
    """Wider limits for the columns that time explains, since a trend takes them out of any range.

    `smooth` is each column's spread over its usual change. A batch stays as plain as it was.
    """
    factors = host.where(host.isnan(rows.rules.batches), host.fmax(smooth, 1).clip(max=4), 1)
    return replace(rows, cells=rows.cells.widened(factors**0.25, factors))


def _stretches(timeline: Timeline) -> tuple[Piece, Host]:
    """Rows to learn from, and whether each follows the one before it in its series."""
    at = host.arange(n := len(timeline.series))
    if n > 2 * _ROWS:
        starts = host.linspace(0, n - _ROWS // _STRETCHES, _STRETCHES).astype(int)
        at = (starts[:, None] + host.arange(_ROWS // _STRETCHES)).ravel()
    piece = timeline.on_host(at)
    return piece, host.append(False, (host.diff(at) == 1) & (host.diff(piece.series) == 0))


def _usual_step(gaps: Host) -> float:
    """The mean of those near the median, which is right for months too."""
    if not len(gaps := gaps[gaps > 0]):
        return 1.0
    middle = host.sort(gaps)[len(gaps) // 2]
    return float(gaps[abs(gaps - middle) < 0.2 * middle].mean())


def _smoothest(
    x: Host,
    near: Host,
    stretch: Stretch,
    powers: Sequence[float] | None,
    period: float,
    cycles: list[int],
    count: int,
) -> tuple[Curve, dict[int, Host], Host]:
    """One column's curve, its seasons, and the changes that they leave."""
    known = host.sort(x[x == x])
    positive, size = known[known > 0], float(abs(known).mean()) if len(known) else 0.0
    candidates = [Curve(0.0, 1 / (size or 1.0))]
    if powers and len(positive) > 0.9 * len(known) and (known < 0).sum() <= 0.02 * len(known) + 1:
        middle, low = positive[len(positive) // 2], positive[len(positive) // 100]
        zeros = (known == 0).sum() > 0.01 * len(known) + 1
        floor = low / middle / (1 if zeros else 100)
        curve = Curve(0.0, 1 / middle, signed=0.0, floor=floor, knee=floor, top=1e30)
        candidates = [curve._replace(power=p) for p in (_TRIED if powers == POWERS else powers)]
    best: tuple[float, Curve, dict[int, Host], Host] | None = None
    for curve in candidates:
        z, nudged = Curves([curve] * 2).of_rows(NUMPY, host.c_[x, x * (1 + 1e-6)])
        changes = wrapped(host, z - host.roll(z, 1), host.array(period * curve.scale))
        seasons, changes = fit_seasons(host.where(near, changes, math.nan), stretch, cycles, count)
        slopes = ((nudged - z) / x)[x > 0] if len(candidates) > 1 else host.ones(1)
        size = typical_size(changes[changes == changes]) / host.exp(
            host.log(slopes.clip(1e-300)).mean()
        )
        if best is None or size < 0.98 * best[0]:
            best = size, curve, seasons, changes
    assert best is not None
    return best[1:]


def _sizes(changes: Host) -> tuple[float, float, float]:
    """The usual change, how far from it a change counts in full, and the usual distance from it."""
    if not len(known := host.sort(changes[changes == changes])):
        return 0.0, 1.0, 1.0
    slope = float(known[len(known) // 2])
    sizes = host.sort(abs(known - slope))
    usual = sizes[len(sizes) // 2]
    return slope, 2 * sizes[len(sizes) * 9 // 10], max(usual, sizes[len(sizes) * 9 // 10] / 4)


def _row_medians(values: Host, share: float = 0.5) -> Host:
    ranks = (share * (values == values).sum(axis=1)).astype(int)
    return host.sort(values)[host.arange(len(values)), ranks]


def _joined(columns: list[dict[int, Host]]) -> tuple[Season, ...]:
    """The columns' offsets, as a table for each cycle."""
    seasons = []
    for cycle in sorted({cycle for own in columns for cycle in own}):
        tables = [own.get(cycle, host.zeros((1, cycle))) for own in columns]
        shape = max(map(len, tables)), cycle
        seasons.append(
            Season(cycle, host.stack([host.broadcast_to(t, shape) for t in tables], axis=2))
        )
    return tuple(seasons)
