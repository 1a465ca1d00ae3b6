"""The rows in the order of their series and their times, read a stretch at a time."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple, TypeVar

from xbacon._backend import NUMPY, Array, Backend, Host, host, to_host
from xbacon._groups._strata import Reader
from xbacon._rows import Column, Part, Rows, rows_at, rows_of
from xbacon._screening._neighbours import HALO, SIDE, WINDOW

KEPT = WINDOW + SIDE
"""The last rows of each series that a model keeps."""
_CACHED = 1 << 16  # cells in a stretch on a CPU, whose many temporaries then stay in the cache
_LOAD = 1 << 22  # cells that are read at once from elsewhere, or worked on at once by a device
Result = TypeVar("Result")


class Tail(NamedTuple):
    """The last rows of each series, in order, on the host."""

    series: Host
    times: Host
    x: Host


class Piece(NamedTuple):
    """Some consecutive rows of a timeline. Those outside `core` are there as neighbours only."""

    be: Backend
    x: Array
    series: Host
    times: Host
    positions: Host
    """In the table, or negative for a row of the tail."""
    core: slice


@dataclass(frozen=True)
class Timeline:
    """`series` and `times` are in its order. A row without a time is a series of its own."""

    rows: Rows
    positions: Host
    series: Host
    times: Host
    tail: Host
    """The values of the rows with negative positions, which count from its end."""

    @classmethod
    def of(
        cls, rows: Rows, series: Host, times: Host, count: int, tail: Tail | None = None
    ) -> "Timeline":
        """Of a table, after those rows of a `tail` that are earlier. `count` series are known."""
        positions, lost = host.arange(len(times)), host.isnan(times)
        if lost.any():
            series = host.where(lost, max(count, series.max() + 1) + lost.cumsum(), series)
        order = _order(rows, series, times)
        positions, series, times = positions[order], series[order], times[order]
        if tail is None or not len(times):
            return cls(rows, positions, series, times, host.empty((0, rows.p)))
        first = series.searchsorted(tail.series).clip(max=len(series) - 1)
        earlier = ((series[first] == tail.series) & (tail.times < times[first])).nonzero()[0]
        joined = (
            host.insert(own, first[earlier], added[earlier])
            for own, added in zip(
                (positions, series, times), (host.arange(-len(tail.x), 0), *tail[:2]), strict=True
            )
        )
        return cls(rows, next(joined), next(joined), next(joined), tail.x)

    def read(self, at: Any) -> tuple[Backend, Array]:
        """The rows at some of its places, and where they are."""
        rows, positions = self.rows, self.positions[at]
        be, own = rows.be, positions.clip(0)
        if rows.remote:
            x = rows_at(rows.x, own).astype(rows.layout.dtype(host))
            x = x if rows.layout.keep is None else x[:, list(rows.layout.keep)]
        else:
            x = Reader(rows.but(weights=None))(own)[0]
        if (positions < 0).any():
            earlier = be.from_host(self.tail[positions.clip(max=-1)], x.dtype)
            x = be.xp.where(be.from_host(positions[:, None] < 0, be.xp.bool), earlier, x)
        return be, x

    def on_host(self, at: Any) -> Piece:
        """The rows at some of its places, in float64."""
        x = to_host(self.read(at)[1]).astype(float)
        return Piece(NUMPY, x, self.series[at], self.times[at], self.positions[at], slice(None))

    def end(self, count: int) -> Tail:
        """Of the first `count` series."""
        each = host.arange(len(self.series))
        last = self.series.searchsorted(host.arange(count), "right")
        at = each[(self.series < count) & (each >= last[self.series.clip(max=count - 1)] - KEPT)]
        return Tail(self.series[at], self.times[at], self.on_host(at).x)

    def each(self, function: Callable[[Piece], Result]) -> list[Result]:
        """function(piece) for pieces whose cores cover all rows, in order."""
        rows, n = self.rows, len(self.positions)
        size = max((_CACHED if rows.be.threaded else _LOAD) // rows.p, 20 * HALO)

        def load(start: int, stop: int) -> list[Result]:
            first, found = max(start - HALO, 0), []
            be, x = self.read(slice(first, stop + HALO))
            for a in range(start, stop, size):
                b = min(a + size, stop)
                at = slice(max(a - HALO, 0), min(b + HALO, n))
                own = x[at.start - first : at.stop - first, :]
                core = slice(a - at.start, b - at.start)
                found.append(
                    function(
                        Piece(be, own, self.series[at], self.times[at], self.positions[at], core)
                    )
                )
            return found

        if rows.remote or not rows.be.threaded:
            step = max(_LOAD // rows.p, size)
            return [r for start in range(0, n, step) for r in load(start, min(start + step, n))]

        def of_part(part: Part) -> list[Result]:
            return load(part.start, part.start + part.size)

        # The threads get their parts of a table that is as large as this one, and holds nothing.
        with rows_of(host.broadcast_to(0.0, (n, rows.p))) as blank:
            return [result for results in blank.each(of_part) for result in results] if n else []

    def restored(self, pieces: list[Array], width: int = 0) -> Column:
        """The results of all cores, in the order of the table and stored like it."""
        rows, be = self.rows, self.rows.be
        own, places = (self.positions >= 0).nonzero()[0], host.empty(rows.n_rows, int)
        places[self.positions[own]] = own
        empty = be.from_host(host.empty((0, width) if width else 0), rows.layout.dtype(be.xp))
        values = be.take(be.xp.concat([empty, *pieces]), be.index(places))
        return values if width else rows.align(values)


def _order(rows: Rows, series: Host, times: Host) -> Any:
    """Rows of one series and one time go by a hash of their values, and not by their place."""
    steps, gaps = host.diff(series), host.diff(times)
    if ((steps > 0) | ((steps == 0) & (gaps > 0))).all():
        return slice(None)
    order = NUMPY.argsort(times)
    order = order[series[order].astype(host.min_scalar_type(series.max())).argsort(kind="stable")]
    if ((host.diff(series[order]) == 0) & (host.diff(times[order]) == 0)).any():
        return host.lexsort([to_host(rows.apply(_hashes)), times, series])
    return order


def _hashes(be: Backend, x: Array) -> Array:
    logs = be.xp.log(be.xp.abs(x))
    return be.row_sums(be.xp.where(be.xp.abs(logs) < math.inf, be.xp.sin(97.3 * logs), 0.0))
