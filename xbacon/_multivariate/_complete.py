"""BACON on complete rows. Late rounds move the estimate little, and so measure few rows."""

import math
from functools import partial

from xbacon._backend import Array, host, singular_range
from xbacon._multivariate._mahalanobis import Mahalanobis
from xbacon._multivariate._moments import Moments
from xbacon._multivariate._rule import Rule
from xbacon._multivariate._shape import Shape
from xbacon._multivariate._subset import Subset, usable
from xbacon._multivariate._transform import Transform
from xbacon._rows import Column, Out, Part, Rows

_WORTH_SKIPPING = 1 << 15  # values in a table
_MOST_IN_DOUBT = 0.35  # beyond this share, it pays to measure all rows and tighten the bound


class Complete(Mahalanobis):
    def __init__(self, rows: Rows, rule: Rule) -> None:
        super().__init__(rows, rule)
        self._moments = Moments(rows, self.scales, ddof=1)
        self._measured: tuple[Shape, Column] | None = None

    def estimate(self, subset: Subset) -> Shape:
        return self._moments.shape(subset)

    def overall(self) -> Shape:
        return Moments(self.rows, self.scales, ddof=1).overall(self.half)

    def distances(self, estimate: Shape, *, careful: bool = False) -> Column:
        if careful or self._measured is None or self._measured[0] is not estimate:
            self._measured = None  # frees the memory first
            measure = partial(estimate.transform.distances, careful=careful)
            self._measured = estimate, self.rows.apply(measure)
        return self._measured[1]

    def select(self, estimate: Shape, cutoff: float) -> Column:
        rows = self.rows
        if self._measured is not None and worth_skipping(rows):
            shape, old = self._measured
            least, most, shift = drift(shape, estimate, rows.eps)
            near, far = (cutoff - shift) / most, (cutoff + shift) / least if least else math.inf
            sample = rows.be.fetch([rows.over(old).sample(256)[0]])[0]
            if near > 0 and ((near <= sample) & (sample < far)).mean() < _MOST_IN_DOUBT:
                screen = partial(_screen, transform=estimate.transform, cuts=(near, cutoff, far))
                return usable(rows, rows.map(screen, old, out=Out.FLAG))
        return super().select(estimate, cutoff)


def worth_skipping(rows: Rows) -> bool:
    """Whether picking out the rows in doubt costs less than measuring all."""
    return rows.compacts and rows.n * rows.p > _WORTH_SKIPPING and rows.n > 20 * rows.p


def drift(old: Shape, new: Shape, eps: float) -> tuple[float, float, float]:
    """Numbers such that least·d_old − shift ≤ d_new ≤ most·d_old + shift for every row.

    They allow for the rounding in both distances.
    """
    blur = sum(float((abs(s.root).sum(axis=0) @ abs(s.whitening)).max()) for s in (old, new))
    slack = 4 * math.sqrt(eps) + 4 * eps * blur
    change = old.root @ new.whitening
    shift = math.hypot(*((old.center - new.center) @ new.whitening))
    if not (slack < 0.5 and abs(change).max() < 1e100 and host.isfinite(shift)):
        return 0.0, math.inf, math.inf
    least, most = singular_range(change)
    return least * (1 - slack), most * (1 + slack), shift * (1 + slack) + slack


def _screen(
    part: Part, old: Array, *, transform: Transform, cuts: tuple[float, float, float]
) -> Array:
    near, cutoff, far = cuts
    inside = old < near
    doubtful = (old < far) ^ inside
    if part.xp.any(doubtful):
        inside[doubtful] = part.per_row(transform.distances, where=doubtful) < cutoff
    return inside
