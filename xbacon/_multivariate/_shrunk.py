"""BACON with a shrunk covariance, which exists for any number of columns.

The subset keeps one size, as in the regularized MCD of Boudt and others. A cutoff that was fitted
in each round would let it grow into a cluster of outliers.
"""

import math
from functools import cached_property

from xbacon._backend import Array, Host, chi2_upper, host
from xbacon._engine._moments import divisor, shifted_root
from xbacon._engine._rule import Rule, kept_variance
from xbacon._engine._shape import Shape
from xbacon._engine._subset import Subset, changes, nearest
from xbacon._engine._transform import Transform
from xbacon._multivariate._complete import Complete
from xbacon._multivariate._left_out import left_out
from xbacon._multivariate._start import half_spreads
from xbacon._rows import Column, Part, Rows, add

_SHARE = 0.6
"""Of the rows, in the subset. At 0.75 it flagged 4% of the ODDS tables' good rows, not 2.5%."""
_REST = 0.01  # a subset of which a smaller share changes has come to rest
_NO_VARIANCE = 1e-20  # in the scaled units: the subset holds copies of one row
_WINSOR = 2.2
"""Where deviations are clipped for a column's scale, in distances to the nearer quartile. That is
1.5 standard deviations. From 1.5 to 3.6 the ranking of real tables is as good."""


class Shrunk(Complete):
    """(1 − λ)·S + λ·(tr S / p)·I, for the covariance S of the scaled columns."""

    def __init__(self, rows: Rows, rule: Rule) -> None:
        super().__init__(rows, rule)
        self.weight = float(
            rows.p / (rows.p + self.half * rows.efficiency)
            if rule.shrinkage == "auto"
            else rule.shrinkage or 0.0
        )
        """λ."""
        self._inflation = 1 / float(kept_variance(rows.p, chi2_upper(rows.p, 1 - _SHARE)))
        self._volume = math.inf
        self._held_out: tuple[Shape, Column] | None = None

    @property
    def half(self) -> int:
        share = math.ceil(_SHARE * self.rows.n)
        return share if self.rule.shrinkage else max(share, super().half)

    @cached_property
    def units(self) -> Host:
        """Each column's winsorized standard deviation about its median.

        Unlike the MAD, it is not 0 for a column that is mostly 0, such as a pixel at the edge.
        """
        rows, median = self.rows, self.median()
        reach = _WINSOR * half_spreads(self, median)
        squares = rows.sum(_clipped_squares, standardize=Transform(median, 1 / reach))[0]
        units = reach * host.sqrt(squares / rows.total_weight)
        rounding = 64 * rows.rounding * abs(median)  # which must not pass for variation
        return host.maximum(host.where(units > 0, units, self.scales.scale), rounding)

    def from_median(self) -> Column:
        """The Euclidean distances from the median, in those units."""
        return self.rows.measure(Transform(self.median(), 1 / self.units).distances)

    def start(self) -> Subset:
        """The first subset."""
        return nearest(self.rows, self.from_median(), self.half)[0]

    def estimate(self, subset: Subset) -> Shape:
        self._subset = subset
        center, covariance = self._moments.in_units(subset, self.units)
        mean = covariance.trace() / len(center)
        if not (self.weight and _NO_VARIANCE < mean < math.inf):
            shape = self._moments.shape(subset)  # which judges the rank
            return Shape(shape.center, shape.root * math.sqrt(self._inflation), shape.dependent)
        covariance *= 1 - self.weight
        covariance += host.diag(host.full(len(center), self.weight * mean))
        root = shifted_root(covariance, self.rows.eps * covariance.diagonal())[0]
        return Shape(center, root * (self.units * math.sqrt(self._inflation)))

    def held_out(self, estimate: Shape, subset: Subset) -> Column:
        if self._held_out is None or self._held_out[0] is not estimate:
            rows, total, subset = self.rows, self._moments.weight, self._subset
            count = divisor(total, subset.size, rows.weight_unit, ddof=1)
            factor = self._inflation * (1 - self.weight) / count
            distances = left_out(rows, self.distances(estimate), subset, total, factor)
            self._held_out = estimate, distances
        return self._held_out[1]

    def cutoff(self, estimate: Shape, size: int) -> float:
        """The distance of the last row of the next subset."""
        self._next, last = nearest(self.rows, self.held_out(estimate, self._subset), self.half)
        return last

    def select(self, estimate: Shape, cutoff: float, before: Subset) -> tuple[Subset, bool]:
        """The subset rests when few rows change, or when changing them has not made it tighter."""
        volume, earlier = float(host.log(estimate.root.diagonal()).sum()), self._volume
        self._volume = volume
        changed = changes(self.rows, self._next, before)
        return self._next, changed <= 2 * _REST * self.half or volume >= earlier


def _clipped_squares(part: Part, *, standardize: Transform) -> list[Array]:
    be, sums = part.be, []
    for x, w in part.members(part.usable):
        z = standardize(be, x)
        z *= z
        z = be.xp.where(z < 1, z, 1.0)  # and so for the NaN of a row of weight 0
        ones = be.xp.ones_like(z[:, 0]) if w is None else be.cast(w, z.dtype)
        sums.append([be.widen(be.product(ones, z))])
    return add(sums) or [0.0]
