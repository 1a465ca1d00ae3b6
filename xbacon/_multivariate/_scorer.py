"""Distances and their parts for a block of any rows, in either precision."""

from typing import Any

from xbacon._backend import Array, Backend, DType, host
from xbacon._engine._shape import Shape, rounding_noise
from xbacon._engine._transform import Constant
from xbacon._multivariate._distance_law import DistanceLaw, law_tails
from xbacon._multivariate._marginals import Marginals, precision_of


def for_float32(shape: Shape) -> Shape:
    """The shape for rows in float32, which cannot keep a relation to float64's digits."""
    return shape.loosened(rounding_noise(shape.center, shape.spread, 2.0**-23))


def tail_chances(be: Backend, squares: Array, ranks: Array, sizes: Array, inside: Array) -> Array:
    """The chance of each squared distance, from an estimate on so many rows. 0 stands for unknown.

    Bartlett's logarithm turns the beta distribution of the rows `inside` that estimate, and the F
    of other rows, into χ².
    """
    xp, dof = be.xp, be.xp.where(ranks < 1, 1.0, ranks)
    outside = (sizes - dof / 2 - 1) * xp.log1p(squares * (sizes / (sizes * sizes - 1)))
    share = squares * (sizes / (sizes - 1) ** 2)
    within = (dof / 2 + 2 - sizes) * xp.log1p(-xp.where(share < 1, share, 1.0))
    values = xp.where(sizes > 0, xp.where(inside, within, outside), squares)
    tails = be.chi2_tail(dof, xp.where(values < 1e30, values, 1e30))
    return xp.where(xp.isnan(squares), squares, tails)


def with_unmeasurable(be: Backend, x: Array, parts: Array, *, gaps: bool) -> Array:
    """The contributions, with infinity for the cells that make a row unmeasurable, and 0 beside."""
    xp = be.xp
    bad = xp.isinf(x) | xp.all(xp.isnan(x), axis=1, keepdims=True) if gaps else ~xp.isfinite(x)
    parts = xp.where(xp.any(bad, axis=1, keepdims=True), 0.0, be.nan_to_inf(parts))
    return xp.where(bad, host.inf, parts)


class Scorer:
    """`bits` is the precision of the fit. With a `tail` probability, rows may have gaps.

    With a `law`, p-values come from that and not from normal theory.
    """

    def __init__(
        self, shape: Shape, bits: int, tail: float | None, law: DistanceLaw | None = None
    ) -> None:
        self.shape, self.bits, self.tail, self.law = shape, bits, tail, law
        self._single = shape if bits == 32 or not shape.singular else None
        self._marginals: dict[tuple[Shape, DType], Marginals] = {}
        self._dependent = Constant(shape.dependent)

    def __reduce__(self) -> tuple[Any, ...]:
        return Scorer, (self.shape, self.bits, self.tail, self.law)

    def distances(self, be: Backend, x: Array, *, careful: bool = False) -> Array:
        """Never NaN: a row that cannot be measured is infinitely far."""
        shape, xp = self._shape_for(be, x), be.xp
        if self.tail is None or (be.masks_are_cheap and not xp.any(xp.isnan(x))):
            return shape.transform.distances(be, x, careful=careful)
        return self._marginals_for(be, shape).distances(be, x, careful=careful)

    def ranks(self, be: Backend, x: Array) -> Array:
        """The rank of each row's observed cells, in a model that allows gaps."""
        marginals = self._marginals_for(be, self._shape_for(be, x))
        absorbed = marginals.filled(be, x).absorbed if self.shape.singular else None
        return be.cast(marginals.ranks(be, be.xp.isnan(x), absorbed), x.dtype)

    def p_values(self, be: Backend, x: Array, *, size: int | None) -> Array:
        """For rows that took no part in an estimate on `size` rows."""
        ranks = None if self.tail is None else self.ranks(be, x)
        return self.tails(be, self.distances(be, x), ranks, size, 0.0)

    def tails(
        self,
        be: Backend,
        distances: Array,
        ranks: Array | None,
        size: int | None,
        good_below: float,
    ) -> Array:
        """The chance of so great a distance. Rows below `good_below` took part in the estimate."""
        if self.law:
            return law_tails(be, distances, *self.law)
        xp, squares = be.xp, distances * distances
        if ranks is None:
            ranks = xp.full_like(distances, self.shape.rank)
        else:
            ratios = self._marginals_for(be, self.shape).ratios(be, ranks)
            squares = xp.where(ranks < 0, squares, squares / be.cast(ratios, squares.dtype))
        sizes = xp.full_like(distances, size if size and size > self.shape.rank + 2 else 0)
        return tail_chances(be, squares, ranks, sizes, distances < good_below)

    def flags(self, be: Backend, x: Array, *, cutoff: float) -> Array:
        """Whether each row reaches the cutoff."""
        return self.distances(be, x) >= cutoff

    def contributions(self, be: Backend, x: Array) -> Array:
        """(x − μ)ⱼ·(Σ⁻¹(x − μ))ⱼ. Cells that make a row unmeasurable get infinity, its others 0."""
        shape, xp = self._shape_for(be, x), be.xp
        if self.tail is None:
            parts = self._parts(be, shape, x)
        else:
            marginals, gaps = self._marginals_for(be, shape), xp.isnan(x)
            parts = xp.where(
                xp.any(gaps, axis=1, keepdims=True),
                be.cast(self._parts_with_gaps(be, marginals, x), x.dtype),
                self._parts(be, shape, x),
            )
        return with_unmeasurable(be, x, parts, gaps=self.tail is not None)

    def _parts(self, be: Backend, shape: Shape, x: Array) -> Array:
        z, matrix = shape.transform.centered(be, x)
        return self._split(be, z, matrix)

    def _parts_with_gaps(self, be: Backend, marginals: Marginals, x: Array) -> Array:
        filled = marginals.filled(be, x)
        parts = self._split(be, *marginals.whiten.centered(be, marginals.standardized(be, filled)))
        ratios = marginals.ratios(be, marginals.ranks(be, filled.gaps, filled.absorbed))
        return be.xp.where(filled.gaps, 0.0, parts) * ratios[:, None]

    def _split(self, be: Backend, z: Array, whitening: Array) -> Array:
        white = be.product(z, whitening)
        if self.shape.singular:  # on the flat, rounding would show as huge parts that cancel
            white = be.xp.where(be.xp.abs(white) < self._dependent.on(be, z.dtype), 0.0, white)
        return z * be.product(white, whitening.T)

    def _shape_for(self, be: Backend, x: Array) -> Shape:
        if self._single is self.shape or x.dtype != be.xp.float32:
            return self.shape
        if self._single is None:
            self._single = for_float32(self.shape)
        return self._single

    def _marginals_for(self, be: Backend, shape: Shape) -> Marginals:
        key = shape, precision_of(be)
        if key not in self._marginals:
            self._marginals[key] = Marginals(*key, self.tail)
        return self._marginals[key]
