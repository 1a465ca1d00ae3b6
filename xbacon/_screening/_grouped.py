"""The result and the model of `screen` by groups."""

import math
from dataclasses import dataclass
from functools import partial
from typing import Any

from xbacon._backend import Array, Host, backend_of, host
from xbacon._engine._table_model import read_columns
from xbacon._groups._keyed_model import KeyedModel, read_key_fields
from xbacon._groups._overview import Overview
from xbacon._inputs import Selection, rows_taken
from xbacon._inputs._keys import Key
from xbacon._results._archive import Fields, Reader, require
from xbacon._results._flagged import BlamedCells, FlaggedRows
from xbacon._results._report import Grid
from xbacon._results._source import Source
from xbacon._rows import Out, rows_at
from xbacon._screening._centering import Centering, GroupScreenScorer, Spikes
from xbacon._screening._model import ScreenModel, read_scorer, scorer_fields
from xbacon._screening._result import ScreenRecord, ScreenResult
from xbacon._screening._scorer import Review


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

    _scorer: GroupScreenScorer
    cutoff: float
    _keys: list[Key]
    _key_names: tuple[str | None, ...]
    columns: tuple[str, ...] | None
    _selection: Selection | None = None

    @property
    def n_columns(self) -> int:
        """The number of columns that are screened."""
        return len(self._scorer.pooled.curves.each)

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

    def group(self, key: Any) -> ScreenModel:
        """The ordinary model of one group."""
        scorer = self._scorer.of_group(self._group_number(key))
        return ScreenModel(scorer, self.cutoff, self.columns, self._selection)

    def _fields(self) -> Fields:
        own = self._scorer.centering
        fields = {"centers": own.centers, "scales": own.spreads, "common": own.spikes.values}
        return (
            scorer_fields(self._scorer.pooled)
            | self._key_fields()
            | fields
            | {"cutoff": self.cutoff}
        )

    @classmethod
    def _from_fields(cls, read: Reader) -> "GroupedScreenModel":
        pooled, (keys, names), cutoff = (
            read_scorer(read),
            read_key_fields(read),
            float(read("cutoff", "f", ())),
        )
        p = len(pooled.curves.each)
        centers, scales = (read(key, "f", (len(keys), p)) for key in ("centers", "scales"))
        require(0 < cutoff < math.inf and host.isfinite([centers, scales]).all() and scales.all())
        spikes = Spikes(
            read("common", "f", (2, p)), host.array([c.spike_width for c in pooled.curves.each])
        )
        scorer = GroupScreenScorer(Centering(pooled.curves, spikes, centers, scales), pooled)
        return cls(scorer, cutoff, keys, names, *read_columns(read, p))

    def __repr__(self) -> str:
        return f"GroupedScreenModel(n_groups={len(self._keys)}, n_columns={self.n_columns})"


@dataclass(frozen=True, eq=False, repr=False)
class GroupedScreenResult(ScreenResult):
    """The result of `screen` with `by`: a `ScreenResult` whose tables and plots show the group.

    Its `model` is a `GroupedScreenModel`.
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
            ),
        )

    __getitem__ = group
    __iter__ = None

    def table(self) -> Any:
        """As in `ScreenResult`, with the keys."""
        return self._overview.table(self._blamed(None)[0])

    def _review(self, x: Host, positions: Host) -> Review:
        found: Review = self.model._scorer.review(x, self._overview.keys.codes[positions])
        return found

    def _facts(self) -> dict[str, object]:
        return super()._facts() | {"Groups": len(self._overview.sizes)}

    def _listings(self, cells: BlamedCells, columns: Host) -> list[Grid]:
        return [self._overview.grid(), self._overview.listing(cells)]

    def _tags(self, positions: Host) -> list[str]:
        pairs = zip(super()._tags(positions), self._overview.tags(positions), strict=True)
        return [f"{row} ({group})" for row, group in pairs]

    def _plot_distances(self, hexbin: bool | None, ax: Any) -> Any:
        return self._overview.plot("Screening distances", hexbin, ax)
