"""The weighted mean and covariance of a changing subset.

Sums of squares are kept in a *basis*, and updated by the rows that enter or leave. Each time, the
rounding error of the sums is held against the result. If it could matter, because a far row left or
the columns are nearly collinear, the rows are summed again in the basis of that result, where they
are close to white. This gives the accuracy of a QR factorisation from matrix products alone.
"""

from typing import NamedTuple

from xbacon._backend import (
    Array,
    Backend,
    Host,
    cholesky,
    column_norms,
    host,
    invert_triangular,
    largest,
)
from xbacon._engine._scales import Scales
from xbacon._engine._shape import Shape, rounding_noise
from xbacon._engine._subset import Subset
from xbacon._engine._transform import Transform
from xbacon._errors import InputError
from xbacon._rows import Column, Part, Rows, add

_WORTH_UPDATING = 1 << 15  # values in a subset; a smaller one is summed afresh
_ATTEMPTS = 100  # each new basis gains at least three digits


class _Sums(NamedTuple):
    weight: float
    first: Host
    second: Host
    mass: Host
    """Every square that was ever added or taken away. Rounding error is in proportion to it."""


class Moments:
    """With `centered` off, moments are about zero. The divisor is Σw less `ddof`."""

    def __init__(self, rows: Rows, scales: Scales, *, ddof: int, centered: bool = True) -> None:
        self._rows, self._scales, self._ddof, self._centered = rows, scales, ddof, centered
        self._tolerance, self._rounding = rows.eps**-0.45, rows.rounding
        self._subset: Subset | None = None
        size = scales.scale if centered else host.maximum(scales.scale, abs(scales.center))
        self._rebase(scales.center if centered else 0 * scales.center, scales.units(size))

    @property
    def weight(self) -> float:
        """Σw of the latest subset, as kernels see it."""
        return self._sums.weight

    def overall(self, least: int) -> Shape:
        """The shape of all rows. Rows that would drown the rest stay out, if `least` remain."""
        rows, scales = self._rows, self._scales
        subset = Subset(rows.usable, rows.n)
        self._sum(subset)
        spread = host.sqrt(self._sums.mass / self._sums.weight)
        if self._root is not None:
            spread = spread * self._root.diagonal()
        if not (
            spread < scales.limit * scales.scale + abs(scales.center - self._basis.center)
        ).all():
            self._subset, subset = None, scales.plausible(least)
        return self._settled(subset, precise=False)

    def shape(self, subset: Subset, *, precise: bool = False) -> Shape:
        """The subset's centre and covariance. `precise` always sums a second time."""
        if subset is not self._subset or precise:
            self._shape = self._settled(subset, precise)
        return self._shape

    def _settled(self, subset: Subset, precise: bool) -> Shape:
        for _ in range(_ATTEMPTS):
            if subset is not self._subset:
                self._sum(subset)
            if not sum(self._sums.mass.tolist()) < host.inf:
                self._shrink()
                continue
            rough, judged = self._factor(subset.size)
            if judged is not None and not precise:
                return judged
            best = judged or rough
            self._rebase(best.center, best.root, best.whitening)
            precise = precise and judged is None
        raise InputError(
            "The values span too many orders of magnitude for their covariance to be computed. "
            "Rescale the columns, and set any code for a missing value to NaN."
        )

    def _rebase(self, origin: Host, root: Host | None, whitening: Host | None = None) -> None:
        """Sum (x − origin)·root⁻¹ from now on. A 1-D root is a diagonal."""
        if root is not None and root.ndim == 1:
            root, whitening = host.diag(root), 1 / root
        if self._rows.layout.bits == 32:
            origin = origin.astype(host.float32).astype(float)
        self._basis, self._root, self._subset = Transform(origin, whitening), root, None
        self._origin_noise = (8 * self._rounding * origin) ** 2

    def _shrink(self) -> None:
        """The squares overflowed: take larger units for the columns concerned."""
        step = 2.0 ** (self._rows.layout.bits // 2)
        units = host.ones(self._rows.p) if self._root is None else column_norms(self._root)
        self._rebase(self._basis.center, units * host.where(self._sums.mass < host.inf, 1, step))

    def _sum(self, subset: Subset) -> None:
        rows, before = self._rows, self._subset
        if (
            before is not None
            and rows.masks_are_cheap
            and subset.size * rows.p > _WORTH_UPDATING
            and before.size < 2 * subset.size < 8 * before.size
        ):
            few = rows.reading(abs(subset.size - before.size))
            changes = few.sum(_changes, subset.mask, before.mask, basis=self._basis)
            entered, left, old = self._filled(changes[:3]), self._filled(changes[3:]), self._sums
            totals = (a + b - c for a, b, c in zip(old[:3], entered, left, strict=False))
            weight, first, second = totals
            self._sums: _Sums = _Sums(weight, first, second, old.mass + entered.mass + left.mass)
            if weight * self._tolerance > old.weight:
                self._subset = subset
                return
        masks = [] if subset.mask is None else [subset.mask]
        self._sums = self._filled(rows.reading(subset.size).sum(_sums, *masks, basis=self._basis))
        self._subset = subset

    def _filled(self, sums: list[Host]) -> _Sums:
        weight, first, second = sums
        if not getattr(first, "ndim", 0):  # no rows
            first, second = host.zeros(self._rows.p), host.zeros((self._rows.p, self._rows.p))
        return _Sums(float(weight), first, second, second.diagonal())

    def _factor(self, size: int) -> tuple[Shape, Shape | None]:
        """A rough shape from the sums, and the final one if their rounding error is harmless.

        The rough shape is the basis in which the rows are summed again otherwise.
        """
        weight, first, second, mass = self._sums
        center, basis_root = self._basis.center, self._root
        if self._centered and weight:
            mean = first / weight
            second = second - first[:, None] * mean
            center = center + (mean if basis_root is None else mean @ basis_root)
        count = divisor(weight, size, self._rows.weight_unit, self._ddof)
        covariance = second / count
        if (upper := cholesky(covariance)) is not None and basis_root is None:
            # Most tables pass one bound, which exceeds both the error and the noise that follow.
            shape = Shape(center, upper)
            bound = mass * (2 / (count * self._tolerance)) + self._origin_noise
            if largest(bound.dot(shape.whitening * shape.whitening)) < 1:
                return shape, shape
        error = mass / count

        def in_data_units(upper: Host) -> tuple[Shape, bool]:
            shape = Shape(center, upper if basis_root is None else upper @ basis_root)
            inverse = shape.whitening if basis_root is None else basis_root @ shape.whitening
            return shape, largest(error.dot(inverse * inverse)) < self._tolerance

        noise = rounding_noise(center, spread_of(covariance, basis_root), self._rounding)
        if upper is not None:
            shape, accurate = in_data_units(upper)
            if accurate and largest(shape.noise_shares(noise)) < 1:
                return shape, shape

        # With its noise added, even a singular covariance has a root.
        noise = noise + self._scales.floor
        floor = host.diag(noise)
        if basis_root is not None:
            floor = noise[:, None] * invert_triangular(basis_root)
        floor = floor.T @ floor
        error = error + floor.diagonal()
        upper, shifted = shifted_root(covariance + floor, error * self._rows.eps)
        shape, accurate = in_data_units(upper)
        return shape, shape.with_rank_judged(noise) if accurate and not shifted else None


def divisor(weight: float, size: int, unit: float, ddof: int) -> float:
    """Σw − ddof in units of `unit`. Weights too light for that count as one row each."""
    if weight * unit >= ddof + 1:
        return weight - ddof / unit
    return weight * max(size - ddof, 1) / size if weight else 1.0


def spread_of(covariance: Host, root: Host | None) -> Host:
    """The standard deviations in the data's units, of a covariance in the basis of `root`."""
    if root is None:
        return host.sqrt(abs(covariance.diagonal()))
    units = column_norms(root)
    root = root / units
    return units * host.sqrt(abs((root * (covariance @ root)).sum(axis=0)))


def shifted_root(matrix: Host, error: Host) -> tuple[Host, bool]:
    """The Cholesky root, and whether a multiple of `error` had to be added to the diagonal."""
    if (upper := cholesky(matrix)) is not None:
        return upper, False
    for power in range(1, 20):
        if (upper := cholesky(matrix + host.diag(10.0**power * error))) is not None:
            return upper, True
    raise InputError("The values are too large or too small to square. Rescale the columns.")


def weighted_sums(be: Backend, z: Array, w: Array | None) -> tuple[Array, Array, Array]:
    """Σw, Σw·z and Σw·z·zᵀ over a block of `Part.members`, in float64."""
    if w is not None and not be.masks_are_cheap:
        z = be.xp.where((w > 0)[:, None], z, 0.0)
    first, second = be.moments(z, None if w is None else be.cast(w, z.dtype))
    return z.shape[0] if w is None else be.widen(be.xp.sum(w)), be.widen(first), be.widen(second)


def plain_moments(rows: Rows, mask: Column) -> tuple[Host, Host]:
    """The mean and the covariance, with divisor Σw, of rows that are near white as they are."""
    weight, first, second = rows.sum(_sums, mask, basis=Transform(host.zeros(rows.p)))
    mean = first / weight
    return mean, second / weight - mean[:, None] * mean


def whitened_sums(rows: Rows, shape: Shape, mask: Column) -> list[Host]:
    """Σw, Σw·z and Σw·z·zᵀ over the rows of a mask, in the whitened basis of a shape."""
    return rows.for_kernels().sum(_sums, mask, basis=shape.transform)


def _sums(part: Part, mask: Array | None = None, *, basis: Transform) -> list[Array]:
    def generic() -> list[Array]:
        sums = (weighted_sums(part.be, basis(part.be, x), w) for x, w in part.members(mask))
        return add(sums) or [0.0, 0.0, 0.0]

    centering, _, _, matrix = basis.placed(part.be, part.dtype)
    return list(part.whole("moments", generic, centering, matrix, mask, part.weights, part.y))


def _changes(part: Part, mask: Array, before: Array, *, basis: Transform) -> list[Array]:
    return _sums(part, mask & ~before, basis=basis) + _sums(part, before & ~mask, basis=basis)
