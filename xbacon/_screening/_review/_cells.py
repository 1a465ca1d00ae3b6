"""The list of wrong cells that a result and a model give, in agreement with the rows' distances."""

from typing import Any, NamedTuple, cast

import numpy as np

from xbacon._backend import Floats, Ints, Mask, Numbers
from xbacon._inputs import Labels, holds_whole_numbers
from xbacon._inputs._reading._arrays import is_frame
from xbacon._results._flagged import BlamedCells, FlaggedRows
from xbacon._results._source import Source
from xbacon._screening._review._case import SWAP
from xbacon._screening._review._verdict import review
from xbacon._screening._scan import Surroundings
from xbacon._screening._scorer import Scorer

_DIGITS = 12  # after the first: more of them come from the arithmetic, and not from the data


class WrongCells(NamedTuple):
    """On the host: errors first, then the worst. A row's farthest cell has its distance."""

    rows: Ints
    """Positions, as are the columns."""
    columns: Ints
    values: Floats
    expected: Floats
    repairs: Floats
    causes: Numbers
    distances: Floats
    errors: Mask
    """The others are only unusual."""
    exact: Mask
    """Whether the repair is the true value."""
    reasons: Numbers
    worst: Mask
    """Whether each is the first of its row."""

    def where(self, chosen: Ints | Mask) -> "WrongCells":
        """Some of them."""
        return WrongCells._make(field[chosen] for field in self)

    def table(self, labels: Labels, **keys: Numbers) -> Any:
        """In the user's library."""
        return labels.frame(
            {"row": labels.row_keys(self.rows), **keys, "column": labels.column_keys(self.columns)}
            | {"value": self.values, "expected": self.expected, "repair": self.repairs}
            | {"cause": self.causes, "distance": self.distances, "verdict": self.verdicts}
            | {"reason": self.reasons, "position": self.rows}
        )

    @property
    def verdicts(self) -> Numbers:
        """In words."""
        return cast(Numbers, np.array(["unusual", "error"], object)[self.errors.astype(int)])

    def blamed(self, labels: Labels) -> BlamedCells:
        """The worst of each row."""
        own, order = self.where(self.worst), np.lexsort([-self.distances, self.rows])
        distances = self.distances[order[self.rows[order].searchsorted(own.rows)]]
        columns = labels.column_keys(own.columns)
        return BlamedCells(own.rows, distances, columns, own.values, own.expected, own.verdicts)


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
    names = list(map(nominated.labels.name, range(x.shape[1])))
    found = review(scorer, x, cutoff, names, own_groups, around and around.of(positions))
    rows, own = found.rows, np.nan_to_num(found.distances, posinf=np.inf)

    farthest = _firsts(rows, found.columns, -own)
    worst = _firsts(rows, found.columns, -own, ~found.errors)
    own = np.where(farthest, distances[rows], own.clip(cutoff, distances[rows]))

    every = nominated.labels.column_keys(np.arange(x.shape[1]))
    whole = holds_whole_numbers(data, every)[found.columns]
    expected = _tidied(found.expected)
    repairs = np.where(found.causes == SWAP, found.repairs, _tidied(found.repairs))
    expected, repairs = (np.where(whole, v.round(), v) + 0.0 for v in (expected, repairs))
    judged = found.causes, own, found.errors, found.exact, found.reasons, worst
    cells = WrongCells(positions[rows], found.columns, found.values, expected, repairs, *judged)
    _name_the_text(cells, data, every)
    return Examined(
        positions, x, found.deviations, cells.where(np.lexsort([~worst, rows, -own, ~found.errors]))
    )


def _firsts(rows: Ints, *keys: Numbers) -> Mask:
    """Which cell comes first in each row. The last key counts most."""
    order, first = np.lexsort([*keys, rows]), np.zeros(len(rows), bool)
    first[order[np.unique(rows[order], return_index=True)[1]]] = True
    return first


def _name_the_text(cells: WrongCells, data: Any, keys: Numbers) -> None:
    """Text that could not be read was taken for infinite. It has no value, and is quoted."""
    infinite = np.isinf(cells.values)
    for j in np.unique(cells.columns[infinite]).tolist() if is_frame(data) else ():
        from xbacon._inputs._reading._text_columns import texts_at

        own = np.flatnonzero(infinite & (cells.columns == j))
        for i, text in zip(own, texts_at(data, keys[j], cells.rows[own]), strict=True):
            if isinstance(text, str):
                cells.values[i], cells.causes[i] = np.nan, "text"
                cells.reasons[i] = f"{text!r} is not a number like the others in its column"


def _tidied(values: Floats) -> Floats:
    """5759, where the arithmetic gave 5759.000000000001."""
    with np.errstate(all="ignore"):
        digits = _DIGITS - np.floor(np.log10(abs(values)))
        scale = 10.0 ** abs(digits)
        short = np.where(
            digits < 0, (values / scale).round() * scale, (values * scale).round() / scale
        )
        return np.where(abs(short - values) <= 1e-15 * abs(values), short, values)
