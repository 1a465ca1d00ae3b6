"""The result and the model of `screen` by groups."""

import math
from dataclasses import dataclass
from functools import partial
from typing import Any

from xbacon._backend import Array, Host, backend_of
from xbacon._engine._table_model import read_columns
from xbacon._groups._keyed_model import KeyedModel, by_group, read_key_fields
from xbacon._groups._overview import Overview
from xbacon._inputs import Selection, rows_taken
from xbacon._inputs._keys import Key
from xbacon._results._archive import Fields, Reader, require
from xbacon._results._flagged import FlaggedRows
from xbacon._results._report import Grid
from xbacon._results._source import Source
from xbacon._rows import Column, Out, Rows, rows_at
from xbacon._screening._centering import GroupScreenScorer
from xbacon._screening._file import group_fields, read_group_scorer
from xbacon._screening._model import ScreenModel, identity_texts
from xbacon._screening._result import ScreenRecord, ScreenResult
from xbacon._screening._review import Review
from xbacon._screening._wrong_cells import WrongCells, new_cells


@dataclass(frozen=True, eq=False, repr=False)
class GroupedScreenModel(KeyedModel):
    """A screening by groups. Get one from `found.model` or `xbacon.load`.

    Its methods are those of `ScreenModel`, and take the rows' keys as `GroupedModel` does. A row of
    a group that the screening did not see scores infinity, and is flagged.

    Attributes
    ----------
    cutoff, columns
        As in `ScreenModel`.
    """

    _version = 3
    _scorer: GroupScreenScorer
    cutoff: float
    _keys: list[Key]
    _key_names: tuple[str | None, ...]
    columns: tuple[str, ...] | None
    _selection: Selection | None = None

    @property
    def n_columns(self) -> int:
        """The number of columns that are screened."""
        return len(self._scorer.families[0].pooled.curves.each)

    @property
    def identities(self) -> tuple[str, ...]:
        """As in `ScreenModel`. They are the same for all groups."""
        return identity_texts(self._scorer.families[0].pooled, self)

    def score(self, x_new: Any, by: Any = None) -> Array:
        """The distance of each row in its own group."""
        return self._keyed(x_new, by, self._scorer.distances, "distance")

    def flag(self, x_new: Any, by: Any = None) -> Array:
        """Whether each row is nominated."""
        flags = partial(self._scorer.flags, cutoff=self.cutoff)
        return self._keyed(x_new, by, flags, "outlier", Out.FLAG)

    def explain(self, x_new: Any, by: Any = None) -> Array:
        """Each cell's share of its row's squared distance."""
        return self._keyed(x_new, by, self._scorer.contributions, None)

    def cells(self, x_new: Any, by: Any = None) -> Any:
        """The wrong cells of new rows, as `ScreenResult.cells` lists them.

        Raises
        ------
        InputError
            If a row is of a group that the screening did not see, and expects nothing of.
        """
        table = self._batch(x_new)
        groups = self._known_groups(x_new, by, table)

        def measure(rows: Rows) -> Column:
            own = rows.align(groups.astype(float))
            return rows.map(by_group, own, out=Out.VALUE, function=self._scorer.distances)

        def review(x: Host, positions: Host) -> Review:
            return self._scorer.review(x, self.cutoff, groups[positions])

        return new_cells(x_new, table, measure, review, self.cutoff).table(table.labels)

    def group(self, key: Any) -> ScreenModel:
        """The ordinary model of one group."""
        scorer = self._scorer.of_group(self._group_number(key))
        return ScreenModel(scorer, self.cutoff, self.columns, self._selection)

    def _fields(self) -> Fields:
        return group_fields(self._scorer) | self._key_fields() | {"cutoff": self.cutoff}

    @classmethod
    def _from_fields(cls, read: Reader) -> "GroupedScreenModel":
        (keys, names), cutoff = read_key_fields(read), float(read("cutoff", "f", ()))
        require(0 < cutoff < math.inf)
        scorer = read_group_scorer(read, len(keys))
        p = len(scorer.families[0].pooled.curves.each)
        return cls(scorer, cutoff, keys, names, *read_columns(read, p))

    def __repr__(self) -> str:
        return f"GroupedScreenModel(n_groups={len(self._keys)}, n_columns={self.n_columns})"


