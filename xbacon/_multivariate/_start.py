"""The first subset."""

from functools import partial

from xbacon._backend import Array, Backend, Host, host
from xbacon._engine._method import Ranking
from xbacon._engine._quantiles import quantiles
from xbacon._engine._shape import Shape
from xbacon._engine._subset import Subset, nearest
from xbacon._engine._transform import Constant, Transform
from xbacon._multivariate._mahalanobis import Mahalanobis
from xbacon._rows import Column


def first_subset(method: Mahalanobis) -> tuple[Subset, Ranking, Shape | None]:
    """The subset, the ranking that it starts, and the shape of all rows if that was needed.

    Columns that are redundant in all rows lower the method's rank, and play no part.
    """
    rows, rule = method.rows, method.rule

    def start(keys: Column) -> Subset:
        return nearest(rows, keys, rule.start_size(rows.n, method.rank))[0]

    if rule.start == "mahalanobis":
        overall = method.overall()
        method.rank, ranking = overall.rank, partial(method.distances, overall)
        return start(ranking()), ranking, overall

    median = quantiles(rows, [0.5])[0]
    units = half_spreads(method, median) if rule.start == "scaled" else None
    ranking = partial(_from_median, method, median, units, host.zeros(rows.p, bool))
    subset = start(keys := ranking())
    if not method.estimate(subset).singular:
        return subset, ranking, None
    overall = method.overall()
    if overall.singular:
        method.rank = overall.rank
        ranking = partial(_from_median, method, median, units, overall.dependent)
        return start(ranking()), ranking, overall
    return subset, lambda: keys, overall  # the subset is about to grow in their order


def half_spreads(method: Mahalanobis, median: Host) -> Host:
    """How far the nearer quartile is from each median. Outliers on one side cannot move that."""
    spreads = host.full(len(median), host.inf)
    for share in (0.25, 0.02):  # where both quartiles are the median, farther points serve
        sides = abs(quantiles(method.rows, [share, 1 - share]) - median)
        nearer = host.where(sides > 0, sides, host.inf).min(axis=0)
        if (spreads := host.where(spreads < host.inf, spreads, nearer)).max() < host.inf:
            break
    return host.where(spreads < host.inf, spreads, method.scales.scale)


def _from_median(method: Mahalanobis, median: Host, units: Host | None, ignored: Host) -> Column:
    """Squared Euclidean distances, in the given units or else in one for all columns."""
    scales = method.scales
    # The step in a column of two values may be a code such as 1e36, and so is a poor unit.
    varied = scales.scale[(scales.levels == 3) & ~ignored]
    unit = scales.units(
        varied.max(keepdims=True) if varied.size else scales.scale.min(keepdims=True)
    )
    unit, factors = unit if units is None else units, None
    if unit is not None or ignored.any():
        factors = host.where(ignored, 0.0, 1.0 if unit is None else 1 / unit)
    transform = Transform(median, factors)
    if method.rows.gaps:
        counted = Constant(1.0 - ignored)
        return method.rows.apply(partial(_mean_square, transform=transform, counted=counted))
    return method.rows.measure(partial(_square, transform=transform))


def _square(be: Backend, x: Array, *, transform: Transform) -> Array:
    squares = transform.squared(be, x)
    return squares if transform.matrix is None else be.nan_to_inf(squares)


def _mean_square(be: Backend, x: Array, *, transform: Transform, counted: Constant) -> Array:
    """Over the observed cells. It ranks rows as the squared distance times p/q does."""
    gaps = be.xp.isnan(x)
    squares = be.squared_norms(be.zeroed(transform(be, x), gaps))
    return be.nan_to_inf(squares / be.product(be.cast(~gaps, x.dtype), counted.on(be, x.dtype)))
