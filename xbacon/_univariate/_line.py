"""A distribution fitted to a stretch of the sorted values, by least squares on their Q-Q plot."""

import math
from dataclasses import dataclass, replace
from typing import NamedTuple

from xbacon._backend import NUMPY, Array, Backend, host
from xbacon._rows import Part, Rows, add
from xbacon._univariate._laws import LAWS, Law


class Positions(NamedTuple):
    """The plotting positions of n values. Ranks count from 0."""

    n: int
    version: int

    def __call__(self, rank: Array) -> Array:
        return (rank + 0.5) / self.n if self.version == 1 else (rank + 1) / (self.n + 1)


@dataclass(frozen=True)
class Line:
    """level(y) = intercept + slope·score(P).

    The level is ln(y/origin) or (y − origin)/unit, so that sums of it neither cancel nor overflow.
    """

    name: str
    positions: Positions
    origin: float
    unit: float
    intercept: float = 0.0
    slope: float = 0.0
    r_squared: float = math.nan
    spread: float = math.nan
    """The residual standard error of the levels."""

    @property
    def law(self) -> Law:
        """The distribution."""
        return LAWS[self.name]

    @property
    def residual_unit(self) -> float:
        """What one unit of level is worth in y, or in ln y."""
        return 1.0 if self.law.logarithmic else self.unit

    @property
    def parameters(self) -> dict[str, float]:
        """Those of the distribution."""
        zero = math.log(self.origin) if self.law.logarithmic else self.origin
        unit = self.residual_unit
        return self.law.parameters(zero + unit * self.intercept, unit * self.slope)

    def level(self, be: Backend, y: Array) -> Array:
        """It is −∞ for a value that has no logarithm."""
        if self.law.logarithmic:
            return be.xp.log(be.xp.where(y > 0, y / self.origin, 0.0))
        return y / self.unit - self.origin / self.unit if self.unit > 1e30 else self.centered(y)

    def centered(self, y: Array) -> Array:
        """y about the origin, in the unit."""
        return (y - self.origin) / self.unit

    def scores(self, be: Backend, first: int, count: int) -> Array:
        """Those of consecutive ranks. In float32, neighbours would merge from 17 million values."""
        double = be.double
        ranks = double.xp.arange(first, first + count, dtype=double.widest, device=double.device)
        return be.adopt(self.law.score(double, self.positions(ranks), False))

    def residuals(self, be: Backend, y: Array, first: int) -> Array:
        """The levels of consecutive sorted values, less the line."""
        fitted = self.intercept + self.slope * self.scores(be, first, y.shape[0])
        return self.level(be, be.cast(y, be.widest)) - fitted

    def quantile(self, tail: Array, *, upper: bool = False) -> Array:
        """On the host, the value with this probability below it, or if `upper` above it."""
        with NUMPY.active():
            tail = host.maximum(tail, 1e-320)
            level = self.intercept + self.slope * self.law.score(NUMPY, tail, upper)
            if self.law.logarithmic:
                return host.exp(level + math.log(self.origin))
            return self.origin + self.unit * level


def fitted_line(
    name: str, positions: Positions, stretch: Rows, first: int, marks: tuple[float, float, float]
) -> Line:
    """Fit sorted values from rank `first` on. `marks` are their least, middle and greatest."""
    (low, middle, high), count = marks, stretch.n
    about_middle = Line(name, positions, middle, (high / 2 - low / 2) or high - low)
    line = replace(about_middle, origin=0.0, unit=high) if LAWS[name].through_zero else about_middle
    pivot = 0.0 if line.law.through_zero else line.scores(NUMPY, first + count // 2, 1).item()

    u, t, uu, ut = (s / count for s in stretch.sum(_sums, line=line, first=first, pivot=pivot))
    if line.law.through_zero:
        line = replace(line, slope=float(t / u if positions.version == 1 else ut / uu))
    else:
        slope = (ut - u * t) / (uu - u * u)
        line = replace(line, intercept=float(t - slope * (u + pivot)), slope=float(slope))

    sums = stretch.sum(_misfit, line=line, first=first, about=about_middle)
    ee, r, rr, v, vv = (s / count for s in sums)
    r_squared = float(1 - (rr - r * r) / (vv - v * v))
    return replace(
        line,
        r_squared=-math.inf if math.isnan(r_squared) else r_squared,  # the line's values overflow
        spread=math.sqrt(ee * count / (count - 2)),
    )


def _totals(be: Backend, *arrays: Array) -> list[Array]:
    return [be.widen(be.xp.sum(array)) for array in arrays]


def _sums(part: Part, *, line: Line, first: int, pivot: float) -> list[Array]:
    be, sums = part.be, []
    for rows in part.spans():
        t = line.level(be, be.cast(part.read(rows)[:, 0], be.widest))
        u = line.scores(be, first + part.start + rows.start, t.shape[0]) - pivot
        sums.append(_totals(be, u, t, u * u, u * t))
    return add(sums)


def _misfit(part: Part, *, line: Line, first: int, about: Line) -> list[Array]:
    """Squared residuals; and on the scale of y, the moments of ŷ − y and of y."""
    be, sums = part.be, []
    for rows in part.spans():
        y = be.cast(part.read(rows)[:, 0], be.widest)
        e, v = line.residuals(be, y, first + part.start + rows.start), about.centered(y)
        r = (
            y / about.unit * be.xp.expm1(-e)
            if line.law.logarithmic
            else e * (line.unit / about.unit)
        )
        sums.append(_totals(be, e * e, r, r * r, v, v * v))
    return add(sums)
