"""The normal model for rows with gaps: their expected values, and distances of what is observed.

A gap lets the whitened row move along that column's row of the whitening. The point nearest the
origin is the filled row, and its length is the distance of the observed cells. With K the inverse
covariance and M the gaps, one solve with K_MM finds it. But K has the square of the whitening's
condition, so where columns are closely related the row is projected instead.
"""

from functools import cached_property, lru_cache, partial
from typing import Any, NamedTuple

from xbacon._backend import Array, Backend, Host, chi2_upper, column_norms, host, largest
from xbacon._engine._shape import Shape
from xbacon._engine._transform import Constant, Transform


def precision_of(be: Backend) -> float:
    """The relative precision of a device's widest float."""
    return 2.0**-23 if be.widest == be.xp.float32 else 2.0**-52


@lru_cache(maxsize=64)
def _ratios(rank: int, tail: float) -> tuple[Host, Host, Host]:
    """For each rank from −1 on; their square roots; and the ratios for each number of gaps."""
    dof = host.maximum(host.arange(rank + 1), 1)
    ratios = host.append(host.inf, chi2_upper(dof[-1], tail) / chi2_upper(dof, tail))
    return ratios, host.sqrt(ratios), host.append(ratios[:1:-1], host.nan)


class Filled(NamedTuple):
    """A block of rows, with each gap at its mean given the rest of its row."""

    values: Array
    """In the marginals' basis, about their centre."""
    gaps: Array
    absorbed: Array | None
    """How many of each row's gaps an exact relation determines, if there is any relation."""
    uncertainty: Array | None
    """Σw·Cov(values | observed), if weights were given."""


class Marginals:
    """Works in the widest float, whose precision is `eps`."""

    def __init__(self, shape: Shape, eps: float, tail: float | None = None) -> None:
        self._arguments = shape, eps, tail
        units = column_norms(shape.root)
        whitening = units[:, None] * shape.whitening
        self.condition = largest(host.vecdot(whitening, whitening))
        related = shape.singular and bool(host.triu(shape.root, 1)[:, shape.dependent].any())
        self.projects = related or self.condition > eps**-0.38
        self.center, self.basis = shape.center, shape.root if self.projects else host.diag(units)
        """A row is center + values·basis."""
        self._shape, self._spreads, self._whitening = shape, units, whitening
        self._standard = Constant([shape.center, 1 / units])
        self._matrix = Constant(whitening if self.projects else whitening.dot(whitening.T))
        self._rank, self._singular = shape.rank, shape.singular
        if tail is not None:
            self._ratios, self._factors, self._by_gaps = map(Constant, _ratios(shape.rank, tail))

    def __reduce__(self) -> tuple[Any, ...]:
        return Marginals, self._arguments

    # A step of EM makes new marginals, and needs none of the following.

    @cached_property
    def whiten(self) -> Transform:
        """Of standardized rows."""
        return Transform(host.zeros(len(self.center)), self._whitening)

    @cached_property
    def _norms(self) -> Transform:
        return Transform(host.zeros(len(self.center))) if self.projects else self.whiten

    @cached_property
    def _standardize(self) -> Transform:
        return Transform(self.center, 1 / self._spreads)

    @cached_property
    def _units(self) -> Constant:
        return Constant([self.center, self._spreads])

    @cached_property
    def _root(self) -> Constant:
        return Constant(self._shape.root / self._spreads)

    @cached_property
    def _dependent(self) -> Constant:
        return Constant(self._shape.dependent)

    def filled(self, be: Backend, x: Array, weights: Array | None = None) -> Filled:
        """The rows, filled."""
        x, matrix = be.cast(x, be.widest), self._matrix.on(be)
        gaps = be.xp.isnan(x)
        z = be.zeroed(self._standardize(be, x), gaps)
        if self.projects:
            w, absorbed, total = be.projected(
                matrix, gaps, z @ matrix, self._dependent.on(be), weights
            )
            return Filled(w, gaps, absorbed, total)
        shifts, total = be.masked_solve(matrix, gaps, z @ matrix, weights)
        constants = be.cast(gaps, z.dtype) @ self._dependent.on(be) if self._singular else None
        return Filled(z - shifts, gaps, constants, total)

    def standardized(self, be: Backend, filled: Filled) -> Array:
        """The filled rows about the centre, in units of each column's spread."""
        return filled.values @ self._root.on(be) if self.projects else filled.values

    def imputed(self, be: Backend, x: Array) -> Array:
        """The rows with each gap replaced by its conditional mean."""
        filled = self.filled(be, x)
        units = self._units.on(be)
        values = units[0, :] + self.standardized(be, filled) * units[1, :]
        return be.xp.where(filled.gaps, be.cast(values, x.dtype), x)

    def distances(self, be: Backend, x: Array, *, careful: bool = False) -> Array:
        """Scaled so that one cutoff gives every row the same false-alarm rate."""
        generic = partial(self._distances, be, careful=careful)
        if careful or self.projects or self._singular:
            return generic(x)
        return be.fused("marginal_distances", generic, x, *self.constants(be), self._by_gaps.on(be))

    def constants(self, be: Backend) -> tuple[Array, Array]:
        """For a compiled kernel, unless it `projects`: the centre over the scale, and K."""
        return self._standard.on(be), self._matrix.on(be)

    def _distances(self, be: Backend, x: Array, *, careful: bool) -> Array:
        def generic(x: Array) -> tuple[Array, Array]:
            filled = self.filled(be, x)
            return filled.values, self.ranks(be, filled.gaps, filled.absorbed)

        if self.projects or self._singular:
            values, ranks = generic(x)
        else:
            values, ranks = be.fused("filled", generic, x, *self.constants(be))
        distances = self._norms.distances(be, values, careful=careful)
        return be.cast(be.nan_to_inf(distances * _by_rank(be, self._factors, ranks)), x.dtype)

    def ranks(self, be: Backend, gaps: Array, absorbed: Array | None) -> Array:
        """The rank of each row's observed cells. An empty row has −1."""
        xp = be.xp
        lost = be.row_sums(be.cast(gaps, be.widest))
        ranks = self._rank - lost
        if absorbed is not None:
            ranks = xp.round(ranks + absorbed)
            ranks = xp.where((ranks >= 0) & (ranks <= self._rank), ranks, float(self._rank))
        return xp.where(lost == gaps.shape[1], -1.0, ranks)

    def ratios(self, be: Backend, ranks: Array) -> Array:
        """χ²(p)/χ²(q) for a row whose observed cells have rank q. Infinite for an empty row."""
        return _by_rank(be, self._ratios, ranks)


def _by_rank(be: Backend, table: Constant, ranks: Array) -> Array:
    return be.take(table.on(be), be.cast(ranks + 1, be.index_type))
