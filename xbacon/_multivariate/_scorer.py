"""Distances and their parts for a block of any rows, in either precision."""

from typing import Any

from xbacon._backend import Array, Backend, DType, host
from xbacon._engine._shape import Shape, rounding_noise
from xbacon._engine._transform import Constant
from xbacon._multivariate._marginals import Marginals, softness


class Scorer:
    """`bits` is the precision of the fit. With a `tail` probability, rows may have gaps."""

    def __init__(self, shape: Shape, bits: int, tail: float | None) -> None:
        self.shape, self.bits, self.tail = shape, bits, tail
        self._single = shape if bits == 32 or not shape.singular else None
        self._marginals: dict[tuple[Shape, DType], Marginals] = {}
        self._dependent = Constant(shape.dependent.astype(float))

    def __reduce__(self) -> tuple[Any, ...]:
        return Scorer, (self.shape, self.bits, self.tail)

    def distances(self, be: Backend, x: Array, *, careful: bool = False) -> Array:
        """Never NaN: a row that cannot be measured is infinitely far."""
        shape, xp = self._shape_for(be, x), be.xp
        if self.tail is None or (be.compacts and not xp.any(xp.isnan(x))):
            return shape.transform.distances(be, x, careful=careful)
        marginals = self._marginals_for(be, shape)
        distances = marginals.distances(be, x, careful=careful)
        if marginals.faithful:
            return distances
        complete = shape.transform.distances(be, x, careful=careful)
        return xp.where(xp.any(xp.isnan(x), axis=1), distances, complete)

    def flags(self, be: Backend, x: Array, *, cutoff: float) -> Array:
        """Whether each row reaches the cutoff."""
        return self.distances(be, x) >= cutoff

    def contributions(self, be: Backend, x: Array) -> Array:
        """(x − μ)ⱼ·(Σ⁻¹(x − μ))ⱼ. Cells that make a row unmeasurable get infinity, its others 0."""
        shape, xp = self._shape_for(be, x), be.xp
        bad = ~xp.isfinite(x)
        if self.tail is None:
            parts = self._parts(be, shape, x)
        else:
            marginals, gaps = self._marginals_for(be, shape), xp.isnan(x)
            bad = xp.isinf(x) | xp.all(gaps, axis=1, keepdims=True)
            parts = xp.where(
                xp.any(gaps, axis=1, keepdims=True),
                be.cast(self._parts_with_gaps(be, marginals, x), x.dtype),
                self._parts(be, shape, x),
            )
        parts = xp.where(xp.any(bad, axis=1, keepdims=True), 0.0, be.nan_to_inf(parts))
        return xp.where(bad, host.inf, parts)

    def _parts(self, be: Backend, shape: Shape, x: Array) -> Array:
        z, matrix = shape.transform.centered(be, x)
        return self._split(be, z, matrix)

    def _parts_with_gaps(self, be: Backend, marginals: Marginals, x: Array) -> Array:
        z, gaps, _ = marginals.filled(be, x)
        parts = self._split(be, *marginals.whiten.centered(be, z))
        return be.xp.where(gaps, 0.0, parts) * marginals.ratios(be, gaps)[:, None]

    def _split(self, be: Backend, z: Array, whitening: Array) -> Array:
        white = z @ whitening
        if self.shape.singular:  # on the flat, rounding would show as huge parts that cancel
            white = be.xp.where(be.xp.abs(white) < self._dependent.on(be, z.dtype), 0.0, white)
        return z * (white @ whitening.T)

    def _shape_for(self, be: Backend, x: Array) -> Shape:
        if self._single is self.shape or x.dtype != be.xp.float32:
            return self.shape
        if self._single is None:  # float32 rows cannot keep a relation to float64's digits
            shape = self.shape
            self._single = shape.loosened(rounding_noise(shape.center, shape.spread, 2.0**-23))
        return self._single

    def _marginals_for(self, be: Backend, shape: Shape) -> Marginals:
        key = shape, softness(be)
        if key not in self._marginals:
            self._marginals[key] = Marginals(*key, self.tail)
        return self._marginals[key]
