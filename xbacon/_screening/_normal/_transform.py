"""The Box-Cox transforms that turn each column's values into roughly standard normal ones."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple, cast

import numpy as np

from xbacon._backend import NUMPY, Array, Backend, DType, Floats, Ints, Mask
from xbacon._engine._transform import Constant
from xbacon._screening._normal._circles import closed, opened, wrapped

LOGARITHM = 2.0**-40
"""A power so small that (aᵖ − 1)/p is the logarithm, which then needs no formula of its own."""


class Transform(NamedTuple):
    """z = (f(u) − level)/spread, for u = (x − origin)·scale.

    f is the Box-Cox power from `knee` to `top`, a logarithm from `floor` to `knee`, and a straight
    line beyond either end. The pieces join smoothly. A `signed` transform is ±f(1 + |u|). The
    defaults give a straight line.
    """

    origin: float
    scale: float
    signed: float = 1.0
    power: float = 1.0
    floor: float = 1.0
    knee: float = 1.0
    top: float = 1.0
    level: float = 0.0
    spread: float = 1.0
    zero_z: float = math.nan
    """Where an exact 0 goes, if not where the transform puts it."""
    spike: float = math.nan
    """A point mass other than 0, which goes to `spike_z`."""
    spike_z: float = 0.0
    spike_width: float = 0.0
    """By how much a value may miss the spike, if that was learnt in float32."""

    @property
    def straight(self) -> bool:
        """Whether it only centres and scales."""
        return self.floor == self.top


class Transforms:
    """The transforms of all columns. They work on transposed blocks, with one column in each row.

    `circles` are those of `find_circles`. A circular column is opened before its transform applies.
    """

    def __init__(self, transforms: Sequence[Transform], circles: Floats | None = None) -> None:
        self.each, self.circles = list(transforms), circles
        self._circles = None if circles is None else Constant(circles[:, :, None])
        constants = np.empty((len(Transform._fields) + 4, len(transforms)))
        self.table: Floats = constants[:-4]
        self.table[...] = list(zip(*transforms, strict=True))
        power, floor, knee, top = constants[3:7]
        bend = knee**power
        constants[-4:] = np.log(knee), bend, bend / floor, top ** (power - 1)
        self._constants = Constant(constants[:, :, None])
        self._bent = self._any_signed = self._zeros = self._spikes = False
        for transform in transforms:
            self._bent |= bool(not transform.straight)
            self._any_signed |= bool(transform.signed)
            self._zeros |= not math.isnan(transform.zero_z)
            self._spikes |= not math.isnan(transform.spike)

    def __reduce__(self) -> tuple[Any, ...]:
        return Transforms, (self.each, self.circles)

    def of_rows(self, be: Backend, x: Array) -> Array:
        """z for a block of rows, transposed."""
        table = self._constants.on(be, x.dtype)
        x = x if self._circles is None else self.opened(be, x.T).T
        return be.fused("curves", lambda x: self._through(be.xp, be.transposed(x), table), x, table)

    def __call__(self, be: Backend, x: Array) -> Array:
        """z for a transposed block. A gap stays NaN."""
        return self._through(be.xp, self.opened(be, x), self._constants.on(be, x.dtype))

    def opened(self, be: Backend, x: Array) -> Array:
        """A transposed block, with its circular columns on a line."""
        if self._circles is None:
            return x
        placed = self._circles.on(be, x.dtype)
        return opened(be.xp, x, placed[0, ...], placed[1, ...], placed[2, ...])

    def mass_widths(self, be: Backend, dtype: DType) -> Array:
        """Each column's `spike_width`, down a column."""
        return self._constants.on(be, dtype)[Transform._fields.index("spike_width"), ...]

    def at(self, x: Floats, columns: Ints) -> Floats:
        """On the host, the z of values in the given columns."""
        x = x if self.circles is None else opened(np, x, *self.circles[:, columns])
        return cast(
            Floats, self._through(np, x, self._constants.on(NUMPY)[:, :, 0].take(columns, axis=1))
        )

    def admits(self, x: Floats, columns: Ints) -> Mask | bool:
        """On the host, whether values in the given columns are within any circle's range."""
        if self.circles is None:
            return True
        periods, _, lows = self.circles[:, columns]
        return cast(Mask | bool, np.logical_not((x < lows) | (x > lows + periods)))

    def shortest(self, differences: Floats, columns: Ints) -> Floats:
        """On the host, differences of z in the given columns, the short way round any circle."""
        if self.circles is None:
            return differences
        c = Transform(*self.table)
        return cast(
            Floats, wrapped(np, differences, (self.circles[0] * c.scale / c.spread)[columns])
        )

    def _through(self, xp: Any, x: Array, placed: Array) -> Array:
        *fields, log_knee, bend, low_slope, high_slope = (
            placed[i, ...] for i in range(placed.shape[0])
        )
        c: Any = Transform(*fields)
        z = x - c.origin
        z *= c.scale
        if self._bent:
            a = xp.where(c.signed > 0, xp.abs(z) + 1, z) if self._any_signed else z
            inside = xp.minimum(xp.maximum(a, c.floor), c.top)
            logs, beyond = xp.log(inside), a - inside
            upper = xp.maximum(logs, log_knee)
            f = xp.expm1(upper * c.power) / c.power + (logs - upper) * bend
            f += beyond * xp.where(beyond < 0, low_slope, high_slope)
            z = xp.where((z < 0) & (c.signed > 0), -f, f) if self._any_signed else f
        z -= c.level
        z /= c.spread
        if self._zeros:
            z = xp.where((x == 0) & ~xp.isnan(c.zero_z), c.zero_z, z)
        if self._spikes:
            z = xp.where(xp.abs(x - c.spike) <= c.spike_width, c.spike_z, z)
        return z

    def inverse(self, z: Floats, columns: Ints) -> Floats:
        """On the host, the values in the given columns that have these z."""
        c = Transform(*self.table.take(columns, axis=1))
        f = z * c.spread + c.level
        sign = np.where((c.signed > 0) & (f < 0), -1.0, 1.0)
        f, bend = f * sign, c.knee**c.power
        at_knee, at_top = (np.expm1(c.power * np.log(a)) / c.power for a in (c.knee, c.top))
        at_floor = at_knee + bend * np.log(c.floor / c.knee)
        logs = np.log1p(c.power * f.clip(at_knee, at_top)) / c.power
        a = np.exp(logs + (f.clip(at_floor, at_knee) - at_knee) / bend)
        a += np.minimum(f - at_floor, 0) * c.floor / bend
        a += np.maximum(f - at_top, 0) * c.top ** (1 - c.power)
        x = c.origin + sign * (a - c.signed) / c.scale
        return x if self.circles is None else closed(x, *self.circles[:, columns])
