"""A few rows of a table, copied together so that passes over them cost next to nothing."""

from functools import cached_property

from xbacon._backend import Array, Host, host
from xbacon._rows._base import Column, Out, Rows, join
from xbacon._rows._local import LocalRows
from xbacon._rows._part import Part


class Excerpt:
    """The rows of a mask, which must be usable ones, with their response and their weights."""

    def __init__(self, source: Rows, mask: Column) -> None:
        self._source, self._mask = source, mask
        columns = zip(*source.reading(0).each(_picked, mask), strict=True)
        x, y, weights = (None if column[0] is None else join(column) for column in columns)
        self.rows = LocalRows(source.be, source.layout, x).but(
            y=y, weights=weights, weight_unit=source.weight_unit, efficiency=source.efficiency
        )

    @cached_property
    def positions(self) -> Host:
        """Where the rows are in the table."""
        return host.concatenate(self._source.over(self._mask).each(_positions))

    @classmethod
    def spaced(cls, source: Rows, size: int) -> "Excerpt":
        """About `size` usable rows, evenly spaced, and ready to be fitted."""
        stride = source.n // size | 1
        excerpt = cls(source, source.reading(0).map(_spaced, out=Out.FLAG, stride=stride))
        rows = excerpt.rows
        if rows.weights is not None:
            rows.total_weight = float(rows.sum(_weight)[0])
        return excerpt

    def inward(self, column: Column) -> Array:
        """The excerpt's share of one of the table's columns."""
        return join(self._source.over(self._mask).each(_share, column))

    def outward(self, mask: Array) -> Column:
        """A mask over the excerpt, as one over the table."""
        return marked(self._source.over(self._mask), self.positions[self.rows.be.to_host(mask)])


def marked(rows: Rows, positions: Host) -> Column:
    """A mask of the rows at some positions."""
    return rows.reading(0).map(_marked, out=Out.FLAG, positions=positions)


def _picked(part: Part, mask: Array) -> list[Array | None]:
    index = part.be.positions(mask)
    return [a if a is None else part.pick(a, index) for a in (part.x, part.y, part.raw_weights)]


def _positions(part: Part) -> Host:
    return part.start + part.be.to_host(part.be.positions(part.x[:, 0]))


def _spaced(part: Part, *, stride: int) -> Array:
    if part.usable is None:
        return part.be.every(stride, part.size, -part.start % stride)
    turns = part.xp.cumulative_sum(part.be.cast(part.usable, part.xp.int32), dtype=part.xp.int32)
    return part.usable & (turns % stride == 0)


def _weight(part: Part) -> tuple[Array]:
    return (part.be.widen(part.xp.sum(part.weights)),)


def _share(part: Part, column: Array) -> Array:
    return part.pick(column, part.be.positions(part.x[:, 0]))


def _marked(part: Part, *, positions: Host) -> Array:
    mask, own = host.zeros(part.size, bool), positions - part.start
    mask[own[(own >= 0) & (own < part.size)]] = True
    return part.be.from_host(mask, part.xp.bool)
