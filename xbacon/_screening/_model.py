"""What a screening has learnt, for scoring new rows."""

import math
from dataclasses import dataclass
from functools import partial
from typing import Any

from xbacon._backend import Array, compilable, host
from xbacon._engine._fields import read_shape, shape_fields
from xbacon._engine._table_model import TableModel, read_columns
from xbacon._inputs import Selection
from xbacon._results._archive import Fields, Reader, require
from xbacon._rows import Out
from xbacon._screening._cells import Cells
from xbacon._screening._curves import Curve, Curves
from xbacon._screening._scorer import ScreenScorer


@dataclass(frozen=True, eq=False, repr=False)
class ScreenModel(TableModel):
    """The transforms and limits of a screening. Get one from `found.model` or `xbacon.load`.

    It takes rows in their original units. Like a `BaconModel`, it holds nothing per row, scores on
    any backend, and never waits for a device.

    Attributes
    ----------
    cutoff : float
        Rows at this distance or beyond are flagged.
    columns : tuple of str or None
        The names by which a data frame's columns are matched, if the table had names.
    """

    _scorer: ScreenScorer
    cutoff: float
    columns: tuple[str, ...] | None
    _selection: Selection | None = None

    @property
    def n_columns(self) -> int:
        """The number of columns that are screened."""
        return len(self._scorer.curves.each)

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
        """Each cell's share of its row's squared distance. The largest is the cell to blame.

        None is negative, and a gap has 0.
        """
        return self._per_cell(x_new, self._scorer.contributions)

    def _fields(self) -> Fields:
        return scorer_fields(self._scorer) | self._column_fields() | {"cutoff": self.cutoff}

    @classmethod
    def _from_fields(cls, read: Reader) -> "ScreenModel":
        scorer, cutoff = read_scorer(read), float(read("cutoff", "f", ()))
        require(0 < cutoff < math.inf)
        return cls(scorer, cutoff, *read_columns(read, len(scorer.curves.each)))

    def __repr__(self) -> str:
        return f"ScreenModel(n_columns={self.n_columns}, cutoff={self.cutoff:.5g})"


def scorer_fields(scorer: ScreenScorer) -> Fields:
    """A scorer, as fields of the model file."""
    cells = scorer.cells
    fields = {"spreads": cells.spreads, "limits": cells.limits, "bounds": scorer.bounds}
    return shape_fields(cells.shape) | fields | {"curves": scorer.curves.table}


def read_scorer(read: Reader) -> ScreenScorer:
    """The scorer that `scorer_fields` stored."""
    shape = read_shape(read)
    p = len(shape.center)
    spreads, limits = (
        read("spreads", "f", (p,)).astype(float),
        read("limits", "f", (4, p)).astype(float),
    )
    table, bounds = (
        read("curves", "f", (len(Curve._fields), p)),
        read("bounds", "f", (2, p)).astype(float),
    )
    c = Curve(*table)
    sizes = host.array(
        [spreads, *limits, c.power, c.floor, c.knee, c.top, abs(c.scale), abs(c.spread)]
    )
    require(((sizes > 0) & (sizes < math.inf)).all() and (bounds[0] <= bounds[1]).all())
    require(host.isfinite([c.origin, c.signed, c.level, c.spike_z, c.spike_width]).all())
    curves = Curves([Curve(*column) for column in table.T.tolist()])
    return ScreenScorer(curves, Cells(shape, spreads, limits), bounds)
