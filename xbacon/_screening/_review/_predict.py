"""The conditional prediction of each cell of some rows, given their trusted cells."""

import math
from typing import Protocol, cast

import numpy as np

from xbacon._backend import Floats, Ints, Mask
from xbacon._screening._normal._residuals import Residuals
from xbacon._screening._normal._transform import Transforms
from xbacon._screening._review._conditioning import Conditioning
from xbacon._screening._tuning import DOF, REACH

_PEAK = math.gamma((DOF + 1) / 2) / math.gamma(DOF / 2) / math.sqrt(DOF * math.pi)
_SIDES = np.array([[-1.0], [1.0]])
_NUDGE = 1e-4  # the relative step of a numerical derivative
_NARROWED = 0.4  # of the spread of a column, or of the first of two predictions; a convention
_DOUBT = 1.5  # times as dense must the first of two predictions be, to be the surer


class Prediction(Protocol):
    """What a review asks. `rows` are positions among the reviewed rows."""

    def toggle(self, rows: Ints, columns: Ints) -> None:
        """Set one cell aside in each of some rows, or put it back."""

    def after(self, rows: Ints, columns: Ints, values: Floats) -> "Prediction":
        """Some rows, each with other values in a few of its cells, which are then trusted."""

    def deviations(self, rows: Ints) -> Floats:
        """Of each cell from what the other trusted ones expect, in standard deviations."""

    def sizes(self, rows: Ints) -> tuple[Floats, Floats]:
        """Each cell's distance given the other trusted ones, and alone. A gap has 0."""

    def gains(self, rows: Ints) -> Floats:
        """The logarithm of how much likelier the rest of the row is without each cell."""

    def expected(self, rows: Ints, columns: Ints) -> Floats:
        """What the trusted cells predict for some cells, in their units."""

    def interval(self, rows: Ints, columns: Ints) -> Floats:
        """Those predictions, one standard deviation down and up."""

    def narrowed(self, rows: Ints, columns: Ints) -> Mask:
        """Whether other cells or neighbours have told much more than the column alone."""

    def range(self, rows: Ints, columns: Ints) -> Floats:
        """The least and the greatest ordinary value of some cells, whatever their row."""

    def density(self, values: Floats, rows: Ints, columns: Ints) -> Floats:
        """How likely some values are in some cells, per unit of their logarithm."""


class Conditional:
    """The `Prediction` of one normal. z, its centres and its scales are not transposed."""

    def __init__(
        self,
        transforms: Transforms,
        residuals: Residuals,
        z: Floats,
        centers: Floats,
        scales: Floats,
    ) -> None:
        self._transforms, self._residuals = transforms, residuals
        self._z = np.subtract(z, residuals.shape.center, order="C")
        self._centers, self._spreads = np.empty(z.shape), np.empty(z.shape)
        self._centers[:], self._spreads[:] = centers + scales * residuals.shape.center, scales
        self._conditioning = Conditioning(residuals.precision, self._z)
        self._means, self._errors = self._conditioning.predictions(np.arange(len(z)))

    def after(self, rows: Ints, columns: Ints, values: Floats) -> "Conditional":
        at, centre = (rows[:, None], columns), self._residuals.shape.center
        z = np.where(self._conditioning.aside[rows], math.nan, self._z[rows])
        new = (
            self._transforms.shortest(
                self._transforms.at(values, columns) - self._centers[at], columns
            )
            / self._spreads[at]
        )
        z[np.arange(len(rows))[:, None], columns] = new
        centers, scales = self._centers[rows] - self._spreads[rows] * centre, self._spreads[rows]
        return Conditional(self._transforms, self._residuals, z + centre, centers, scales)

    def toggle(self, rows: Ints, columns: Ints) -> None:
        seen = ~np.isnan(self._z[rows, columns])
        self._conditioning.toggle(rows := rows[seen], columns[seen])
        self._means[rows], self._errors[rows] = self._conditioning.predictions(rows)

    def deviations(self, rows: Ints) -> Floats:
        z, means, errors = (a.take(rows, axis=0) for a in (self._z, self._means, self._errors))
        return (z - means) / errors

    def sizes(self, rows: Ints) -> tuple[Floats, Floats]:
        z = self._z.take(rows, axis=0) / self._residuals.spreads
        given, alone = self._residuals.sizes(self.deviations(rows), z)
        return np.fmax(given, 0.0), np.fmax(alone, 0.0)

    def gains(self, rows: Ints) -> Floats:
        whole = self._conditioning.squares(rows)[:, None]
        rest = np.fmax(whole - self.deviations(rows) ** 2, 0.0)
        gains = (DOF + self._z.shape[1]) / 2 * np.log((DOF + whole) / (DOF + rest))
        return np.where(self._conditioning.aside[rows], 0.0, gains)

    def expected(self, rows: Ints, columns: Ints) -> Floats:
        at = rows * self._z.shape[1] + columns
        z = self._centers.take(at) + self._spreads.take(at) * self._means.take(at)
        return self._transforms.inverse(z, columns)

    def interval(self, rows: Ints, columns: Ints) -> Floats:
        at = rows, columns
        return self._values(self._means[at] + _SIDES * self._errors[at], rows, columns)

    def narrowed(self, rows: Ints, columns: Ints) -> Mask:
        return cast(
            Mask, np.less(self._errors[rows, columns], _NARROWED * self._residuals.spreads[columns])
        )

    def range(self, rows: Ints, columns: Ints) -> Floats:
        reach = self._residuals.limits[2:, columns] / REACH * self._residuals.spreads[columns]
        return self._values(_SIDES * reach, rows, columns)

    def _values(self, z: Floats, rows: Ints, columns: Ints) -> Floats:
        centers, spreads = self._centers[rows, columns], self._spreads[rows, columns]
        return np.sort(self._transforms.inverse(centers + spreads * z, columns), axis=0)

    def density(self, values: Floats, rows: Ints, columns: Ints) -> Floats:
        at = rows * self._z.shape[1] + columns
        z, near, far = (self._transforms.at(values * (1 + k * _NUDGE), columns) for k in range(3))
        spreads = self._spreads.take(at)
        unit, off = spreads * self._errors.take(at), z - self._centers.take(at)
        t = self._transforms.shortest(off - spreads * self._means.take(at), columns) / unit
        slope = np.where(values == 0, 1.0, abs(far - near) / _NUDGE / unit)
        slope *= self._transforms.admits(values, columns)
        fall = DOF / (DOF + t * t)  # to the power of (DOF + 1) / 2
        return cast(Floats, np.fmax(_PEAK * slope * (fall * fall * fall), 1e-300))


