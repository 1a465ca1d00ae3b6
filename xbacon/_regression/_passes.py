"""Passes that hold every row against a plane. They take the regressors' rows, and y beside."""

from collections.abc import Callable

from xbacon._backend import Array
from xbacon._regression._plane import Plane
from xbacon._rows import Part, join


def _joined(part: Part, measure: Callable[..., Array], where: Array | None = None) -> Array:
    return join([measure(part.read(rows), rows) for rows in part.spans(where, part.fused_width)])


def shares(part: Part, plane: Plane) -> Array | float:
    """Each row's weight, over that of the subset."""
    weights = part.weights
    return 1 / plane.weight if weights is None else part.be.cast(weights / plane.weight, part.dtype)


def standardized(part: Part, y: Array, *, plane: Plane) -> Array:
    """The residuals over σ."""
    y = part.be.cast(y, part.dtype)
    return _joined(part, lambda x, rows: plane.standardized(part.be, x, part.pick(y, rows)))


def residuals(part: Part, y: Array, *, plane: Plane) -> Array:
    """y less the predictions."""
    return standardized(part, y, plane=plane) * plane.scale


def discrepancies(
    part: Part, y: Array, inside: Array, *, plane: Plane, where: Array | None = None
) -> Array:
    """t for all rows, or for those where a mask is true."""
    own = shares(part, plane)

    def measure(x: Array, rows: Array | slice) -> Array:
        share = own if isinstance(own, float) else part.pick(own, rows)
        response = part.be.cast(part.pick(y, rows), part.dtype)
        return plane.discrepancies(part.be, x, response, share, part.pick(inside, rows))

    return _joined(part, measure, where)


def screened(
    part: Part,
    y: Array,
    inside: Array,
    known: Array,
    *,
    plane: Plane,
    drift: tuple[float, float],
    cutoff: float,
) -> Array:
    """Whether t is below the cutoff, mostly from the residual alone.

    The `known` distances of the regressors under an earlier subset bound the leverage:
    √h ≤ reach = √(w/Σw)·(1 + shift + most·known). So |e|/σ lies within t·(1 ± reach).
    """
    xp, (most, shift) = part.xp, drift
    values = xp.abs(standardized(part, y, plane=plane))
    root = cutoff * shares(part, plane) ** 0.5
    margin = known * (most * root)
    margin += (1 + shift) * root
    below = values < cutoff
    values -= cutoff
    doubtful = xp.abs(values) <= margin
    if xp.any(doubtful):
        below[doubtful] = discrepancies(part, y, inside, plane=plane, where=doubtful) < cutoff
    return below
