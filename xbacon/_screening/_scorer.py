"""Distances, and their parts, for rows in their original units."""

import math
from collections.abc import Callable
from dataclasses import dataclass

from xbacon._backend import NUMPY, Array, Backend, Host, host
from xbacon._screening._cells import Cells
from xbacon._screening._curves import Curves
from xbacon._screening._review import CODE_DISTANCE, Inquiry, Review, in_blocks
from xbacon._screening._rules import Rules
from xbacon._screening._view import Frame, View


def on_rows(
    be: Backend, mask: Array, function: Callable[..., Array], arrays: list[Array], otherwise: Array
) -> Array:
    """function(*arrays) in the rows of a mask. Where picking rows is cheap, it sees only those."""
    xp, wide = be.xp, (slice(None), *[None] * (otherwise.ndim - 1))
    if not be.compacts:
        return xp.where(mask[wide], function(*arrays), otherwise)
    if not (positions := be.positions(mask)).shape[0]:
        return otherwise
    found = function(*(be.take(array, positions) for array in arrays))
    turns = xp.cumulative_sum(be.cast(mask, xp.int32), dtype=xp.int32) - be.cast(mask, xp.int32)
    return xp.where(mask[wide], be.take(found, turns * be.cast(mask, xp.int32)), otherwise)


@dataclass(frozen=True)
class ScreenScorer:
    """`bounds` are the least and the greatest value that each column can be expected to have.

    A method that takes z, transposed, judges that in place of the values on their curves.
    """

    curves: Curves
    cells: Cells
    bounds: Host
    rules: Rules

    def distances(self, be: Backend, x: Array, z: Array | None = None) -> Array:
        """Never NaN."""
        z = self.curves.of_rows(be, x) if z is None else z
        if not self.rules.any:
            return self.cells.distances(be, z)
        xp, x = be.xp, be.transposed(x)
        if (passed := self.rules.passed(be, x)) is not None:
            z = _without(xp, z, passed)
        distances = self.cells.distances(be, z)
        if (odd := self.rules.odd(be, x)) is not None:

            def with_suspicion(z: Array, x: Array) -> Array:
                return self.cells.worst(be, *self._deviations(be, z.T, x.T))

            suspect = xp.any(odd[0] | odd[1], axis=0)
            distances = on_rows(be, suspect, with_suspicion, [z.T, x.T], distances)
        if (coded := self.rules.coded(be, x)) is not None:
            low = xp.any(coded, axis=0) & (distances < CODE_DISTANCE)
            distances = xp.where(low, CODE_DISTANCE, distances)
        return distances

    def flags(self, be: Backend, x: Array, *, cutoff: float) -> Array:
        """Whether each row reaches the cutoff."""
        return self.distances(be, x) >= cutoff

    def contributions(self, be: Backend, x: Array, z: Array | None = None) -> Array:
        """The squared distance, shared among the cells as the squares of their deviations are."""
        xp, z = be.xp, self.curves.of_rows(be, x) if z is None else z
        distances, x = self.distances(be, x, z), x.T
        if (passed := self.rules.passed(be, x)) is not None:
            z = _without(xp, z, passed)
        given, alone, _ = self._deviations(be, z, x)
        squares = xp.maximum(given * given, alone * alone)
        if (coded := self.rules.coded(be, x)) is not None:
            squares = xp.where(coded, xp.max(squares, axis=0) + 1, squares)
        total = xp.sum(squares, axis=0)
        parts = squares / xp.where(total > 0, total, 1.0) * distances * distances
        infinite = xp.where(squares >= xp.max(squares, axis=0), math.inf, xp.zeros_like(parts))
        return xp.where(distances < math.inf, parts, infinite).T

    def _deviations(self, be: Backend, z: Array, x: Array) -> tuple[Array, Array, Array | None]:
        given, alone, gaps = self.cells.deviations(be, z)
        if (suspicion := self.rules.suspicion(be, x)) is not None:
            given = given * suspicion
        return given, alone, gaps

    def review(self, x: Host, cutoff: float) -> Review:
        """The wrong cells of flagged rows on the host."""

        def inquire(rows: Host) -> Review:
            return self.inquire(own := x[rows], cutoff, own, self.curves.of_rows(NUMPY, own))

        return in_blocks(x, inquire)

    def inquire(
        self, x: Host, cutoff: float, ruled: Host, z: Host, frame: Frame | None = None
    ) -> Review:
        """The same for a few rows. `ruled` is x with gaps for the cells that no rule applies to."""
        coded, passed = (
            host.zeros(z.shape, bool) if mask is None else mask
            for mask in (self.rules.coded(NUMPY, ruled.T), self.rules.passed(NUMPY, ruled.T))
        )
        view = View(self.curves, self.cells, host.where(passed, math.nan, z).T, frame)
        return Inquiry(view, self.rules, x, coded.T, cutoff).review(self.bounds)


def _without(xp: Array, z: Array, passed: Array) -> Array:
    """Gaps for the ordinary values. A row that has no others lies at the centre."""
    nothing_else = xp.all(passed | xp.isnan(z), axis=0)
    return xp.where(passed, xp.where(nothing_else, 0.0, z * math.nan), z)
