"""The four steps of BACON regression (Billor, Hadi and Velleman's algorithms 4 and 5)."""

from collections.abc import Callable, Collection
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

from xbacon._backend import Array
from xbacon._engine._loop import Search
from xbacon._engine._messages import require_rows
from xbacon._engine._method import Ranking
from xbacon._engine._rule import Rule
from xbacon._engine._scales import Scales
from xbacon._engine._subset import Subset, nearest, usable
from xbacon._errors import Note
from xbacon._inputs import Labels
from xbacon._multivariate._nominate import nominate
from xbacon._multivariate._result import BaconResult, result_of
from xbacon._progress import Round
from xbacon._regression._growth import grow
from xbacon._regression._least_squares import LeastSquares
from xbacon._regression._plane import Plane
from xbacon._rows import Column, Out, Rows


@dataclass(frozen=True)
class RegressorOptions:
    """The regressors' names, and how they enter the search."""

    labels: Labels
    intercept: bool
    original: bool
    categorical: Collection[int] = ()


@dataclass(frozen=True)
class RegressionFit:
    """What the search found, in bare columns."""

    plane: Plane
    """Refitted on the final subset, to full accuracy."""
    subset: Subset
    discrepancies: Column
    cutoff: float
    leverage: BaconResult | None
    search: Search
    scales: Scales
    notes: list[Note]


def search(
    rows: Rows, design: RegressorOptions, rule: Rule, report: Callable[[Round], object]
) -> RegressionFit:
    """Run all four steps."""
    k = rows.p - 1 + design.intercept
    require_rows(rows, k + 2, f"A regression with {k} coefficient{'s' * (k > 1)}")
    scales = Scales(rows)
    if design.intercept:  # a constant beside the intercept changes nothing
        k -= int((scales.levels[:-1] == 1).sum())
    rule = replace(rule, collect=min(rule.collect, rows.n // k))

    leverage, subset, ranking = _by_regressors(rows, scales, design, rule)
    method = LeastSquares(rows, scales, subset, design.intercept, rule.alpha)
    k = method.rank
    if design.original and ranking is not None:
        subset = nearest(rows, ranking(), max(rule.collect * k, 1))[0]
    ranking = ranking or partial(method.distances, method.estimate(subset))

    sizes = range(k + 1, max(rule.collect * k, k + 1) + 1)
    subset, ranking = grow(method, subset, ranking, sizes)

    loop = Search(method, report, max_iter=rule.max_iter)
    estimate, cutoff, subset = loop.run(subset, ranking)
    method.known_distances = None  # frees the memory
    discrepancies = method.distances(estimate)
    plane = method.estimate(subset, precise=True).plane
    notes = list(loop.remarks(subset.size))
    return RegressionFit(
        plane=plane,
        subset=subset,
        discrepancies=discrepancies,
        cutoff=cutoff,
        leverage=leverage,
        search=loop,
        scales=scales,
        notes=notes,
    )


def _by_regressors(
    rows: Rows, scales: Scales, design: RegressorOptions, rule: Rule
) -> tuple[BaconResult | None, Subset, Ranking | None]:
    """Step 1. A column of one or two values has no far points, so it stays out like a category."""
    keep = [j for j in range(rows.p - 1) if scales.levels[j] == 3 and j not in design.categorical]
    # A y such as 1e300 would decide the first plane alone.
    reach = float(scales.limit * scales.scale[-1])
    sound = rows.over(rows.y).apply(
        partial(_within, center=float(scales.center[-1]), reach=reach), out=Out.FLAG
    )
    mask = usable(rows, sound)
    if rows.count(mask) <= (rows.n + rows.p) // 2:
        mask = usable(rows, rows.elementwise(_every, sound, out=Out.FLAG))
    if not keep:
        return None, Subset(mask, rows.count(mask)), None

    labels, regressors = design.labels.picked(keep), rows.with_columns(keep, response=False)
    found = nominate(regressors, rule, labels, lambda _: None)
    mask = usable(rows.but(usable=found.subset), mask)
    size = rows.count(mask)
    subset = Subset(mask, size) if size else Subset(found.subset, found.size)
    return result_of(found, regressors, rule, labels, gaps=False), subset, lambda: found.distances


def _within(be: Any, y: Array, *, center: float, reach: float) -> Array:
    return be.xp.abs(y[:, 0] - center) / reach < 1


def _every(xp: Any, mask: Array) -> Array:
    return mask | ~mask
