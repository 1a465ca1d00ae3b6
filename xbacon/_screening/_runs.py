"""The three ways to screen checked rows: as they are, by groups, and in time."""

from typing import Any, NamedTuple

from xbacon._backend import NUMPY, Host, blas_for, host
from xbacon._errors import DegenerateDataWarning, InputError, Note
from xbacon._groups._keyed_model import by_group
from xbacon._groups._strata import Strata
from xbacon._inputs._keys import Key, Keys
from xbacon._inputs._times import Times
from xbacon._progress import GroupProgress, Progress, Round
from xbacon._rows import Column, Out, Rows
from xbacon._screening._group_moments import OWN_SPREAD
from xbacon._screening._grouped import GroupedScreenModel
from xbacon._screening._learn import Findings, learn
from xbacon._screening._learn_groups import learn_groups
from xbacon._screening._learn_series import learn_series
from xbacon._screening._model import ScreenModel
from xbacon._screening._notes import Remarks
from xbacon._screening._request import Request
from xbacon._screening._result import History
from xbacon._screening._sample import Sample, draw_sample
from xbacon._screening._scorer import ScreenScorer
from xbacon._screening._series_model import SeriesScreenModel, without_a_time
from xbacon._screening._timeline import Timeline


class Run(NamedTuple):
    """What a result is made of."""

    model: Any
    distances: Column
    treatments: list[str]
    notes: list[Note]
    shares: tuple[float, ...]
    """Of the rows in which each identity holds."""
    rounds: Host = 0
    group_notes: dict[int, str] | None = None
    history: History | None = None


def run_plainly(rows: Rows, asked: Request, cutoff: float, report: Progress) -> Run:
    """Each row on its own."""
    scorer, run = _learnt(rows, asked, report)
    model = ScreenModel(scorer, cutoff, asked.table.labels.text_names, asked.table.selection)
    return run._replace(model=model, distances=rows.apply(scorer.distances))


def run_by_groups(strata: Strata, asked: Request, cutoff: float, report: Progress) -> Run:
    """Each row about the centre of its group."""
    rows, keys, table = strata.rows, strata.keys, asked.table
    groups = rows.align(keys.codes.astype(float))
    sample, own = draw_sample(rows.with_response(groups)).without_last()
    with blas_for(NUMPY, *sample.x.T.shape):
        scorer, findings, rounds = learn_groups(
            strata, sample, own.astype(int), asked.choices, GroupProgress(report, strata.count)
        )
    run = _described(rows, asked, sample, scorer.families[0].pooled, findings)
    group_notes = {int(g): f"family {scorer.kinship[g] + 1}" for g in scorer.kinship.nonzero()[0]}
    if group_notes:
        text = (
            "These groups differ from the others in their signs or relations, and have curves and "
            f"limits of their own: {keys.listed(list(group_notes))}."
        )
        run.notes.append(Note(text))
    if small := (strata.usable_sizes < OWN_SPREAD).nonzero()[0].tolist():
        text = (
            f"{len(small):,} of {strata.count:,} groups have fewer than {OWN_SPREAD} rows, and are "
            f"judged about their own centre with the pooled spread: {keys.listed(small)}. "
            "A group of one row is its own centre, and of two rows either may be the wrong one."
        )
        run.notes.append(Note(text))
    names = table.labels.text_names
    return run._replace(
        model=GroupedScreenModel(
            scorer, cutoff, keys.plain, keys.text_names, names, table.selection
        ),
        distances=rows.map(by_group, groups, out=Out.VALUE, function=scorer.distances),
        rounds=rounds,
        group_notes=group_notes | dict.fromkeys(small, "pooled spread"),
    )


def run_in_time(
    rows: Rows, asked: Request, cutoff: float, report: Progress, keys: Keys | None, times: Times
) -> Run:
    """Each row on its own, and among its neighbours in its series."""
    labels, known = asked.table.labels, times.values[~host.isnan(times.values)]
    if not len(known) or known.min() == known.max():
        raise InputError(
            f"time has {'the same value in every row' if len(known) else 'no value'}, so it gives "
            "the rows no order. Pass another column, or leave time= out."
        )
    plain: list[Key] = [()] if keys is None else keys.plain
    key_names = () if keys is None else keys.text_names
    series = host.zeros(rows.n_rows, int) if keys is None else keys.codes
    timeline = Timeline.of(rows, series, times.values, len(plain))
    by_rows, run = _learnt(rows, asked, report)
    with blas_for(NUMPY, rows.n_rows, rows.p):
        scorer = learn_series(by_rows, timeline, len(plain), asked.choices.powers)
    distances, around = scorer.scan(timeline, cutoff)

    if remark := without_a_time(times.values, labels):
        run.notes.append(Note(remark, DegenerateDataWarning))
    if short := (host.bincount(series) < 3).nonzero()[0].tolist() if keys else []:
        text = (
            f"{len(short):,} of {len(plain):,} series have fewer than 3 rows, which are judged by "
            f"their own cells alone: {keys and keys.listed(short)}."
        )
        run.notes.append(Note(text))
    if keys is None and 3 * len(host.unique(known)) < len(known):
        text = "Most times occur in several rows. If those are of different series, pass by=."
        run.notes.append(Note(text))
    for season in scorer.neighbourhood.seasons:
        for j in season.offsets.any(axis=(0, 1)).nonzero()[0]:
            run.treatments[j] += f"; repeats every {season.cycle} steps"
    model = SeriesScreenModel(
        scorer,
        cutoff,
        plain,
        key_names,
        times.reading,
        timeline.end(len(plain)),
        labels.text_names,
        asked.table.selection,
    )
    return run._replace(
        model=model,
        distances=distances,
        group_notes=dict.fromkeys(short, "too short"),
        history=History(times.values, around),
    )


def _learnt(rows: Rows, asked: Request, report: Progress) -> tuple[ScreenScorer, Run]:
    sample, rounds = draw_sample(rows), list[Round]()

    def record(step: Round) -> None:
        rounds.append(step)
        report(step)

    with blas_for(NUMPY, *sample.x.T.shape):
        scorer, findings = learn(sample, asked.choices, record)
    return scorer, _described(rows, asked, sample, scorer, findings)._replace(rounds=len(rounds))


def _described(
    rows: Rows, asked: Request, sample: Sample, scorer: ScreenScorer, findings: Findings
) -> Run:
    """A run that has yet to get its model and its distances."""
    remarks = Remarks(asked.table.labels, asked.keys, rows.n, sample.x.shape[1])
    treatments = [
        f"circular, with period {period:g}" if period else treatment.kind
        for treatment, period in zip(findings.treatments, asked.choices.periods, strict=True)
    ]
    shares = tuple(identity.share for identity in scorer.rules.identities)
    return Run(None, None, treatments, list(remarks.on(findings)), shares)
