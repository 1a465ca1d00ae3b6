"""Scoring a timeline: each cell against its row, and against its neighbours in time."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

from xbacon._backend import NUMPY, Array, Backend, Host, host
from xbacon._engine._transform import Constant
from xbacon._rows import Column
from xbacon._screening._cells import LIMIT
from xbacon._screening._curves import Curves
from xbacon._screening._neighbours import Course, Standoff, Stretch, discounted
from xbacon._screening._review import Review, in_blocks
from xbacon._screening._scorer import ScreenScorer, Standing
from xbacon._screening._seasons import Season
from xbacon._screening._timeline import Piece, Timeline
from xbacon._screening._view import Both, Frame


class Surroundings(NamedTuple):
    """What the neighbours said of some rows, on the host. The arrays are row × column."""

    positions: Host
    """Ascending."""
    residuals: Host
    centers: Host
    spreads: Host

    def of(self, positions: Host) -> "Surroundings":
        """Some of the rows, in any order."""
        at = self.positions.searchsorted(positions)
        return Surroundings(*(field[at] for field in self))


@dataclass(frozen=True, eq=False)
class Neighbourhood:
    """Gives each cell's standing among its neighbours."""

    curves: Curves
    course: Course
    seasons: tuple[Season, ...]
    origin: float
    step: float
    """The usual time from one row of a series to the next."""

    def standoff(self, piece: Piece, rows: ScreenScorer) -> Standoff:
        """Of all rows of a piece. What `rows` knows to be no measurement is no one's neighbour."""
        be, x, xp = piece.be, piece.x, piece.be.xp
        stretch = Stretch(piece.series, (piece.times - self.origin) / self.step)
        offsets: Array = sum(
            be.take(table.on(be, x.dtype), be.index(season.places(stretch))).T
            for season, table in zip(self.seasons, self._tables, strict=True)
        )
        z = self.curves.of_rows(be, x) - offsets
        unfit = xp.isinf(z)
        if (mute := rows.rules.mute(be, x.T)) is not None:
            unfit = unfit | mute
        if (batched := ~host.isnan(rows.rules.batches)).any():
            unfit = unfit | (
                be.from_host(batched[:, None], xp.bool) & (rows.distances(be, x) >= LIMIT)
            )
        found = self.course.standoff(
            be, xp.where(xp.isinf(z), 0.0, z), xp.where(unfit, math.nan, z), stretch
        )
        return found._replace(centers=found.centers + offsets)

    @cached_property
    def _tables(self) -> list[Constant]:
        return [Constant(s.offsets.reshape(-1, s.offsets.shape[2])) for s in self.seasons]


def standardized(be: Backend, standoff: Standoff) -> Array:
    """The residuals as they are judged. One that has no neighbours lies at the centre."""
    r = discounted(be, standoff.residuals / standoff.spreads)
    return be.xp.where(be.xp.isnan(r), 0.0, r)


@dataclass(frozen=True, eq=False)
class SeriesScorer:
    """`rows` judges the values, and `moves` their residuals from their neighbours."""

    rows: ScreenScorer
    moves: ScreenScorer
    neighbourhood: Neighbourhood

    def scan(self, timeline: Timeline, cutoff: float = math.inf) -> tuple[Column, Surroundings]:
        """The distances, and the surroundings of the rows that reach a finite cutoff."""

        def scored(piece: Piece) -> tuple[Array, list[Host]]:
            be, (x, standoff, standing) = piece.be, self._core(piece)
            distances = be.xp.maximum(
                self.rows.distances(be, x), self.moves.distances(be, x, standing)
            )
            positions, fields = piece.positions[piece.core], (standing.z, *standoff[1:3])
            if cutoff == math.inf:
                return distances, []
            at = (be.to_host(distances >= cutoff) & (positions >= 0)).nonzero()[0]
            if be.static:  # a new shape would be compiled for
                return distances, [positions[at], *(be.to_host(field).T[at] for field in fields)]
            return distances, [
                positions[at],
                *be.fetch([be.take(f.T, be.index(at)) for f in fields]),
            ]

        found, p = timeline.each(scored), timeline.rows.p
        empty = [host.empty(0, int), *[host.empty((0, p))] * 3]
        fields = [
            host.concatenate(own) for own in zip(empty, *(f for _, f in found if f), strict=True)
        ]
        order = fields[0].argsort()
        return timeline.restored([d for d, _ in found]), Surroundings(*(f[order] for f in fields))

    def contributions(self, timeline: Timeline) -> Column:
        """Each cell's share of its row's squared distance, by the evidence that weighs more."""

        def parts(piece: Piece) -> Array:
            be, (x, _, standing) = piece.be, self._core(piece)
            a, b = self.rows.contributions(be, x), self.moves.contributions(be, x, standing)
            return be.xp.where((be.row_sums(b) > be.row_sums(a))[:, None], b, a)

        return timeline.restored(timeline.each(parts), timeline.rows.p)

    def _core(self, piece: Piece) -> tuple[Array, Standoff, Standing]:
        whole = self.neighbourhood.standoff(piece, self.rows)
        standoff = Standoff(*(field[:, piece.core] for field in whole))
        return piece.x[piece.core, :], standoff, Standing(standardized(piece.be, standoff))

    def expected(self, piece: Piece) -> Host:
        """What the neighbours alone predict for each cell of a piece on the host."""
        with NUMPY.active():
            centers = self.neighbourhood.standoff(piece, self.rows).centers.T
            return self.moves.curves.inverse(centers, host.arange(centers.shape[1]))

    def review(self, x: Host, cutoff: float, around: Surroundings) -> Review:
        """The wrong cells of flagged rows on the host."""

        def inquire(rows: Host) -> Review:
            own, (_, residuals, centers, spreads) = x[rows], (field[rows] for field in around)
            residuals = host.where(host.isnan(centers), math.nan, residuals)
            # A true value is less near the prediction than a residual, which is held in, shows.
            moves = self.moves.view(own, residuals.T, Frame(centers, 1.7 * spreads))
            return self.rows.inquire(own, cutoff, Both(self.rows.view(own), moves))

        return in_blocks(x, inquire)
