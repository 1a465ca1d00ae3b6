"""Distances, and their parts, for rows in their original units."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

from xbacon._backend import NUMPY, Array, Backend, Host, host
from xbacon._screening._cells import Cells
from xbacon._screening._curves import Curves
from xbacon._screening._identities import distance_of
from xbacon._screening._review import CODE_DISTANCE, Inquiry, Review, in_blocks
from xbacon._screening._rules import Rules
from xbacon._screening._view import Evidence, Frame, View


def on_rows(
    be: Backend, mask: Array, function: Callable[..., Array], arrays: list[Array], otherwise: Array
) -> Array:
    """function(*arrays) in the rows of a mask. Where picking rows is cheap, it sees only those."""
    xp, wide = be.xp, (slice(None), *[None] * (otherwise.ndim - 1))
    if not be.masks_are_cheap:
        return xp.where(mask[wide], function(*arrays), otherwise)
    if not (positions := be.positions(mask)).shape[0]:
        return otherwise
    found = function(*(be.take(array, positions) for array in arrays))
    turns = xp.cumulative_sum(be.cast(mask, xp.int32), dtype=xp.int32) - be.cast(mask, xp.int32)
    return xp.where(mask[wide], be.take(found, turns * be.cast(mask, xp.int32)), otherwise)


class Standing(NamedTuple):
    """How the cells of a block stand in their group or their series. Both are transposed."""

    z: Array
    """It is judged in place of the values on their curves."""
    exempt: Array | None = None
    """The cells that are no codes, whatever their value."""


@dataclass(frozen=True)
class ScreenScorer:
    """`bounds` are the least and the greatest value that can be expected of each column."""

    curves: Curves
    cells: Cells
    bounds: Host
    rules: Rules

    def distances(self, be: Backend, x: Array, standing: Standing | None = None) -> Array:
        """Never NaN."""
        z, exempt = standing or (self.curves.of_rows(be, x), None)
        if not self.rules.any:
            return self.cells.distances(be, z)
        xp, x = be.xp, be.transposed(x)
        z, coded = self._ruled(be, x, z, exempt)
        distances = self.cells.distances(be, z)
        if (odd := self.rules.odd(be, x)) is not None:

            def with_suspicion(z: Array, x: Array) -> Array:
                return self.cells.worst(be, *self._deviations(be, z.T, x.T))

            suspect = xp.any(odd[0] | odd[1], axis=0)
            distances = on_rows(be, suspect, with_suspicion, [z.T, x.T], distances)
        if coded is not None:
            low = xp.any(coded, axis=0) & (distances < CODE_DISTANCE)
            distances = xp.where(low, CODE_DISTANCE, distances)
        for identity in self.rules.identities:
            distances = xp.maximum(distances, distance_of(xp, identity.miss(xp, x)))
        return distances

    def flags(self, be: Backend, x: Array, *, cutoff: float) -> Array:
        """Whether each row reaches the cutoff."""
        return self.distances(be, x) >= cutoff

    def contributions(self, be: Backend, x: Array, standing: Standing | None = None) -> Array:
        """The squared distance, shared among the cells as the squares of their deviations are."""
        xp, standing = be.xp, standing or Standing(self.curves.of_rows(be, x))
        distances, x = self.distances(be, x, standing), x.T
        z, coded = self._ruled(be, x, *standing)
        given, alone, _ = self._deviations(be, z, x)
        squares = xp.maximum(given * given, alone * alone)
        for identity in self.rules.identities:  # its total bears twice what each part does
            shares = host.bincount([identity.columns[0], *identity.columns], minlength=x.shape[0])
            own = distance_of(xp, identity.miss(xp, x))
            squares = squares + be.from_host(shares[:, None], x.dtype) * own * own
        if coded is not None:
            squares = xp.where(coded, xp.max(squares, axis=0) + 1, squares)
        total = xp.sum(squares, axis=0)
        parts = squares / xp.where(total > 0, total, 1.0) * distances * distances
        infinite = xp.where(squares >= xp.max(squares, axis=0), math.inf, xp.zeros_like(parts))
        return xp.where(distances < math.inf, parts, infinite).T

    def _ruled(
        self, be: Backend, x: Array, z: Array, exempt: Array | None
    ) -> tuple[Array, Array | None]:
        """z with gaps for the ordinary values, and which cells are codes. All is transposed."""
        xp, coded = be.xp, self.rules.coded(be, x)
        if (passed := self.rules.passed(be, x)) is not None:
            nothing_else = xp.all(passed | xp.isnan(z), axis=0)  # such a row lies at the centre
            z = xp.where(passed, xp.where(nothing_else, 0.0, z * math.nan), z)
        return z, coded if coded is None or exempt is None else coded & ~exempt

    def _deviations(self, be: Backend, z: Array, x: Array) -> tuple[Array, Array, Array | None]:
        given, alone, gaps = self.cells.deviations(be, z)
        if (suspicion := self.rules.suspicion(be, x)) is not None:
            given = given * suspicion
        return given, alone, gaps

    def review(self, x: Host, cutoff: float) -> Review:
        """The wrong cells of flagged rows on the host."""
        return in_blocks(x, lambda rows: self.inquire(x[rows], cutoff, self.view(x[rows])))

    def view(self, x: Host, z: Host | None = None, frame: Frame | None = None) -> View:
        """Of a few rows on the host. z is transposed."""
        z = self._ruled(NUMPY, x.T, self.curves.of_rows(NUMPY, x) if z is None else z, None)[0]
        return View(self.curves, self.cells, z.T, frame)

    def inquire(self, x: Host, cutoff: float, view: Evidence, exempt: Host | None = None) -> Review:
        """The wrong cells of a few rows."""
        coded = self._ruled(NUMPY, x.T, x.T, exempt)[1]
        coded = host.zeros(x.shape, bool) if coded is None else coded.T
        return Inquiry(view, self.rules, x, coded, cutoff).review(self.bounds)
