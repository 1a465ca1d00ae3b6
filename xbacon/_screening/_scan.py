"""Passing a scorer over a table: row by row, or in the order of time."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from xbacon._backend import Array, Backend, Floats, Ints
from xbacon._groups._keyed_model import by_group
from xbacon._rows import Column, Out, Rows
from xbacon._rows._ordered import Piece, Timeline
from xbacon._screening._protocols import Block
from xbacon._screening._scorer import Scorer

OfBlock = Callable[[Block], Array]


class Surroundings(NamedTuple):
    """What the neighbours in time said of some rows, on the host. The tables are row × column."""

    positions: Ints
    """Ascending."""
    residuals: Floats
    centers: Floats
    spreads: Floats
    before: Floats | None = None
    """The row before. Released pickles have none of the fields from here on."""
    passed: Floats | None = None
    violations: Floats | None = None
    """Row × ordered check × column."""

    def at(self, places: Ints) -> "Surroundings":
        """Some of the rows, by their places in it."""
        return Surroundings._make(None if field is None else field[places] for field in self)

    def of(self, positions: Ints) -> "Surroundings":
        """Some of the rows, by their positions in the table."""
        return self.at(self.positions.searchsorted(positions))


def on_block(function: OfBlock, be: Backend, x: Array, groups: Array | None = None) -> Array:
    """A function of a block, as one that `Rows` can apply."""
    return function(Block(be, x, groups))


def in_order(timeline: Timeline, function: OfBlock, out: Out, width: int) -> Column:
    """A value for each row, or `width` values."""

    def of_core(piece: Piece) -> Array:
        values = function(Block(piece.be, piece.x, order=piece.order))
        return piece.be.cast(values[piece.core, ...], piece.x.dtype)

    values = timeline.restored(timeline.each(of_core), width)
    return values > 0 if out is Out.FLAG else values


def scan(
    scorer: Scorer, rows: Rows, groups: Ints | None, timeline: Timeline | None, cutoff: float
) -> tuple[Column, Surroundings | None]:
    """The distances; and in time, the surroundings of the rows that reach the cutoff."""
    if timeline is not None:
        return _with_surroundings(scorer, timeline, cutoff)
    if groups is None:
        return rows.apply(scorer.of_rows), None
    keys = rows.align(groups.astype(float))
    return rows.map(by_group, keys, out=Out.VALUE, function=scorer.of_rows), None


def _with_surroundings(
    scorer: Scorer, timeline: Timeline, cutoff: float
) -> tuple[Column, Surroundings]:
    ordered = [check for check in scorer.checks if check.ordered]

    def scored(piece: Piece) -> tuple[Array, list[Floats]]:
        block = Block(piece.be, piece.x, order=piece.order)
        located = scorer.locate(scorer.normals[-1], block)
        distances = scorer.distances(block, located)
        none, passed = piece.be.xp.zeros_like(block.columns), scorer.passed(block)
        violations = (block.once(check.name, check.violations) for check in ordered)
        tables = [*located, block.shifted(-1), passed, *violations]
        own = [(none if table is None else table).T for table in tables]
        return distances[piece.core], piece.fetched(distances >= cutoff, own)

    found = timeline.each(scored)
    empty = [np.empty(0, int), *[np.full((0, scorer.p), math.nan)] * (5 + len(ordered))]
    fields = [np.concatenate(own) for own in zip(empty, *(f for _, f in found), strict=True)]
    around = Surroundings._make([*fields[:6], np.stack(fields[6:], axis=1) if ordered else None])
    return timeline.restored([d for d, _ in found]), around.at(fields[0].argsort())
