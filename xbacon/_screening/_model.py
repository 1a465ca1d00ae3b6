"""What a screening has learnt, for scoring new rows."""

import math
from dataclasses import dataclass
from functools import partial
from typing import Any

from xbacon._backend import Array, compilable
from xbacon._engine._table_model import TableModel, read_columns
from xbacon._inputs import Selection
from xbacon._results._archive import Fields, Reader, require
from xbacon._rows import Out
from xbacon._screening._file import read_scorer, scorer_fields
from xbacon._screening._scorer import ScreenScorer
from xbacon._screening._wrong_cells import new_cells


def identity_texts(scorer: ScreenScorer, model: TableModel) -> tuple[str, ...]:
    """A scorer's identities, in the names of a model's columns."""
    places = model._selection.keep if model._selection else range(model.n_columns)
    names = model.columns or [f"x{j}" for j in places]
    return tuple(identity.text(names.__getitem__) for identity in scorer.rules.identities)


@dataclass(frozen=True, eq=False, repr=False)
class ScreenModel(TableModel):
    """The codes, transforms and limits of a screening. Get one from `found.model` or `xbacon.load`.

    It takes rows in their original units. Like a `BaconModel`, it holds nothing per row, scores on
    any backend, and never waits for a device.

    Attributes
    ----------
    cutoff : float
        Rows at this distance or beyond are flagged.
    columns : tuple of str or None
        The names by which a data frame's columns are matched, if the table had names.
    """

    _version = 3
    _scorer: ScreenScorer
    cutoff: float
    columns: tuple[str, ...] | None
    _selection: Selection | None = None

    @property
    def n_columns(self) -> int:
        """The number of columns that are screened."""
        return len(self._scorer.curves.each)

    @property
    def identities(self) -> tuple[str, ...]:
        """The sums and products that rows are held to, such as "total = wages + rent"."""
        return identity_texts(self._scorer, self)

    @compilable
    def score(self, x_new: Any) -> Array:
        """The distance of each row, on the device of `x_new`.

        A row is measured on the cells that it has. With none, or an infinite one, it gets infinity.
        """
        return self._per_row(x_new, self._scorer.distances, "distance")

    @compilable
    def flag(self, x_new: Any) -> Array:
        """Whether each row is nominated: `score(x_new) >= cutoff`."""
        flags = partial(self._scorer.flags, cutoff=self.cutoff)
        return self._per_row(x_new, flags, "outlier", Out.FLAG)

    @compilable
    def explain(self, x_new: Any) -> Array:
        """Each cell's share of its row's squared distance. None is negative, and a gap has 0."""
        return self._per_cell(x_new, self._scorer.contributions)

    def cells(self, x_new: Any) -> Any:
        """The wrong cells of new rows, as `ScreenResult.cells` lists them. This waits for a GPU."""
        table = self._batch(x_new)
        cells = new_cells(
            x_new,
            table,
            lambda rows: rows.apply(self._scorer.distances),
            lambda x, _: self._scorer.review(x, self.cutoff),
            self.cutoff,
        )
        return cells.table(table.labels)

    def _fields(self) -> Fields:
        return scorer_fields(self._scorer) | self._column_fields() | {"cutoff": self.cutoff}

    @classmethod
    def _from_fields(cls, read: Reader) -> "ScreenModel":
        scorer, cutoff = read_scorer(read), float(read("cutoff", "f", ()))
        require(0 < cutoff < math.inf)
        return cls(scorer, cutoff, *read_columns(read, len(scorer.curves.each)))

    def __repr__(self) -> str:
        return f"ScreenModel(n_columns={self.n_columns}, cutoff={self.cutoff:.5g})"
