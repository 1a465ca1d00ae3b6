"""The result of `screen`."""

from collections.abc import Hashable
from dataclasses import dataclass
from typing import Any, Literal

from xbacon._arguments import choice, switch
from xbacon._backend import Array, Host, host
from xbacon._inputs import holds_whole_numbers, replaced
from xbacon._results._flagged import LISTED, BlamedCells, FlaggedRows
from xbacon._results._report import Grid, Report, Summarized
from xbacon._results._source import Source
from xbacon._screening._model import ScreenModel
from xbacon._screening._scorer import Review

_MAPPED = 25


@dataclass(frozen=True)
class ScreenRecord:
    """What summaries, tables and plots need."""

    data: Any
    """As the user passed it."""
    source: Source
    nominated: FlaggedRows
    description: str


@dataclass(frozen=True, eq=False, repr=False)
class ScreenResult(Summarized):
    """The result of `screen`. Arrays are in the namespace of the data and on their device.

    Attributes
    ----------
    outliers : array of bool, shape (n,)
        The nominated rows: `distances >= cutoff`.
    distances : array, shape (n,)
        How far out each row's worst cell is, on a scale where its column's limit is 5. A row with
        no value has NaN.
    cutoff : float
        The distance from which a row is nominated.
    n_outliers : int
        The number of nominated rows.
    treatments : dict
        How each screened column was treated, by its name or position.
    left_out : dict
        Why each other column of a data frame was not screened.
    notes : tuple of str
        What was unusual about the table, including the text of any warning.
    model : ScreenModel
        Scores new rows.
    """

    outliers: Array
    distances: Array
    cutoff: float
    n_outliers: int
    treatments: dict[Hashable, str]
    left_out: dict[Hashable, str]
    notes: tuple[str, ...]
    model: ScreenModel
    _record: ScreenRecord

    def table(self) -> Any:
        """The nominated rows, worst first, each with the cell that is most to blame.

        Returns
        -------
        data frame, or for an array a dict of NumPy arrays
            `row` and `column` are labels where the data have them, and otherwise positions.
            `expected` is what the sound cells of the row predict for `value`, in its units. It
            lies within the range of the good values, and is whole in a column of integers.
        """
        return self._record.nominated.table(self._blamed(None)[0])

    def cleaned(self) -> Any:
        """A copy of the data, with each cell of `table()` replaced by its expected value.

        Everything else stays as it is: the other columns, the gaps, the labels and the types.
        """
        cells = self._blamed(None)[0]
        order = cells.rows.argsort()
        return replaced(
            self._record.data, cells.rows[order], cells.columns[order], cells.expected[order]
        )

    def _review(self, x: Host, positions: Host) -> Review:
        return self.model._scorer.review(x)

    def _blamed(self, most: int | None) -> tuple[BlamedCells, Host, Review]:
        """The worst rows' blamed cells, their values and their review."""
        source, nominated = self._record.source, self._record.nominated
        positions, distances = nominated.worst(most)
        x = source.nominated(positions) if most is None else source.at(positions)
        found = self._review(x, positions)
        columns = nominated.labels.column_keys(found.columns)
        every = nominated.labels.column_keys(host.arange(self.model.n_columns))
        whole = holds_whole_numbers(self._record.data, every)[found.columns]
        cells = BlamedCells(
            rows=positions,
            distances=distances,
            columns=columns,
            values=x[host.arange(len(x)), found.columns],
            expected=host.where(whole, found.expected.round(), found.expected),
        )
        return cells, x, found

    def summary(self) -> Report:
        """The screening on one page, as a string: each column's treatment, and the worst rows."""
        nominated = self._record.nominated
        labels, facts = nominated.labels, self._facts()
        treated = zip(
            map(labels.name, range(len(self.treatments))), self.treatments.values(), strict=True
        )
        cells, _, found = self._blamed(LISTED)
        columns = Grid("Columns", ["column", "treatment"], treated, words=True)
        return Report.of(
            "Screening", facts, [columns, *self._listings(cells, found.columns)], self.notes
        )

    def _listings(self, cells: BlamedCells, columns: Host) -> list[Grid]:
        nominated = self._record.nominated
        names = map(nominated.labels.name, columns)
        rows = zip(
            self._tags(cells.rows),
            cells.distances,
            names,
            cells.values,
            cells.expected,
            strict=True,
        )
        return [Grid(nominated.caption(), ["row", "distance", "column", "value", "expected"], rows)]

    def _tags(self, positions: Host) -> list[str]:
        return list(map(self._record.nominated.labels.tag, positions))

    def _facts(self) -> dict[str, object]:
        record = self._record
        return {
            "Data": record.description,
            "Cutoff": self.cutoff,
            "Nominated": record.nominated.describe(),
        }

    def plot(
        self,
        kind: Literal["distances", "cells"] = "distances",
        hexbin: bool | None = None,
        ax: Any = None,
    ) -> Any:
        """Draw the screening, and return the Matplotlib axes.

        Parameters
        ----------
        kind : {"distances", "cells"}
            Distance against row; or a map of the worst rows, with each cell coloured by how far
            it lies above or below its expected value, and the blamed one framed.
        hexbin : bool, optional
            Whether the good rows are counted in hexagons. By default they are above 5,000 rows.
        ax : Axes, optional
            By default, those of a new figure.
        """
        choice("kind", kind, ("distances", "cells"))
        hexbin = None if hexbin is None else switch("hexbin", hexbin)
        if kind == "distances":
            return self._plot_distances(hexbin, ax)
        from xbacon._results._plots import _cell_map

        cells, x, found = self._blamed(_MAPPED)
        names = list(map(self._record.nominated.labels.name, range(self.model.n_columns)))
        return _cell_map.draw(x, found.deviations, found.columns, self._tags(cells.rows), names, ax)

    def _plot_distances(self, hexbin: bool | None, ax: Any) -> Any:
        from xbacon._results._plots import _multivariate

        points = self._record.nominated.points()
        return _multivariate.distances(points, self.cutoff, hexbin, ax, "Screening distances")

    def __repr__(self) -> str:
        rows = self._record.nominated.n_rows
        return f"ScreenResult({self.n_outliers} of {rows} rows nominated, cutoff={self.cutoff:.5g})"