class Joint:
    """Two predictions as one. A cell is wrong if either says so, and the surer gives its value."""

    def __init__(self, first: Prediction, second: Prediction, *, witness: bool = True) -> None:
        """Unless the second is a `witness`, it narrows no interval."""
        self._first, self._second, self._witness = first, second, witness

    def toggle(self, rows: Ints, columns: Ints) -> None:
        self._first.toggle(rows, columns)
        self._second.toggle(rows, columns)

    def after(self, rows: Ints, columns: Ints, values: Floats) -> "Joint":
        return Joint(*(own.after(rows, columns, values) for own in (self._first, self._second)))

    def deviations(self, rows: Ints) -> Floats:
        a, b = self._first.deviations(rows), self._second.deviations(rows)
        return np.where(abs(b) > abs(a), b, a)

    def sizes(self, rows: Ints) -> tuple[Floats, Floats]:
        given, alone = np.maximum(self._first.sizes(rows), self._second.sizes(rows))
        return given, alone

    def gains(self, rows: Ints) -> Floats:
        return self._first.gains(rows) + self._second.gains(rows)

    def expected(self, rows: Ints, columns: Ints) -> Floats:
        a, b, second = self._predictions(rows, columns)
        return np.where(second, b, a)

    def interval(self, rows: Ints, columns: Ints) -> Floats:
        a, b = (own.interval(rows, columns) for own in (self._first, self._second))
        return np.where(self._predictions(rows, columns)[2] & self._witness, b, a)

    def narrowed(self, rows: Ints, columns: Ints) -> Mask:
        ends = [own.interval(rows, columns) for own in (self, self._first)]
        near, far = ((high - low) / (abs(high) + abs(low)) for low, high in ends)
        return cast(Mask, self._first.narrowed(rows, columns) | (near < _NARROWED * far))

    def range(self, rows: Ints, columns: Ints) -> Floats:
        return self._first.range(rows, columns)

    def density(self, values: Floats, rows: Ints, columns: Ints) -> Floats:
        a, b = (own.density(values, rows, columns) for own in (self._first, self._second))
        return np.where(self._predictions(rows, columns)[2], b, a)

    def _predictions(self, rows: Ints, columns: Ints) -> tuple[Floats, Floats, Mask]:
        """Those of both, and where the second is the surer. It has the benefit of a doubt."""
        a, b = self._first.expected(rows, columns), self._second.expected(rows, columns)
        first, second = (
            self._first.density(a, rows, columns),
            self._second.density(b, rows, columns),
        )
        return a, b, np.isfinite(b) & ~(first > _DOUBT * second)
