"""Some rows on the host as a scorer sees them, with what it expects of each cell."""

import math
from typing import NamedTuple, Protocol

from xbacon._backend import Host, host
from xbacon._screening._cells import Cells
from xbacon._screening._conditioning import Conditioning
from xbacon._screening._curves import Curves

_DOF = 5  # real residuals have about the tails of Student's t on so many degrees of freedom
_PEAK = math.gamma((_DOF + 1) / 2) / math.gamma(_DOF / 2) / math.sqrt(_DOF * math.pi)
_NUDGE = 1e-4


class Evidence(Protocol):
    """What a review asks. `rows` are positions among the reviewed rows."""

    def toggle(self, rows: Host, columns: Host) -> None:
        """Set one cell aside in each of some rows, or put it back."""

    def after(self, rows: Host, columns: Host, values: Host) -> "Evidence":
        """Some rows, each with other values in a few of its cells, which are then trusted."""

    def deviations(self, rows: Host) -> Host:
        """Of each cell from what the other trusted ones expect, in standard deviations."""

    def sizes(self, rows: Host) -> tuple[Host, Host]:
        """Each cell's distance given the other trusted ones, and alone. A gap has 0."""

    def gains(self, rows: Host) -> Host:
        """The logarithm of how much likelier the rest of the row is without each cell."""

    def expected(self, rows: Host, columns: Host) -> Host:
        """What the trusted cells predict for some cells, in their units."""

    def density(self, values: Host, rows: Host, columns: Host) -> Host:
        """How likely some values are in some cells, per unit of their logarithm."""


class Frame(NamedTuple):
    """Each cell's own centre and spread on its curve, as its group or its neighbours give them."""

    centers: Host
    spreads: Host


class View:
    """The `Evidence` of one scorer. z is what that made of the rows, and is not transposed."""

    def __init__(self, curves: Curves, cells: Cells, z: Host, frame: Frame | None = None) -> None:
        self._curves, self._cells = curves, cells
        self._z = host.subtract(z, cells.shape.center, order="C")
        centers, spreads = frame or (0.0, 1.0)
        self._centers, self._spreads = host.empty((2, *z.shape))
        self._centers[:], self._spreads[:] = centers + spreads * cells.shape.center, spreads
        self._conditioning = Conditioning(cells.precision, self._z)
        self._means, self._errors = self._conditioning.predictions(host.arange(len(z)))

    def after(self, rows: Host, columns: Host, values: Host) -> "View":
        at, centre = (rows[:, None], columns), self._cells.shape.center
        z = host.where(self._conditioning.aside[rows], math.nan, self._z[rows])
        new = (
            self._curves.shortest(self._curves.at(values, columns) - self._centers[at], columns)
            / self._spreads[at]
        )
        z[host.arange(len(rows))[:, None], columns] = new
        frame = Frame(self._centers[rows] - self._spreads[rows] * centre, self._spreads[rows])
        return View(self._curves, self._cells, z + centre, frame)

    def toggle(self, rows: Host, columns: Host) -> None:
        seen = ~host.isnan(self._z[rows, columns])
        self._conditioning.toggle(rows := rows[seen], columns[seen])
        self._means[rows], self._errors[rows] = self._conditioning.predictions(rows)

    def deviations(self, rows: Host) -> Host:
        z, means, errors = (a.take(rows, axis=0) for a in (self._z, self._means, self._errors))
        return (z - means) / errors

    def sizes(self, rows: Host) -> tuple[Host, Host]:
        alone = self._z.take(rows, axis=0) / self._cells.spreads
        given, alone = self._cells.sizes(self.deviations(rows), alone)
        return host.fmax(given, 0.0), host.fmax(alone, 0.0)

    def gains(self, rows: Host) -> Host:
        whole = self._conditioning.squares(rows)[:, None]
        rest = host.fmax(whole - self.deviations(rows) ** 2, 0.0)
        gains = (_DOF + self._z.shape[1]) / 2 * host.log((_DOF + whole) / (_DOF + rest))
        return host.where(self._conditioning.aside[rows], 0.0, gains)

    def expected(self, rows: Host, columns: Host) -> Host:
        at = rows * self._z.shape[1] + columns
        z = self._centers.take(at) + self._spreads.take(at) * self._means.take(at)
        return self._curves.inverse(z, columns)

    def density(self, values: Host, rows: Host, columns: Host) -> Host:
        at = rows * self._z.shape[1] + columns
        z, near, far = (self._curves.at(values * (1 + k * _NUDGE), columns) for k in range(3))
        spreads = self._spreads.take(at)
        unit, off = spreads * self._errors.take(at), z - self._centers.take(at)
        t = self._curves.shortest(off - spreads * self._means.take(at), columns) / unit
        slope = host.where(values == 0, 1.0, abs(far - near) / _NUDGE / unit)
        fall = _DOF / (_DOF + t * t)  # to the power of (_DOF + 1) / 2
        return host.fmax(_PEAK * slope * (fall * fall * fall), 1e-300)


class Both:
    """Two views as one. A cell is wrong if either says so, and the surer says what it should be."""

    def __init__(self, first: Evidence, second: Evidence) -> None:
        self._first, self._second = first, second

    def toggle(self, rows: Host, columns: Host) -> None:
        self._first.toggle(rows, columns)
        self._second.toggle(rows, columns)

    def after(self, rows: Host, columns: Host, values: Host) -> "Both":
        return Both(*(view.after(rows, columns, values) for view in (self._first, self._second)))

    def deviations(self, rows: Host) -> Host:
        a, b = self._first.deviations(rows), self._second.deviations(rows)
        return host.where(abs(b) > abs(a), b, a)

    def sizes(self, rows: Host) -> tuple[Host, Host]:
        given, alone = host.maximum(self._first.sizes(rows), self._second.sizes(rows))
        return given, alone

    def gains(self, rows: Host) -> Host:
        return self._first.gains(rows) + self._second.gains(rows)

    def expected(self, rows: Host, columns: Host) -> Host:
        a, b, second = self._predictions(rows, columns)
        return host.where(second, b, a)

    def density(self, values: Host, rows: Host, columns: Host) -> Host:
        a, b = (view.density(values, rows, columns) for view in (self._first, self._second))
        return host.where(self._predictions(rows, columns)[2], b, a)

    def _predictions(self, rows: Host, columns: Host) -> tuple[Host, Host, Host]:
        """Those of both, and where the second is the surer. It has the benefit of a doubt."""
        a, b = self._first.expected(rows, columns), self._second.expected(rows, columns)
        first, second = (
            self._first.density(a, rows, columns),
            self._second.density(b, rows, columns),
        )
        second *= host.where(
            a * b > 0, host.maximum(abs(a / b), 1), abs(a / b)
        )  # for values near 0
        return a, b, host.isfinite(b) & ~(first > 1.5 * second)