@dataclass(frozen=True, eq=False, repr=False)
class GroupedScreenResult(ScreenResult):
    """The result of `screen` with `by`: a `ScreenResult` whose tables and plots show the group.

    Its `model` is a `GroupedScreenModel`, or with `time` a `SeriesScreenModel`.
    """

    model: Any
    _overview: Overview

    @property
    def groups(self) -> Any:
        """A table of the groups: key, size, nominated, cutoff, rounds and notes."""
        return self._overview.groups()

    def group(self, key: Any) -> ScreenResult:
        """The ordinary result of one group. Several key columns take a tuple."""
        record, positions = self._record, self._overview.positions(self.model._group_number(key))
        x, labels = record.source.on_device(positions), record.nominated.labels.of_rows(positions)
        with (be := backend_of(x)).active():
            distances = be.from_host(rows_at(record.nominated.scores, positions), x.dtype)
            flags = distances >= self.cutoff
            nominated = FlaggedRows(distances, flags, int(be.count(flags)), labels)
        return ScreenResult(
            outliers=labels.per_row(flags, "outlier"),
            distances=labels.per_row(distances, "distance"),
            cutoff=self.cutoff,
            n_outliers=nominated.count,
            treatments=self.treatments,
            left_out=self.left_out,
            notes=self.notes,
            model=self.model.group(key),
            _record=ScreenRecord(
                data=rows_taken(record.data, positions),
                source=Source.lasting(x, flags),
                nominated=nominated,
                description=f"{len(positions):,} rows of group {key!r}",
                shares=record.shares,
                history=record.history and record.history.of_rows(positions),
            ),
        )

    __getitem__ = group
    __iter__ = None

    def cells(self) -> Any:
        """As in `ScreenResult`, with the keys."""
        cells = self._all.cells
        return cells.table(self._record.nominated.labels, **self._overview.key_columns(cells.rows))

    def table(self) -> Any:
        """As in `ScreenResult`, with the keys."""
        return self._overview.table(self._all.cells.blamed(self._record.nominated.labels))

    def _review(self, x: Host, positions: Host) -> Review:
        if self._record.history:
            return super()._review(x, positions)
        groups = self._overview.keys.codes[positions]
        found: Review = self.model._scorer.review(x, self.cutoff, groups)
        return found

    def _facts(self) -> dict[str, object]:
        return super()._facts() | {"Groups": len(self._overview.sizes)}

    def _listings(self, cells: WrongCells, count: int) -> list[Grid]:
        return [self._overview.grid(), *super()._listings(cells, count)]

    def _tags(self, positions: Host) -> list[str]:
        pairs = zip(super()._tags(positions), self._overview.tags(positions), strict=True)
        return [f"{row} ({group})" for row, group in pairs]

    def _plot_series(self, column: Any, group: Any, ax: Any) -> Any:
        if group is None:  # that of the worst cell
            cells = self._cells_of(column)
            number = self._overview.keys.codes[cells.rows[0]] if len(cells.rows) else 0
            group = self.model.keys[number]
        ax = self.group(group)._plot_series(column, None, ax)
        ax.set_title(
            f"{ax.get_title()}: {self._overview.keys.tag(self.model._group_number(group))}"
        )
        return ax

    def __repr__(self) -> str:
        return (
            f"GroupedScreenResult({self.n_outliers} of {self._record.nominated.n_rows} rows "
            f"nominated, in {len(self._overview.sizes)} groups, cutoff={self.cutoff:.5g})"
        )

    def _plot_distances(self, hexbin: bool | None, ax: Any) -> Any:
        return self._overview.plot("Screening distances", hexbin, ax)
