"""Regression as a method for BACON's iteration: the distance of a row is its discrepancy t."""

import copy
import math
from functools import partial
from typing import Any

from xbacon._backend import Array, host, student_upper
from xbacon._engine._drift import drift, worth_skipping
from xbacon._engine._method import Method, Ranking
from xbacon._engine._moments import Moments, divisor
from xbacon._engine._scales import Scales
from xbacon._engine._shape import Shape
from xbacon._engine._subset import Subset, nearest, usable
from xbacon._engine._transform import Transform
from xbacon._regression import _passes
from xbacon._regression._plane import Plane
from xbacon._rows import Column, Out, Part, Rows


class SubsetPlane:
    """A plane, with the subset that it was fitted on."""

    def __init__(self, plane: Plane, subset: Subset) -> None:
        self.plane, self.subset, self.rank = plane, subset, plane.rank


class LeastSquares(Method[SubsetPlane]):
    """The rows hold the regressors and then y. `first` is a large subset of sound rows."""

    def __init__(
        self, rows: Rows, scales: Scales, first: Subset, intercept: bool, alpha: float
    ) -> None:
        self.rows, self._intercept, self._alpha = rows, intercept, alpha
        self.regressors = rows.with_columns(range(rows.p - 1), response=False)
        self._moments = Moments(rows, scales, ddof=0, centered=intercept)
        self.rank = rows.p - 1 + intercept
        self.redundant = host.zeros(rows.p - 1, bool)
        """The regressors that are functions of the others in all rows."""
        shape = self._moments.shape(first)
        if shape.dependent[:-1].any():
            overall = Moments(rows, scales, ddof=0, centered=intercept).overall(self.half)
            self.redundant = overall.dependent[:-1]
            self.rank -= int(self.redundant.sum())
        self._scales = scales
        self.known_design = _design(shape)
        self.known_distances: Column | None = None
        """The regressors' distances under `known_design`. They bound every later leverage."""
        if worth_skipping(rows):
            self.known_distances = self.regressors.apply(self.known_design.transform.distances)

    def on(self, rows: Rows) -> "LeastSquares":
        """The same method on some of the rows."""
        other = copy.copy(self)
        other.rows, other.known_distances = rows, None
        other.regressors = rows.with_columns(range(rows.p - 1), response=False)
        other._moments = Moments(rows, self._scales, ddof=0, centered=self._intercept)
        return other

    def estimate(self, subset: Subset, *, precise: bool = False) -> SubsetPlane:
        shape = self._moments.shape(subset, precise=precise)
        weight, k = self._moments.weight, int((~shape.dependent[:-1]).sum()) + self._intercept
        count = divisor(weight, subset.size, self.rows.weight_unit, k)
        left_out = shape.dependent[:-1] if precise else self.redundant
        return SubsetPlane(
            Plane(shape, self._intercept, left_out, weight, count, subset.size), subset
        )

    def cutoff(self, estimate: SubsetPlane, size: int) -> float:
        return student_upper(max(size - estimate.plane.k, 1), self._alpha / (2 * (size + 1)))

    def distances(self, estimate: SubsetPlane) -> Column:
        columns = self.rows.y, estimate.subset.mask
        return self.regressors.map(
            _passes.discrepancies, *columns, out=Out.VALUE, plane=estimate.plane
        )

    def select(self, estimate: SubsetPlane, cutoff: float) -> Column:
        plane = estimate.plane
        if self.bounds_leverage(estimate) and (bound := self.leverage_drift(plane))[0] < math.inf:
            screen = partial(_passes.screened, plane=plane, drift=bound, cutoff=cutoff)
            columns = self.rows.y, estimate.subset.mask, self.known_distances
            return usable(self.rows, self.regressors.map(screen, *columns, out=Out.FLAG))
        return super().select(estimate, cutoff)

    def bounds_leverage(self, estimate: SubsetPlane) -> bool:
        """Whether `leverage_drift` can stand in for the leverages."""
        regular = estimate.rank >= self.rank and not estimate.plane.exact
        return regular and self.known_distances is not None

    def leverage_drift(self, plane: Plane) -> tuple[float, float]:
        """Numbers such that a row's distance under the plane's design is ≤ most·known + shift."""
        return drift(self.known_design, _design(plane.shape), self.rows.eps)[1:]

    def regular(self, subset: Subset, ranking: Ranking) -> tuple[Subset, SubsetPlane]:
        """If h rows still cannot estimate a coefficient, add the nearest row that can."""
        subset, estimate = super().regular(subset, ranking)
        for _ in range(self.rank - estimate.plane.k):
            shape = estimate.plane.shape
            lacking = shape.dependent[:-1] & ~self.redundant
            off = Transform(shape.center[:-1], shape.whitening[:-1, :-1] * lacking)
            keys = self.regressors.map(_off_the_flat, ranking(), out=Out.VALUE, off=off)
            one, last = nearest(self.rows, keys, 1)
            if last == math.inf:
                break
            mask = self.rows.elementwise(_either, subset.mask, one.mask, out=Out.FLAG)
            subset = Subset(mask, self.rows.count(mask))
            estimate = self.estimate(subset)
        return subset, estimate


def _design(shape: Shape) -> Shape:
    return Shape(shape.center[:-1], shape.root[:-1, :-1])


def _off_the_flat(part: Part, ranking: Array, *, off: Transform) -> Array:
    return part.xp.where(part.per_row(off.squared) > 16, ranking, math.inf)


def _either(xp: Any, a: Array, b: Array) -> Array:
    return a | b
