"""The public function for screening."""

from collections.abc import Callable
from typing import Any

from xbacon._arguments import number
from xbacon._backend import NUMPY, Host, blas_for, host
from xbacon._engine._messages import require_rows, weights_in_the_table
from xbacon._engine._subset import verdicts
from xbacon._errors import Note, announce
from xbacon._groups._keyed_model import by_group
from xbacon._groups._overview import Overview
from xbacon._groups._strata import Strata, checked_keys, split_keys
from xbacon._inputs import checked_rows
from xbacon._progress import GroupProgress, Progress
from xbacon._results._flagged import FlaggedRows
from xbacon._results._source import Source
from xbacon._rows import Out
from xbacon._screening._group_moments import OWN_SPREAD
from xbacon._screening._grouped import GroupedScreenModel, GroupedScreenResult
from xbacon._screening._learn import learn
from xbacon._screening._learn_groups import learn_groups
from xbacon._screening._model import ScreenModel
from xbacon._screening._notes import Remarks
from xbacon._screening._request import request
from xbacon._screening._result import ScreenRecord, ScreenResult
from xbacon._screening._sample import draw_sample


def screen(
    data: Any,
    *,
    columns: Any = None,
    by: Any = None,
    weights: Any = None,
    codes: Any = None,
    transform: Any = "auto",
    cutoff: float = 5.0,
    progress: bool | Callable[[Any], object] = False,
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
    by : column name, list of names, or array of keys, optional
        Judge each row about the centre of its own group, and with that group's spread if it has
        rows enough. The transforms and the limits are learnt across the groups.
    weights : array or column name, optional
        Sampling weights. A row of weight 0 is judged, but nothing is learnt from it.
    codes : dict, optional
        For some columns, the values that mean "no answer", as in `{"q7": [98, 99], "rain": []}`.
        An empty list says that a column has none. The other columns are searched for codes.
    transform : "auto", None, "log", "sqrt", a power from 0 to 1, or a dict or list of these
        None keeps a column's own scale. A dict sets some of the columns, and a list all.
    cutoff : float
        The distance from which a row is nominated. Each column's limit is at 5, so 4 nominates
        more rows and 7 only the grosser errors. It changes no distance.
    progress : bool or callable
        As in `bacon`.

    Returns
    -------
    ScreenResult, or with `by` a GroupedScreenResult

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
    key_columns, rest = (
        ([], data) if by is None else split_keys(data, by, "data", drop=columns is None)
    )
    asked = request(rest, columns, weights, transform, codes)
    table, labels, notes = asked.table, asked.table.labels, asked.notes
    keys = None if by is None else checked_keys(key_columns, labels, table.array.shape[0])
    opened = checked_rows(table, asked.weights, "em", infinite=True, watch=report.watch)
    with report, opened as rows:
        require_rows(rows, rows.p + 2, f"Screening {rows.p} column{'s' * (rows.p > 1)}")
        if keys is None:
            sample = draw_sample(rows)
            with blas_for(NUMPY, *sample.x.T.shape):
                scorer, findings = learn(sample, asked.powers, asked.codes, report)
            distances = rows.apply(scorer.distances)
        else:
            strata = Strata(rows, keys, asked.weights and rows.align(asked.weights.array))
            groups = rows.align(keys.codes.astype(float))
            sample, own = draw_sample(rows.with_response(groups)).without_last()
            grouped, findings, rounds = learn_groups(
                strata,
                sample,
                own.astype(int),
                asked.powers,
                asked.codes,
                GroupProgress(report, strata.count),
            )
            distances = rows.map(by_group, groups, out=Out.VALUE, function=grouped.distances)
        distances, outliers, _ = verdicts(rows, distances, cutoff)
        nominated = FlaggedRows(distances, outliers, rows.count(outliers), labels)
        notes += Remarks(labels, asked.keys, rows.n, sample.x.shape[1]).on(findings)
        if columns is None:
            notes += weights_in_the_table(rows, labels)
        fields: dict[str, Any] = {
            "outliers": labels.per_row(outliers, "outlier"),
            "distances": labels.per_row(distances, "distance"),
            "cutoff": cutoff,
            "n_outliers": nominated.count,
            "treatments": {
                key: t.kind for key, t in zip(asked.keys, findings.treatments, strict=True)
            },
            "left_out": asked.left_out,
            "_record": ScreenRecord(
                data=data,
                source=Source.of(rows, outliers, nominated.count),
                nominated=nominated,
                description=nominated.describe_table(rows),
            ),
        }
        if keys is None:
            fields["model"] = ScreenModel(scorer, cutoff, labels.text_names, table.selection)
        else:
            fields["model"] = GroupedScreenModel(
                grouped, cutoff, keys.plain, keys.text_names, labels.text_names, table.selection
            )
            fields["_overview"] = _overview(strata, nominated, cutoff, rounds, notes)
    announce(notes)
    kind = ScreenResult if keys is None else GroupedScreenResult
    return kind(notes=tuple(note.text for note in notes), **fields)


def _overview(
    strata: Strata, nominated: FlaggedRows, cutoff: float, rounds: Host, notes: list[Note]
) -> Overview:
    """It adds the note on the small groups."""
    if small := (strata.usable_sizes < OWN_SPREAD).nonzero()[0].tolist():
        text = (
            f"{len(small):,} of {strata.count:,} groups have fewer than {OWN_SPREAD} rows, and are "
            f"judged about their own centre with the pooled spread: {strata.keys.listed(small)}. "
            "A group of one row is its own centre, and of two rows either may be the wrong one."
        )
        notes.append(Note(text))
    return Overview(
        keys=strata.keys,
        sizes=strata.sizes,
        counts=strata.tally(nominated.flags),
        cutoffs=host.full(strata.count, cutoff),
        rounds=rounds,
        notes=dict.fromkeys(small, "pooled spread"),
        nominated=nominated,
    )
