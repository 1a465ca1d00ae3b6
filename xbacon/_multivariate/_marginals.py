"""The normal model for rows with gaps: their expected values, and distances of what is observed.

With K the inverse covariance and M a row's missing cells, the gaps have covariance K_MM⁻¹ and mean
−K_MM⁻¹·K_MO·z_O. So a row costs one solve of the size of its gaps. The filled row's distance is
that of its observed cells under their marginal distribution.
"""

from typing import Any

from xbacon._backend import Array, Backend, chi2_upper, column_norms, host
from xbacon._engine._shape import Shape
from xbacon._engine._transform import Constant, Transform


def softness(be: Backend) -> float:
    """The least share of its spread that a column keeps given the others. K squares it."""
    return float(2.0 ** ((-23 if be.widest == be.xp.float32 else -52) / 3))


class Marginals:
    """Works in the widest float, in units of each column's spread."""

    def __init__(self, shape: Shape, least: float, tail: float | None = None) -> None:
        self._arguments = shape, least, tail
        units, widths = column_norms(shape.root), shape.root.diagonal()
        self.faithful = bool((widths >= least * units).all())
        """Whether complete rows get the distances of the shape itself."""
        if not self.faithful:
            shape = shape.with_widths(host.maximum(widths, least * units))
        whitening = units[:, None] * shape.whitening
        self.units, self._center = units, Constant(shape.center)
        self.center, self._units = shape.center, Constant(units)
        self._standardize = Transform(shape.center, 1 / units)
        self.whiten = Transform(0 * units, whitening)
        self._precision = Constant(whitening @ whitening.T)
        relations = whitening[:, shape.dependent].T
        self._relations = [Constant(relation) for relation in relations]
        self._rank = shape.rank
        if tail is not None:
            dof = host.maximum(host.arange(shape.rank + 1), 1)
            self._ratios = Constant(chi2_upper(dof[-1], tail) / chi2_upper(dof, tail))

    def __reduce__(self) -> tuple[Any, ...]:
        return Marginals, self._arguments

    def filled(
        self, be: Backend, x: Array, weights: Array | None = None
    ) -> tuple[Array, Array, Array | None]:
        """The standardised rows, filled; the gaps; and given weights, Σw·Cov(gaps | observed)."""
        x = be.cast(x, be.widest)
        gaps = be.xp.isnan(x)
        z = be.zeroed(self._standardize(be, x), gaps)
        precision = self._precision.on(be)
        shifts, covariance = be.masked_solve(precision, gaps, z @ precision, weights)
        return z - shifts, gaps, covariance

    def imputed(self, be: Backend, x: Array) -> Array:
        """The rows with each gap replaced by its conditional mean."""
        z, gaps, _ = self.filled(be, x)
        return be.xp.where(gaps, be.cast(self._center.on(be) + z * self._units.on(be), x.dtype), x)

    def distances(self, be: Backend, x: Array, *, careful: bool = False) -> Array:
        """Scaled so that one cutoff gives every row the same false-alarm rate."""
        z, gaps, _ = self.filled(be, x)
        distances = self.whiten.distances(be, z, careful=careful)
        return be.cast(be.nan_to_inf(distances * be.xp.sqrt(self.ratios(be, gaps))), x.dtype)

    def ratios(self, be: Backend, gaps: Array) -> Array:
        """χ²(p)/χ²(q) for a row whose observed cells have rank q. Infinite for an empty row."""
        xp = be.xp
        lacking = be.cast(gaps, be.widest)
        lost = lacking @ xp.ones(gaps.shape[1], dtype=be.widest, device=be.device)
        empty = lost == gaps.shape[1]
        for relation in self._relations:  # a gap that a relation fills loses nothing
            vector = lacking * relation.on(be)
            solved = be.masked_solve(self._precision.on(be), gaps, vector)[0]
            lost = lost - xp.sum(vector * solved, axis=1)
        q = xp.where(
            (lost > 0) & (lost < self._rank + 0.5), xp.round(self._rank - lost), self._rank
        )
        return xp.where(empty, host.inf, be.take(self._ratios.on(be), be.cast(q, xp.int32)))
