"""Step 3: the subset grows by a row at a time, each time to the rows of smallest t.

Those rows lie almost on the last plane, so the plane hardly moves, and most steps can be made on a
shortlist. A step there counts only if a bound proves that no other row would have been chosen.
"""

import math
from functools import partial

from xbacon._backend import Array
from xbacon._engine._method import Ranking
from xbacon._engine._subset import Subset, nearest
from xbacon._regression import _passes
from xbacon._regression._least_squares import LeastSquares, SubsetPlane
from xbacon._regression._plane import Plane
from xbacon._rows import Excerpt, Out, Part

_SPARE = 12  # rows on a shortlist, for each row of the last subset


def grow(
    method: LeastSquares, subset: Subset, ranking: Ranking, sizes: range
) -> tuple[Subset, Ranking]:
    """The subset after a step to each size, and the ranking that it starts."""
    length = max(_SPARE * sizes[-1], 2000)
    while sizes:
        given = subset.size
        subset, fit = method.regular(subset, ranking)
        if subset.size > given:  # steps to sizes that its rank has taken it past would repeat
            sizes = sizes[min(max(subset.size + 1 - sizes[0], 0), len(sizes) - 1) :]
        steps = 0
        if method.bounds_leverage(fit) and subset.size < length < method.rows.n // 2:
            steps, subset, fit = _on_shortlist(method, fit, sizes, length)
        if not steps:
            steps, subset = 1, nearest(method.rows, method.distances(fit), sizes[0])[0]
        ranking, sizes = partial(method.distances, fit), sizes[steps:]
    return subset, ranking


def _on_shortlist(
    method: LeastSquares, first: SubsetPlane, sizes: range, length: int
) -> tuple[int, Subset, SubsetPlane]:
    """As many steps as can be proved: their number, the last subset, and the fit that chose it."""
    rows, mean_weight = method.rows, method.rows.total_weight / method.rows.n
    columns = rows.y, first.subset.mask, method.known_distances
    keys = method.regressors.map(
        _closeness, *columns, out=Out.VALUE, plane=first.plane, mean_weight=mean_weight
    )
    shortlist, bar = nearest(rows, keys, length)
    excerpt = Excerpt(rows, shortlist.mask)
    local = method.on(excerpt.rows)
    fit = SubsetPlane(first.plane, Subset(excerpt.inward(first.subset.mask), first.subset.size))

    proved: tuple[Subset, SubsetPlane] | None = None
    for size in sizes:
        subset, last = nearest(excerpt.rows, local.distances(fit), size)
        if not last < _least_t_elsewhere(method, first.plane, fit.plane, bar, mean_weight):
            break
        proved, fit = (subset, fit), local.estimate(subset)
        if not method.bounds_leverage(fit):
            break
    if proved is None:
        return 0, first.subset, first
    subset, fit = proved
    chosen, chooser = (Subset(excerpt.outward(s.mask), s.size) for s in (subset, fit.subset))
    return sizes.index(subset.size) + 1, chosen, SubsetPlane(fit.plane, chooser)


def _closeness(
    part: Part, y: Array, inside: Array, known: Array, *, plane: Plane, mean_weight: float
) -> Array:
    """|e| / (u·(1 + known)), where u² = max(1, w / mean w). The subset's own rows get 0."""
    xp, weights = part.xp, part.weights
    keys = xp.abs(_passes.residuals(part, y, plane=plane)) / (1 + known)
    if weights is not None:
        keys /= part.be.cast(xp.sqrt(xp.maximum(weights / mean_weight, 1.0)), part.dtype)
    return xp.where(inside, 0.0, part.be.nan_to_inf(keys))


def _least_t_elsewhere(
    method: LeastSquares, first: Plane, plane: Plane, bar: float, mean_weight: float
) -> float:
    """A lower bound on t under `plane`, for rows whose closeness to `first` is at least `bar`.

    The two planes differ at a row by at most moved·(1 + known), and
    √(1 + h) ≤ 1 + u·ρ·(1 + shift + most·known), where ρ² = mean w / Σw.
    """
    design, (most, shift) = method.known_design, method.leverage_drift(plane)
    levels = [
        p.shape.center[-1] + (design.center - p.shape.center[:-1]) @ p.slopes
        for p in (first, plane)
    ]
    moved = max(
        abs(levels[1] - levels[0]), math.hypot(*(design.root @ (plane.slopes - first.slopes)))
    )
    magnitude = abs(levels[0]) + abs(first.slopes) @ (
        abs(design.center) + abs(design.root).sum(axis=0)
    )
    rho = math.sqrt(mean_weight / plane.weight)
    room = max(1 + rho * (1 + shift), rho * most)
    return float(0.99 * bar - moved - 4 * method.rows.eps * magnitude) / (plane.scale * room)
