"""The model of a screening in time."""

import json
import math
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from typing import Any

from xbacon._backend import Array, Host, host
from xbacon._engine._table_model import read_columns
from xbacon._errors import InputError, warn
from xbacon._groups._keyed_model import KeyedModel, read_key_fields
from xbacon._inputs import Labels, Selection, Table, listed
from xbacon._inputs._keys import Key, named_or_given
from xbacon._inputs._times import Reading, read_times
from xbacon._results._archive import Fields, Reader, require
from xbacon._rows import Out
from xbacon._screening._file import read_series_scorer, series_fields
from xbacon._screening._model import identity_texts
from xbacon._screening._series import SeriesScorer
from xbacon._screening._timeline import Tail, Timeline
from xbacon._screening._wrong_cells import new_cells, reaches


def without_a_time(times: Host, labels: Labels) -> str:
    """The remark on the rows whose time is missing, or nothing."""
    if not len(lost := host.isnan(times).nonzero()[0]):
        return ""
    rows = listed([*map(labels.tag, lost[:8].tolist()), *lost[8:]])
    return (
        f"The time is missing in row{'s' * (len(lost) > 1)} {rows}. Those are judged by their own "
        "cells alone, and within wider limits. Fill the times in."
    )


@dataclass(frozen=True, eq=False, repr=False)
class SeriesScreenModel(KeyedModel):
    """A screening in time. Get one from `found.model` or `xbacon.load`.

    Its methods are those of `ScreenModel`. They need each new row's time, and its key if the fit
    had keys. A frame with the fit's columns supplies both, and otherwise they are `time` and `by`.

    The model keeps the last 15 rows of each series. A new row's neighbours are the earlier ones
    among those, and the other rows of its batch. Scoring does not change the model, so once the
    batches have left those rows behind, pass the last few rows again with each batch. A series that
    the fit did not see is judged by its own rows. The rows are put in order on the host.

    Attributes
    ----------
    cutoff, columns
        As in `ScreenModel`.
    """

    _version = 3
    _scorer: SeriesScorer
    cutoff: float
    _keys: list[Key]
    _key_names: tuple[str | None, ...]
    _reading: Reading
    _tail: Tail
    columns: tuple[str, ...] | None
    _selection: Selection | None = None

    @property
    def n_columns(self) -> int:
        """The number of columns that are screened."""
        return len(self._scorer.rows.curves.each)

    @property
    def identities(self) -> tuple[str, ...]:
        """As in `ScreenModel`."""
        return identity_texts(self._scorer.rows, self)

    def score(self, x_new: Any, by: Any = None, *, time: Any = None) -> Array:
        """The distance of each row."""
        with self._in_order(x_new, by, time) as (table, timeline):
            return table.labels.per_row(self._scorer.scan(timeline)[0], "distance")

    def flag(self, x_new: Any, by: Any = None, *, time: Any = None) -> Array:
        """Whether each row is nominated."""
        with self._in_order(x_new, by, time) as (table, timeline):
            distances = self._scorer.scan(timeline)[0]
            flags = timeline.rows.elementwise(reaches, distances, out=Out.FLAG, cutoff=self.cutoff)
            return table.labels.per_row(flags, "outlier")

    def explain(self, x_new: Any, by: Any = None, *, time: Any = None) -> Array:
        """Each cell's share of its row's squared distance."""
        with self._in_order(x_new, by, time) as (table, timeline):
            return table.labels.per_cell(self._scorer.contributions(timeline))

    def cells(self, x_new: Any, by: Any = None, *, time: Any = None) -> Any:
        """The wrong cells of new rows, as `ScreenResult.cells` lists them."""
        with self._in_order(x_new, by, time) as (table, timeline):
            distances, around = self._scorer.scan(timeline, self.cutoff)
        cells = new_cells(
            x_new,
            table,
            lambda _: distances,
            lambda x, positions: self._scorer.review(x, self.cutoff, around.of(positions)),
            self.cutoff,
        )
        return cells.table(table.labels)

    def group(self, key: Any) -> "SeriesScreenModel":
        """The model of one series, which needs no keys."""
        number, scorer = self._group_number(key), self._scorer
        seasons = tuple(
            s._replace(offsets=s.offsets[[min(number + 1, len(s.offsets) - 1)]])
            for s in scorer.neighbourhood.seasons
        )
        scorer = replace(scorer, neighbourhood=replace(scorer.neighbourhood, seasons=seasons))
        series, times, x = (field[self._tail.series == number] for field in self._tail)
        return replace(
            self, _scorer=scorer, _keys=[()], _key_names=(), _tail=Tail(0 * series, times, x)
        )

    @contextmanager
    def _in_order(self, x_new: Any, by: Any, time: Any) -> Iterator[tuple[Table, Timeline]]:
        if by is not None and not self._key_names:
            raise InputError("The model is of one series, and takes no keys. Leave by= out.")
        with self._opened(x_new) as (table, rows):
            columns = named_or_given(x_new, time, self._reading.names, "time", "time")
            times = read_times(columns, table.labels, rows.n_rows, self._reading).values
            if remark := without_a_time(times, table.labels):
                warn(remark)
            series = (
                self._numbered(x_new, by, table)[0]
                if self._key_names
                else host.zeros(len(times), int)
            )
            yield table, Timeline.of(rows, series, times, len(self._keys), self._tail)

    def _fields(self) -> Fields:
        tail = {f"tail_{name}": value for name, value in self._tail._asdict().items()}
        own = {
            "cutoff": self.cutoff,
            "reading": json.dumps(self._reading),
            "kept": len(self._tail.x),
        }
        return series_fields(self._scorer) | self._key_fields() | tail | own

    @classmethod
    def _from_fields(cls, read: Reader) -> "SeriesScreenModel":
        scorer, (keys, names) = read_series_scorer(read), read_key_fields(read)
        p, cutoff, kept = (
            len(scorer.rows.curves.each),
            float(read("cutoff", "f", ())),
            int(read("kept", "i", ())),
        )
        tail = Tail(
            read("tail_series", "i", (kept,)),
            read("tail_times", "f", (kept,)),
            read("tail_x", "f", (kept, p)),
        )
        require(0 < cutoff < math.inf and (host.diff(tail.series) >= 0).all())
        time_names, dated, text_format, spans = json.loads(str(read("reading", "U", ())))
        reading = Reading(tuple(time_names), bool(dated), str(text_format), tuple(spans))
        return cls(scorer, cutoff, keys, names, reading, tail, *read_columns(read, p))

    def __repr__(self) -> str:
        return f"SeriesScreenModel(n_series={len(self._keys)}, n_columns={self.n_columns})"
