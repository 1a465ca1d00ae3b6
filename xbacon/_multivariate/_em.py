"""Weighted EM for the mean and covariance of a normal model."""

from typing import NamedTuple

from xbacon._backend import Array, Host, cholesky, host, invert_triangular
from xbacon._engine._moments import Moments, shifted_root, spread_of, weighted_sums
from xbacon._engine._scales import Scales
from xbacon._engine._shape import MARGIN, Shape, rounding_noise
from xbacon._engine._subset import Subset, usable
from xbacon._engine._transform import Transform
from xbacon._errors import InputError
from xbacon._inputs import is_complete
from xbacon._multivariate._anderson import Anderson
from xbacon._multivariate._marginals import Marginals, precision_of
from xbacon._rows import Column, Out, Part, Rows, add


class EMEstimate(NamedTuple):
    """Where EM got to."""

    shape: Shape
    """With divisor Σw."""
    weight: float
    steps: int
    converged: bool


def tighter(a: Shape | None, b: Shape) -> Shape | None:
    """a, if it shows a relation far closer than any in b. EM would be slow to reach that."""
    return a if a is not None and (20 * a.root.diagonal() < b.root.diagonal()).any() else None


class EM:
    """EM on the rows of a mask."""

    def __init__(self, rows: Rows, scales: Scales, mask: Column | None) -> None:
        self._rows, self._scales = rows, scales
        self._masks = [] if mask is None else [mask]
        self._eps = precision_of(rows.be)

    def run(self, shape: Shape | None, tol: float, max_steps: int) -> EMEstimate:
        """Step until neither mean nor covariance moves by `tol`, in units of the covariance."""
        start, accelerator = shape or self._from_columns(), Anderson(self._rows.p)
        for steps in range(1, max_steps + 1):
            end, weight, error = self._step(start)
            free = ~start.dependent
            moved = (end.center - start.center) @ start.whitening[:, free]
            root = end.root[~end.dependent] @ start.whitening[:, free]
            change = host.append(moved, root.T @ root - host.eye(start.rank))
            error += 4 * (abs(host.spacing(end.center)) @ abs(start.whitening[:, free])).sum()
            if (
                converged := bool(abs(change).max(initial=0.0) <= max(tol, error))
            ) or steps == max_steps:
                break
            start = accelerator.next_start(start, end)
        return EMEstimate(end, weight, steps, converged)

    def of_complete_rows(self) -> Shape | None:
        """Their estimate, if there are enough of them for a close relation to be no accident."""
        rows = self._rows.but(usable=self._masks[0] if self._masks else None)
        mask = usable(rows, rows.apply(is_complete, out=Out.FLAG))
        if (size := rows.count(mask)) < 2 * rows.p + 2:
            return None
        return Moments(self._rows, self._scales, ddof=0).shape(Subset(mask, size))

    def _from_columns(self) -> Shape:
        """Each column's own mean and variance. The second pass is centred, and so accurate."""
        center, unit = self._scales.center, self._scales.scale
        for _ in range(2):
            sums = self._rows.sum(_column_sums, *self._masks, basis=Transform(center, 1 / unit))
            weight, first, second = (total + host.zeros(len(unit)) for total in sums)
            mean, square = (host.where(weight > 0, s / weight, 0.0) for s in (first, second))
            center, variance = center + mean * unit, abs(square - mean**2)
        return self._judged(center, host.diag(variance), host.diag(unit))

    def _step(self, shape: Shape) -> tuple[Shape, float, float]:
        """The next shape, the weight of the rows, and the rounding error of the step."""
        if shape.singular:  # the margin around a relation would count as variance, and break it
            widths = shape.root.diagonal()
            shape = shape.with_widths(host.where(shape.dependent, widths / (2 * MARGIN), widths))
        marginals = Marginals(shape, self._eps)
        mask = self._masks[0] if self._masks else None
        center, covariance, weight = expected_moments(self._rows, marginals, mask)
        if not weight:
            return self._from_columns(), 0.0, 0.0
        error = 10 * self._eps * marginals.condition ** (0.5 if marginals.projects else 1)
        return self._judged(center, covariance, marginals.basis), weight, min(error, 1e-3)

    def _judged(self, center: Host, covariance: Host, basis: Host) -> Shape:
        """Where the sums cannot resolve a relation, it stays loose for the next step to refine."""
        if not host.isfinite(covariance).all():
            raise InputError(
                "Some values are too far from the others for a covariance to be computed. "
                "Remove the outliers first, and set any code for a missing value to NaN."
            )
        spread = spread_of(covariance, basis)
        noise = rounding_noise(center, spread, self._rows.rounding) + self._scales.floor
        error = 8 * self._eps * abs(covariance.diagonal())
        if (upper := cholesky(covariance)) is not None and (
            upper.diagonal() ** 2 > 8 * error
        ).all():
            shape = Shape(center, upper @ basis)
            if shape.noise_shares(noise).max() < 1:
                return shape
        floor = noise[:, None] * invert_triangular(basis)
        floor = floor.T @ floor
        error += 8 * self._eps * floor.diagonal()
        upper, _ = shifted_root(covariance + floor + host.diag(error), error)
        return Shape(center, upper @ basis).with_rank_judged(noise)


def expected_moments(
    rows: Rows, marginals: Marginals, mask: Column | None
) -> tuple[Host, Host, float]:
    """One step: the mean, the covariance in the marginals' basis, and the weight of the rows."""
    masks = [] if mask is None else [mask]
    weight, first, second = rows.sum(_expected_sums, *masks, marginals=marginals)
    mean = host.divide(first, weight)
    covariance = host.divide(second + host.transpose(second), 2 * weight) - host.multiply.outer(
        mean, mean
    )
    return marginals.center + mean @ marginals.basis, covariance, float(weight)


def _column_sums(part: Part, mask: Array | None = None, *, basis: Transform) -> list[Array]:
    be, xp, sums = part.be, part.xp, []
    for x, w in part.members(mask):
        w = xp.ones(x.shape[0], dtype=be.widest, device=be.device) if w is None else w
        seen = ~xp.isnan(x) & (w > 0)[:, None]
        z = xp.where(seen, basis(be, be.cast(x, be.widest)), 0.0)
        sums.append([be.widen(w @ cells) for cells in (be.cast(seen, be.widest), z, z * z)])
    return add(sums) or [0.0, 0.0, 0.0]


def _expected_sums(part: Part, mask: Array | None = None, *, marginals: Marginals) -> list[Array]:
    def sums(x: Array, w: Array | None) -> tuple[Array, Array, Array]:
        weights = be.xp.ones(x.shape[0], dtype=be.widest, device=be.device) if w is None else w
        z, _, _, uncertainty = marginals.filled(be, x, weights)
        weight, first, second = weighted_sums(be, z, w)
        return weight, first, second + be.widen(uncertainty)

    def generic() -> list[Array]:
        return add(sums(x, w) for x, w in part.members(mask)) or [0.0, 0.0, 0.0]

    be = part.be
    if marginals.projects:
        return generic()
    return list(
        part.whole("expected_moments", generic, *marginals.constants(be), mask, part.weights)
    )
