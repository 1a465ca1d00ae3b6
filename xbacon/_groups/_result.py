"""The result of `bacon` by groups."""

from dataclasses import dataclass
from functools import partial
from typing import Any, Literal

from xbacon._arguments import choice, switch
from xbacon._backend import Array, host
from xbacon._engine._loop import Ending
from xbacon._engine._rule import Rule
from xbacon._engine._subset import usable, verdicts
from xbacon._errors import Note
from xbacon._groups._fit import Fitting, GroupFits, gathered_notes
from xbacon._groups._keyed_model import Scoring, by_group
from xbacon._groups._model import GroupedModel
from xbacon._groups._overview import Overview
from xbacon._groups._strata import Strata
from xbacon._groups._update import subset_weights
from xbacon._inputs import Table, checked_rows
from xbacon._multivariate._blame import blame, blame_by_own
from xbacon._multivariate._nominate import BaconFit
from xbacon._multivariate._result import BaconResult, result_of
from xbacon._multivariate._stacked_scorer import GroupScorer
from xbacon._multivariate._update import Memory
from xbacon._progress import GroupProgress, Progress
from xbacon._results._flagged import LISTED, BlamedCells, FlaggedRows
from xbacon._results._report import Report, Summarized
from xbacon._results._source import Source
from xbacon._rows import Column, Out, rows_at

_STACKED = 1 << 20  # entries of the matrices of the rows that are blamed together


@dataclass(frozen=True, kw_only=True)
class GroupedRecord:
    """What summaries, tables and single groups need."""

    overview: Overview
    fits: GroupFits
    source: Source
    distances: Column
    weights: Column | None
    rule: Rule
    missing: str
    description: str


