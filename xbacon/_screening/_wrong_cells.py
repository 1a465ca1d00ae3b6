"""The list of wrong cells that a result and a model give, in agreement with the rows' distances."""

from collections.abc import Callable
from typing import Any, NamedTuple

from xbacon._backend import Array, Host, host
from xbacon._inputs import Labels, Table, holds_whole_numbers
from xbacon._results._flagged import BlamedCells, FlaggedRows
from xbacon._results._source import Source
from xbacon._rows import Column, Out, Rows, rows_of
from xbacon._screening._causes import SWAP
from xbacon._screening._review import Review

Reviewer = Callable[[Host, Host], Review]
"""review(the values of some flagged rows, their positions)."""


class WrongCells(NamedTuple):
    """On the host, worst first. A row's worst cell has the row's distance."""

    rows: Host
    """Positions, as are the columns."""
    columns: Host
    values: Host
    expected: Host
    repairs: Host
    causes: Host
    distances: Host
    worst: Host
    """Whether each is the worst of its row."""

    def where(self, chosen: Host | slice) -> "WrongCells":
        """Some of them."""
        return WrongCells(*(field[chosen] for field in self))

    def table(self, labels: Labels, **keys: Host) -> Any:
        """In the user's library."""
        return labels.frame(
            {"row": labels.row_keys(self.rows), **keys, "column": labels.column_keys(self.columns)}
            | {"value": self.values, "expected": self.expected, "repair": self.repairs}
            | {"cause": self.causes, "distance": self.distances}
        )

    def blamed(self, labels: Labels) -> BlamedCells:
        """The worst of each row."""
        own = self.where(self.worst)
        columns = labels.column_keys(own.columns)
        return BlamedCells(own.rows, own.distances, columns, own.values, own.expected)


class Examined(NamedTuple):
    """The worst rows, worst first."""

    positions: Host
    x: Host
    deviations: Host
    cells: WrongCells


def examine(
    data: Any,
    source: Source,
    nominated: FlaggedRows,
    review: Reviewer,
    cutoff: float,
    most: int | None = None,
) -> Examined:
    """So many of the nominated rows, or all. `data` tell which columns hold whole numbers."""
    positions, distances = nominated.worst(most)
    x = source.nominated(positions) if len(positions) == nominated.count else source.at(positions)
    found = review(x, positions)
    rows, own = found.rows, host.nan_to_num(found.distances, posinf=host.inf)

    order = host.lexsort([found.columns, -own, rows])
    worst = host.zeros(len(rows), bool)
    worst[order[host.unique(rows[order], return_index=True)[1]]] = True
    own = host.where(worst, distances[rows], own.clip(cutoff, distances[rows]))

    every = nominated.labels.column_keys(host.arange(x.shape[1]))
    whole = holds_whole_numbers(data, every)[found.columns]
    expected = _tidied(found.expected)
    repairs = host.where(found.causes == SWAP, found.repairs, _tidied(found.repairs))
    expected, repairs = (host.where(whole, v.round(), v) + 0.0 for v in (expected, repairs))
    cells = WrongCells(
        positions[rows], found.columns, found.values, expected, repairs, found.causes, own, worst
    )
    return Examined(positions, x, found.deviations, cells.where(host.lexsort([~worst, rows, -own])))


def new_cells(
    data: Any, table: Table, measure: Callable[[Rows], Column], review: Reviewer, cutoff: float
) -> WrongCells:
    """Of a batch for a model. `measure` gives its rows' distances."""
    rows = rows_of(table.array)
    with rows if table.keep is None else rows.with_columns(table.keep, response=False) as rows:
        distances = measure(rows)
        flags = rows.elementwise(reaches, distances, out=Out.FLAG, cutoff=cutoff)
        nominated = FlaggedRows(distances, flags, rows.count(flags), table.labels)
    return examine(data, Source(rows.x, rows.layout, flags), nominated, review, cutoff).cells


def reaches(xp: Any, distances: Array, *, cutoff: float) -> Array:
    """Which rows are flagged."""
    return distances >= cutoff


def _tidied(values: Host) -> Host:
    """5759, where the arithmetic gave 5759.000000000001."""
    with host.errstate(all="ignore"):
        digits = 12 - host.floor(host.log10(abs(values)))
        scale = 10.0 ** abs(digits)
        short = host.where(
            digits < 0, (values / scale).round() * scale, (values * scale).round() / scale
        )
        return host.where(abs(short - values) <= 1e-15 * abs(values), short, values)
