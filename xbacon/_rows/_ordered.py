"""Passes over the rows in the order of their series and their times, a stretch at a time.

Times need float64. So the order is kept on the rows' device if that has the type, and otherwise, as
for Dask, on the host.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple, TypeVar

from xbacon._backend import NUMPY, Array, Backend, DType, Host, host, to_host
from xbacon._rows._base import Column, Rows
from xbacon._rows._open import rows_at, rows_of
from xbacon._rows._part import Part

_CACHED = 1 << 16  # cells in a stretch on a CPU, whose many temporaries then stay in the cache
_LOAD = 1 << 22  # cells that are read at once from elsewhere, or worked on at once by a device
_SINGLE_ROWS = 1 << 13  # in a stretch without float64, so that running sums keep four digits
_HALOS = 20  # a stretch is at least so many times as long as what it reads beside itself
Result = TypeVar("Result")


class Tail(NamedTuple):
    """The last rows of each series, in order, on the host."""

    series: Host
    times: Host
    x: Host


class Order(NamedTuple):
    """Of some rows that are sorted by series and time. A row without a time is a series alone."""

    be: Backend
    positions: Array
    """In the table, or negative for a row of the tail."""
    series: Array
    times: Array

    def at(self, places: slice | Array) -> "Order":
        """Some of the rows."""
        if isinstance(places, slice):
            return Order(self.be, *(field[places] for field in self[1:]))
        return Order(self.be, *(self.be.take(field, places) for field in self[1:]))

    def values_on(self, be: Backend, values: Array, dtype: DType) -> Array:
        """Values that were computed from it, on the rows' device."""
        return be.cast(values, dtype) if be is self.be else be.from_host(values, dtype)

    def index_on(self, be: Backend, index: Array) -> Array:
        """The same for whole numbers to index with."""
        return be.cast(index, be.index_type) if be is self.be else be.index(index)

    def has(self, k: int) -> Array:
        """Whether each row has a k-th next one in its series."""
        xp, n = self.be.xp, self.series.shape[0]
        other = xp.arange(k, n + k, device=self.be.device)
        return (other >= 0) & (other < n) & (xp.roll(self.series, -k) == self.series)


class Piece(NamedTuple):
    """Some consecutive rows of a timeline. Those outside `core` are there as neighbours only."""

    be: Backend
    x: Array
    order: Order
    core: slice

    def fetched(self, mask: Array, tables: Sequence[Array]) -> list[Host]:
        """The positions of the core's rows in a mask, and their rows of some tables."""
        be, core, positions = self.be, self.core, self.order.positions[self.core]
        if be.static:  # each new shape would be compiled for
            at = (to_host(mask)[core] & (to_host(positions) >= 0)).nonzero()[0]
            return [to_host(positions)[at], *(to_host(table)[core][at] for table in tables)]
        at = be.positions(mask[core])
        picked = (be.take(table[core, ...], at) for table in tables)
        found = be.fetch([be.take(self.order.index_on(be, positions), at), *picked])
        return [found[0][own := found[0] >= 0].astype(int), *(table[own] for table in found[1:])]


