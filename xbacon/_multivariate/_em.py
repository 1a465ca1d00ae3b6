"""Weighted EM for the mean and covariance of a normal model."""

from typing import NamedTuple

from xbacon._backend import Array, Host, host
from xbacon._engine._moments import shifted_root, weighted_sums
from xbacon._engine._scales import Scales
from xbacon._engine._shape import MARGIN, Shape, rounding_noise
from xbacon._engine._transform import Transform
from xbacon._errors import InputError
from xbacon._multivariate._marginals import Marginals, softness
from xbacon._rows import Column, Part, Rows, add


class EMEstimate(NamedTuple):
    """Where EM got to."""

    shape: Shape
    """With divisor Σw."""
    weight: float
    steps: int
    converged: bool


class EM:
    """EM on the rows of a mask."""

    def __init__(self, rows: Rows, scales: Scales, mask: Column | None) -> None:
        self._rows, self._scales = rows, scales
        self._masks = [] if mask is None else [mask]
        self._softness = softness(rows.be)

    def run(self, shape: Shape | None, tol: float, max_steps: int) -> EMEstimate:
        """Step until neither mean nor covariance moves by `tol`, in units of the covariance."""
        shape = shape or self._from_columns()
        for steps in range(1, max_steps + 1):  # noqa: B007
            old, (shape, weight) = shape, self._step(shape)
            free = ~old.dependent
            moved = (shape.center - old.center) @ old.whitening[:, free]
            root = shape.root[~shape.dependent] @ old.whitening[:, free]
            change = host.append(moved, root.T @ root - host.eye(old.rank))
            # The solves for the gaps cannot be more accurate than their condition allows.
            condition = ((shape.spread[:, None] * shape.whitening) ** 2).sum(axis=1).max()
            reach = min(10 * self._softness**3 * condition, 1e-3)
            reach += 4 * (abs(host.spacing(shape.center)) @ abs(old.whitening[:, free])).sum()
            if converged := bool(abs(change).max(initial=0.0) <= max(tol, reach)):
                break
        return EMEstimate(shape, weight, steps, converged)

    def _from_columns(self) -> Shape:
        """Each column's own mean and variance. The second pass is centred, and so accurate."""
        center, unit = self._scales.center, self._scales.scale
        for _ in range(2):
            sums = self._rows.sum(_column_sums, *self._masks, basis=Transform(center, 1 / unit))
            weight, first, second = (total + host.zeros(len(unit)) for total in sums)
            mean, square = (host.where(weight > 0, s / weight, 0.0) for s in (first, second))
            center, variance = center + mean * unit, abs(square - mean**2)
        return self._judged(center, host.diag(variance), unit)

    def _step(self, shape: Shape) -> tuple[Shape, float]:
        if shape.singular:  # the margin around a relation would count as variance, and break it
            widths = shape.root.diagonal()
            shape = shape.with_widths(host.where(shape.dependent, widths / (2 * MARGIN), widths))
        marginals = Marginals(shape, self._softness / 2)
        mask = self._masks[0] if self._masks else None
        center, covariance, weight = expected_moments(self._rows, marginals, mask)
        if not weight:
            return self._from_columns(), 0.0
        return self._judged(center, covariance, marginals.units), weight

    def _judged(self, center: Host, covariance: Host, units: Host) -> Shape:
        if not host.isfinite(covariance).all():
            raise InputError(
                "Some values are too far from the others for a covariance to be computed. "
                "Remove the outliers first, and set any code for a missing value to NaN."
            )
        spread = units * host.sqrt(abs(covariance.diagonal()))
        noise = rounding_noise(center, spread, self._rows.rounding) + self._scales.floor
        noise = host.maximum(noise, self._softness * spread)
        floor = (noise / units) ** 2
        error = self._softness**3 * abs(covariance.diagonal()) + floor
        upper, shifted = shifted_root(covariance, error)
        if not shifted and (shape := Shape(center, upper * units)).noise_shares(noise).max() < 1:
            return shape
        upper, _ = shifted_root(covariance + host.diag(floor), error)
        return Shape(center, upper * units).with_rank_judged(noise)


def expected_moments(
    rows: Rows, marginals: Marginals, mask: Column | None
) -> tuple[Host, Host, float]:
    """One step: the mean, the covariance in the marginals' units, and the weight of the rows."""
    masks = [] if mask is None else [mask]
    weight, first, second = rows.sum(_expected_sums, *masks, marginals=marginals)
    mean = host.divide(first, weight)
    covariance = host.divide(second + host.transpose(second), 2 * weight) - host.outer(mean, mean)
    return marginals.center + mean * marginals.units, covariance, float(weight)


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
        z, _, uncertainty = marginals.filled(be, x, weights)
        weight, first, second = weighted_sums(be, z, w)
        return weight, first, second + be.widen(uncertainty)

    be = part.be
    return add(sums(x, w) for x, w in part.members(mask)) or [0.0, 0.0, 0.0]
