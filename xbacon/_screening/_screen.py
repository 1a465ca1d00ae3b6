"""The public function for screening."""

from collections.abc import Callable, Iterator
from typing import Any

from xbacon._arguments import number
from xbacon._engine._messages import weights_in_the_table
from xbacon._engine._subset import verdicts
from xbacon._errors import DegenerateDataWarning, Note, announce
from xbacon._inputs import Labels, checked_rows
from xbacon._progress import Progress, Round
from xbacon._results._flagged import FlaggedRows
from xbacon._results._source import Source
from xbacon._rows import Rows
from xbacon._screening._learn import Learnt, learn
from xbacon._screening._model import ScreenModel
from xbacon._screening._request import request
from xbacon._screening._result import ScreenRecord, ScreenResult


def screen(
    data: Any,
    *,
    columns: Any = None,
    weights: Any = None,
    transform: Any = "auto",
    cutoff: float = 5.0,
    progress: bool | Callable[[Round], object] = False,
) -> ScreenResult:
    """Nominate the rows of a table that have a wrong cell, and say which cell.

    Each column is transformed until its centre is normal, BACON finds the cloud of good rows, and
    each cell is held against what the rest of its row predicts. Gaps, skewed amounts, common zeros,
    counts, ratings and dummies need no preparation. The flags do not depend on the columns' units
    or on the order of the rows.

    Parameters
    ----------
    data : data frame, array or list, shape (n, p) or (n,)
        One observation in each row. It may be on a GPU, memory-mapped, or on Dask.
    columns : list, optional
        The columns to screen: names in a data frame, positions in an array. By default, all of an
        array; and of a frame the numeric ones, less any empty ones, row numbers and identifiers.
    weights : array or column name, optional
        Sampling weights. A row of weight 0 is judged, but nothing is learnt from it.
    transform : "auto", None, "log", "sqrt", a power from 0 to 1, or a dict or list of these
        None keeps a column's own scale. A dict sets some of the columns, and a list all.
    cutoff : float
        The distance from which a row is nominated. Each column's limit is at 5, so 4 nominates
        more rows and 7 only the grosser errors. It changes no distance.
    progress : bool or callable
        As in `bacon`.

    Returns
    -------
    ScreenResult

    Warns
    -----
    DegenerateDataWarning
        If a column holds numbers as text, or the rows are too few for the columns.

    Examples
    --------
    >>> import xbacon
    >>> x = xbacon.datasets.education()
    >>> x[7, 1] *= 10
    >>> table = xbacon.screen(x).table()
    >>> table["row"], table["column"], table["value"], table["expected"].round(-2)
    (array([ 7, 49]), array([1, 3]), array([57590.,   546.]), array([5200.,  400.]))
    """
    cutoff, report = number("cutoff", cutoff, minimum=0, strict=True), Progress(progress)
    asked = request(data, columns, weights, transform)
    table, labels = asked.table, asked.table.labels
    opened = checked_rows(table, asked.weights, "em", infinite=True, watch=report.watch)
    with report, opened as rows:
        learnt = learn(rows, asked.powers, report)
        if columns is None:
            asked.notes.extend(weights_in_the_table(rows, labels))
        distances, outliers, _ = verdicts(rows, rows.apply(learnt.scorer.distances), cutoff)
        nominated = FlaggedRows(distances, outliers, rows.count(outliers), labels)
        source = Source.of(rows, outliers, nominated.count)
    notes = [*asked.notes, *_remarks(learnt, rows, labels)]
    names = None if labels.names is None else tuple(map(str, labels.names))
    description = (
        nominated.describe_rows(rows.n, rows.is_weighted) + f", {rows.p} column{'s' * (rows.p > 1)}"
    )
    announce(notes)
    return ScreenResult(
        outliers=labels.per_row(outliers, "outlier"),
        distances=labels.per_row(distances, "distance"),
        cutoff=cutoff,
        n_outliers=nominated.count,
        treatments={key: t.kind for key, t in zip(asked.keys, learnt.treatments, strict=True)},
        left_out=asked.left_out,
        notes=tuple(note.text for note in notes),
        model=ScreenModel(learnt.scorer, cutoff, names, table.selection),
        _record=ScreenRecord(
            data=data, source=source, nominated=nominated, description=description
        ),
    )


def _remarks(learnt: Learnt, rows: Rows, labels: Labels) -> Iterator[Note]:
    for j, treatment in enumerate(learnt.treatments):
        if treatment.doubt:
            yield Note(f"C{labels.columns([j])[1:]} {treatment.doubt}.")
    if rows.n < rows.p + 10:
        yield Note(
            f"{rows.n} rows are too few to learn much about {rows.p} column{'s' * (rows.p > 1)}, "
            "so even gross errors may pass. Add rows, or screen fewer columns.",
            DegenerateDataWarning,
        )