@dataclass(frozen=True, eq=False, repr=False)
class GroupedResult(Summarized):
    """The result of `bacon` with `by`. Arrays keep the order of the rows, and their device.

    Attributes
    ----------
    outliers, subset, distances : array, shape (n,)
        As in `BaconResult`, each row from its own group's fit. A group that was not judged has
        distances of NaN, and is in neither mask.
    cutoff : array, shape (n,)
        That of each row's group.
    n_outliers : int
        The number of nominated rows.
    notes : tuple of str
        One for each kind of trouble, with the groups that have it.
    model : GroupedModel
        Scores new rows by their keys.
    """

    outliers: Array
    subset: Array
    distances: Array
    cutoff: Array
    n_outliers: int
    notes: tuple[str, ...]
    model: GroupedModel
    _record: GroupedRecord

    @property
    def groups(self) -> Any:
        """A table of the groups: key, size, nominated, cutoff, rounds and notes."""
        return self._record.overview.groups()

    @property
    def p_values(self) -> Array:
        """As in `BaconResult`, each row from its own group's fit."""
        record, scorer = self._record, self.model._scorer
        with record.source.as_fitted() as rows:
            groups = rows.align(record.overview.keys.codes.astype(float))
            chances: Scoring = partial(scorer.p_values, fitted=True)
            if scorer.laws is not None:  # the rows' distances are not those that the model gives
                rows, chances = rows.over(record.distances), scorer.tails_of_distances
            values = rows.map(by_group, groups, out=Out.VALUE, function=chances)
            values = rows.elementwise(_where_judged, values, record.distances, out=Out.VALUE)
        return record.overview.nominated.labels.per_row(values, "p-value")

    def group(self, key: Any) -> BaconResult:
        """The ordinary result of one group. Several key columns take a tuple."""
        record, group = self._record, self.model._judged(key)
        fits, positions = record.fits, record.overview.positions(group)
        labels = record.overview.nominated.labels.of_rows(positions)
        x = record.source.on_device(positions)
        weights = (
            None
            if record.weights is None
            else Table(rows_at(record.weights, positions), labels, "weights")
        )
        with checked_rows(Table(x, labels, "x"), weights, record.missing) as rows:
            own = rows.be.from_host(rows_at(record.distances, positions), x.dtype)
            distances, outliers, subset = verdicts(rows, own, cutoff := float(fits.cutoffs[group]))
            found = BaconFit(
                shape=fits.shape(group),
                cutoff=cutoff,
                distances=distances,
                outliers=outliers,
                subset=subset,
                size=int(fits.sizes[group]),
                history=fits.history(group),
                ending=fits.endings.get(group, Ending.SETTLED),
                full_rank=rows.p,
                notes=fits.notes.get(group, []),
                law=self.model._scorer.law(group),
            )
            return result_of(found, rows, record.rule, labels, gaps=record.missing != "raise")

    __getitem__ = group
    __iter__ = None

    def table(self) -> Any:
        """As in `BaconResult`, with the keys. The worst row is the farthest past its own cutoff."""
        return self._record.overview.table(self._blamed(None))

    def _blamed(self, most: int | None) -> BlamedCells:
        record, overview = self._record, self._record.overview
        positions, distances = overview.nominated.worst(None)
        x, groups = record.source.nominated(positions), overview.keys.codes[positions]
        worst = host.argsort(-distances / overview.cutoffs[groups], kind="stable")[:most]
        positions, distances, x, groups = (a[worst] for a in (positions, distances, x, groups))
        columns, expected = host.zeros(len(x), int), host.zeros(len(x))
        fits = record.fits
        plain = host.isfinite(x).all(axis=1) & ~fits.dependent[groups].any(axis=1)
        rows, step = plain.nonzero()[0], max(_STACKED // x.shape[1] ** 2, 1)
        for own in (rows[first : first + step] for first in range(0, len(rows), step)):
            whitenings = host.triu(host.linalg.inv(fits.roots[groups[own]]))
            columns[own], expected[own] = blame_by_own(
                fits.centers[groups[own]], whitenings, x[own]
            )
        rest = (~plain).nonzero()[0]
        rest = rest[groups[rest].argsort(kind="stable")]
        for own in host.split(rest, host.diff(groups[rest]).nonzero()[0] + 1) if len(rest) else ():
            columns[own], expected[own] = blame(fits.shape(groups[own[0]]), x[own])
        return BlamedCells(
            rows=positions,
            distances=distances,
            columns=overview.nominated.labels.column_keys(columns),
            values=x[host.arange(len(x)), columns],
            expected=expected,
        )

    def summary(self) -> Report:
        """The fits on one page, as a string: the groups with most nominated, and the worst rows."""
        overview, rule = self._record.overview, self._record.rule
        facts: dict[str, object] = {
            "Data": self._record.description,
            "Groups": len(overview.sizes),
            **rule.describe("each group"),
            "Nominated": overview.nominated.describe(),
        }
        grids = [overview.grid(), overview.listing(self._blamed(LISTED))]
        return Report.of("BACON by groups", facts, grids, self.notes)

    def plot(
        self,
        kind: Literal["distances", "projection", "contributions"] = "distances",
        *,
        hexbin: bool | None = None,
        ax: Any = None,
        group: Any = None,
    ) -> Any:
        """Draw each group's distances and cutoff, and return the Matplotlib axes.

        With a `group`, or for the other kinds, it is that group's plot as in `BaconResult.plot`.
        The default group is the one with the most nominated rows.
        """
        choice("kind", kind, ("distances", "projection", "contributions"))
        hexbin = None if hexbin is None else switch("hexbin", hexbin)
        if group is not None or kind != "distances":
            most = self.model.keys[self._record.overview.counts.argmax()]
            return self.group(most if group is None else group).plot(kind, hexbin, ax)
        return self._record.overview.plot("BACON distances", hexbin, ax)

    def __repr__(self) -> str:
        overview = self._record.overview
        return (
            f"GroupedResult({self.n_outliers} of {overview.nominated.n_rows} rows nominated, in "
            f"{len(overview.sizes)} groups)"
        )


def fit_groups(
    strata: Strata, table: Table, rule: Rule, missing: str, progress: Progress, notes: list[Note]
) -> GroupedResult:
    """Fit, and add to the notes."""
    rows, keys, labels = strata.rows, strata.keys, table.labels
    fitting = Fitting(strata, rule, missing, labels, GroupProgress(progress, strata.count))
    distances, fits = fitting.run(), fitting.fits
    cutoffs = rows.align(
        fits.cutoffs[keys.codes].astype(host.float32 if rows.layout.bits == 32 else float)
    )
    outliers = rows.elementwise(_reaches, distances, cutoffs, out=Out.FLAG)
    subset = usable(rows, rows.elementwise(_below, distances, cutoffs, out=Out.FLAG))
    counts = strata.tally(outliers)
    notes += gathered_notes(fits.notes, strata)
    nominated = FlaggedRows(distances, outliers, int(counts.sum()), labels)
    tails = [
        0.0 if missing == "raise" else rule.tail(max(n, 1)) for n in strata.usable_sizes.tolist()
    ]
    scorer = GroupScorer(
        centers=fits.centers,
        roots=fits.roots,
        dependent=fits.dependent,
        cutoffs=fits.cutoffs,
        sizes=fits.sizes,
        tails=host.array(tails),
        bits=rows.layout.bits,
        laws=fits.laws,
    )
    overview = Overview(
        keys=keys,
        sizes=strata.sizes,
        counts=counts,
        cutoffs=fits.cutoffs,
        rounds=fits.rounds,
        notes={g: "; ".join(note.kind for note in own) for g, own in fits.notes.items()},
        nominated=nominated,
    )
    return GroupedResult(
        outliers=labels.per_row(outliers, "outlier"),
        subset=labels.per_row(subset, "subset"),
        distances=labels.per_row(distances, "distance"),
        cutoff=labels.per_row(cutoffs, "cutoff"),
        n_outliers=nominated.count,
        notes=tuple(note.text for note in notes),
        model=GroupedModel(
            scorer,
            keys.plain,
            keys.text_names,
            labels.text_names,
            table.selection,
            Memory.of_fit(rule, subset_weights(strata, subset)),
            _false_alarms=rule.false_alarms,
        ),
        _record=GroupedRecord(
            overview=overview,
            fits=fits,
            source=Source.of(rows, outliers, nominated.count),
            distances=distances,
            weights=strata.weights,
            rule=rule,
            missing=missing,
            description=nominated.describe_table(rows),
        ),
    )


def _where_judged(xp: Any, values: Array, distances: Array) -> Array:
    return xp.where(xp.isnan(distances), distances, values)


def _reaches(xp: Any, distances: Array, cutoffs: Array) -> Array:
    return distances >= cutoffs


def _below(xp: Any, distances: Array, cutoffs: Array) -> Array:
    return distances < cutoffs