@dataclass(frozen=True)
class Timeline:
    """A table in order. A row's result depends on `halo` rows on either side of it."""

    rows: Rows
    order: Order
    halo: int
    tail: Host
    """The values of the rows with negative positions, which count from its end."""

    @classmethod
    def of(
        cls,
        rows: Rows,
        series: Host | None,
        times: Array,
        *,
        count: int,
        halo: int,
        tail: Tail | None = None,
    ) -> "Timeline":
        """Of a table, after those rows of a `tail` that are earlier. `count` series are known."""
        be = NUMPY if rows.remote else rows.be.double
        xp, times = be.xp, be.cast(be.adopt(times), be.widest)
        positions = xp.arange(rows.n_rows, dtype=be.index_type, device=be.device)
        count = count if series is None else max(count, int(series.max(initial=0)) + 1)
        numbers = xp.zeros_like(positions) if series is None else be.index(series)
        if lost := int(be.count(untimed := xp.isnan(times))):
            turns = xp.cumulative_sum(be.cast(untimed, be.index_type))
            numbers = xp.where(untimed, count + turns, numbers)
        order, earlier = _sorted(rows, Order(be, positions, numbers, times), count + lost + 1), None
        if tail is not None and rows.n_rows:
            order, earlier = _after(tail, order, count + lost + 1), tail.x
        return cls(rows, order, halo, host.empty((0, rows.p)) if earlier is None else earlier)

    @property
    def size(self) -> int:
        """Its rows, with those of the tail."""
        return int(self.order.series.shape[0])

    def read(self, order: Order) -> Array:
        """The values of some of its rows."""
        rows, be, positions = self.rows, self.rows.be, order.positions
        own = order.be.xp.where(positions < 0, 0 * positions, positions)
        x = (
            be.adopt(rows_at(rows.x, own))
            if rows.remote
            else be.take(rows.x, order.index_on(be, own))
        )
        x = x if rows.layout.keep is None else be.take_columns(x, rows.layout.keep)
        x = be.cast(x, rows.layout.dtype(be.xp))
        if not len(self.tail):
            return x
        slots = order.index_on(be, (positions - own) % len(self.tail))
        in_tail = order.index_on(be, positions)[:, None] < 0
        return be.xp.where(in_tail, be.take(be.from_host(self.tail, x.dtype), slots), x)

    def on_host(self, places: Array) -> Piece:
        """The rows at some of its places, in float64."""
        order = self.order.at(
            self.order.be.index(places) if isinstance(places, host.ndarray) else places
        )
        x = to_host(self.read(order)).astype(float)
        return Piece(NUMPY, x, Order(NUMPY, *map(to_host, order[1:])), slice(None))

    def end(self, count: int, kept: int) -> Tail:
        """The last `kept` rows of each of the first `count` series."""
        order = self.order
        piece = self.on_host(order.be.positions((order.series < count) & ~order.has(kept)))
        return Tail(piece.order.series, piece.order.times, piece.x)

    def each(self, function: Callable[[Piece], Result]) -> list[Result]:
        """function(piece) for pieces whose cores cover all rows, in order."""
        rows, be, n, halo = self.rows, self.rows.be, self.size, self.halo
        size = max((_CACHED if be.threaded else _LOAD) // rows.p, _HALOS * halo)
        size = size if be.double is be else min(size, _SINGLE_ROWS)

        def load(start: int, stop: int) -> list[Result]:
            first, found = max(start - halo, 0), []
            x = self.read(self.order.at(slice(first, min(stop + halo, n))))
            for a in range(start, stop, size):
                b = min(a + size, stop)
                at = slice(max(a - halo, 0), min(b + halo, n))
                own, core = (
                    x[at.start - first : at.stop - first, :],
                    slice(a - at.start, b - at.start),
                )
                found.append(function(Piece(be, own, self.order.at(at), core)))
            return found

        if rows.remote or not be.threaded:
            step = max(_LOAD // rows.p, size)
            return [r for start in range(0, n, step) for r in load(start, min(start + step, n))]

        def of_part(part: Part) -> list[Result]:
            return load(part.start, part.start + part.size)

        # The threads get their parts of a table that is as large as this one, and holds nothing.
        with rows_of(host.broadcast_to(0.0, (n, rows.p))) as blank:
            return [result for results in blank.each(of_part) for result in results] if n else []

    def restored(self, pieces: list[Array], width: int = 0) -> Column:
        """The results of all cores, in the order of the table and stored like it."""
        rows, be, order = self.rows, self.rows.be, self.order
        if not pieces:
            pieces = [
                be.from_host(host.empty((0, width) if width else 0), rows.layout.dtype(be.xp))
            ]
        places = order.be.inverse_order(order.positions, rows.n_rows)
        values = be.take(be.xp.concat(pieces), order.index_on(be, places))
        return values if width else rows.align(values)


def _sorted(rows: Rows, order: Order, count: int) -> Order:
    """Rows of one series and one time go by a hash of their values, and not by their place."""
    be, xp = order.be, order.be.xp

    def by_series_and_time(order: Order, *, stable: bool) -> Order:
        places = be.argsort(order.times, stable=stable)
        return order.at(be.take(places, be.sort_labels(be.take(order.series, places), count)))

    if rows.n_rows < 2:
        return order
    steps, gaps = _differences(order)
    if xp.all((steps > 0) | ((steps == 0) & (gaps > 0))):
        return order
    steps, gaps = _differences(found := by_series_and_time(order, stable=False))
    if not xp.any((steps == 0) & (gaps == 0)):
        return found
    hashes = rows.apply(_hashes)
    by_hash = be.argsort(hashes if be is rows.be and not rows.remote else to_host(hashes))
    return by_series_and_time(order.at(by_hash), stable=True)


def _differences(order: Order) -> tuple[Any, ...]:
    last = order.series.shape[0] - 1
    return tuple(field[1:] - field[:last] for field in (order.series, order.times))


def _after(tail: Tail, order: Order, count: int) -> Order:
    """With the rows of the tail that come before all others of their series."""
    be, xp, last = order.be, order.be.xp, order.series.shape[0] - 1
    starts = be.search(order.series, be.index(tail.series))
    series, times = be.fetch(order.at(xp.where(starts > last, last + 0 * starts, starts))[2:])
    earlier = ((series == tail.series) & (tail.times < times)).nonzero()[0]
    added = earlier - len(tail.x), tail.series[earlier], tail.times[earlier]
    joined = (
        xp.concat([be.from_host(a, b.dtype), b]) for a, b in zip(added, order[1:], strict=True)
    )
    order = Order(be, *joined)
    return order.at(be.sort_labels(order.series, count))


def _hashes(be: Backend, x: Array) -> Array:
    logs = be.xp.log(be.xp.abs(x))
    return be.row_sums(be.xp.where(be.xp.abs(logs) < math.inf, be.xp.sin(97.3 * logs), 0.0))
