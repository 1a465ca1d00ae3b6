"""The list of wrong cells that a result and a model give, in agreement with the rows' distances."""

from typing import Any, NamedTuple

import numpy as np

from xbacon._backend import Floats, Ints, Mask, Numbers
from xbacon._inputs import Labels, holds_whole_numbers
from xbacon._results._flagged import BlamedCells, FlaggedRows
from xbacon._results._source import Source
from xbacon._screening._review._case import SWAP
from xbacon._screening._review._verdict import review
from xbacon._screening._scan import Surroundings
from xbacon._screening._scorer import Scorer

_DIGITS = 12  # after the first: more of them come from the arithmetic, and not from the data


class WrongCells(NamedTuple):
    """On the host, worst first. A row's worst cell has the row's distance."""

    rows: Ints
    """Positions, as are the columns."""
    columns: Ints
    values: Floats
    expected: Floats
    repairs: Floats
    causes: Numbers
    distances: Floats
    worst: Mask
    """Whether each is the worst of its row."""

    def where(self, chosen: Ints | Mask) -> "WrongCells":
        """Some of them."""
        return WrongCells._make(field[chosen] for field in self)

    def table(self, labels: Labels, **keys: Numbers) -> Any:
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

    positions: Ints
    x: Floats
    deviations: Floats
    cells: WrongCells

    def among(self, chosen: Mask) -> "Examined":
        """Some of the rows."""
        cells = self.cells.where(np.isin(self.cells.rows, self.positions[chosen]))
        return Examined(self.positions[chosen], self.x[chosen], self.deviations[chosen], cells)

    def of_table(self, positions: Ints) -> "Examined":
        """Those among some ascending rows, which are now a table of their own."""
        own = self.among(np.isin(self.positions, positions))
        cells = own.cells._replace(rows=positions.searchsorted(own.cells.rows))
        return own._replace(positions=positions.searchsorted(own.positions), cells=cells)


def examine(
    scorer: Scorer,
    cutoff: float,
    data: Any,
    source: Source,
    nominated: FlaggedRows,
    groups: Ints | None,
    around: Surroundings | None,
    most: int | None = None,
) -> Examined:
    """So many of the nominated rows, or all. `data` tell which columns hold whole numbers."""
    positions, distances = nominated.worst(most)
    x = source.nominated(positions) if len(positions) == nominated.count else source.at(positions)
    own_groups = None if groups is None else groups[positions]
    found = review(scorer, x, cutoff, own_groups, around and around.of(positions))
    rows, own = found.rows, np.nan_to_num(found.distances, posinf=np.inf)

    order = np.lexsort([found.columns, -own, rows])
    worst = np.zeros(len(rows), bool)
    worst[order[np.unique(rows[order], return_index=True)[1]]] = True
    own = np.where(worst, distances[rows], own.clip(cutoff, distances[rows]))

    every = nominated.labels.column_keys(np.arange(x.shape[1]))
    whole = holds_whole_numbers(data, every)[found.columns]
    expected = _tidied(found.expected)
    repairs = np.where(found.causes == SWAP, found.repairs, _tidied(found.repairs))
    expected, repairs = (np.where(whole, v.round(), v) + 0.0 for v in (expected, repairs))
    cells = WrongCells(
        positions[rows], found.columns, found.values, expected, repairs, found.causes, own, worst
    )
    return Examined(positions, x, found.deviations, cells.where(np.lexsort([~worst, rows, -own])))


def _tidied(values: Floats) -> Floats:
    """5759, where the arithmetic gave 5759.000000000001."""
    with np.errstate(all="ignore"):
        digits = _DIGITS - np.floor(np.log10(abs(values)))
        scale = 10.0 ** abs(digits)
        short = np.where(
            digits < 0, (values / scale).round() * scale, (values * scale).round() / scale
        )
        return np.where(abs(short - values) <= 1e-15 * abs(values), short, values)
