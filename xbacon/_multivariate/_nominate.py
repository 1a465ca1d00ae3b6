"""A whole BACON fit on checked rows, and what the user should be told about it."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

from xbacon._backend import Array
from xbacon._errors import DegenerateDataWarning, InputError, Note
from xbacon._inputs import Labels, listed
from xbacon._multivariate._complete import Complete
from xbacon._multivariate._incomplete import Incomplete
from xbacon._multivariate._loop import Search
from xbacon._multivariate._mahalanobis import Mahalanobis
from xbacon._multivariate._rule import Rule, calibrated
from xbacon._multivariate._shape import Shape
from xbacon._multivariate._start import first_subset
from xbacon._multivariate._subset import verdicts
from xbacon._progress import Round
from xbacon._rows import Column, Out, Rows


@dataclass(frozen=True)
class Nomination:
    """A fit, before it is dressed for the user."""

    shape: Shape
    cutoff: float
    distances: Column
    outliers: Column
    subset: Column
    size: int
    search: Search
    notes: list[Note]


def require_rows(rows: Rows, needed: int, purpose: str) -> None:
    """Refuse too few rows."""
    if rows.n < needed:
        left = "" if rows.n == rows.n_rows else " left without the dropped and zero-weight ones"
        raise InputError(
            f"{purpose} needs at least {needed} rows, and there are {rows.n}{left}. "
            "Add rows, or use fewer columns."
        )


def nominate(
    rows: Rows, rule: Rule, labels: Labels, report: Callable[[Round], object]
) -> Nomination:
    """Run BACON."""
    require_rows(rows, rows.p + 2, f"BACON on {rows.p} column{'s' * (rows.p > 1)}")
    method = Incomplete(rows, rule) if rows.gaps else Complete(rows, rule)
    subset, ranking, overall = first_subset(method)
    search = Search(method, rule.tol, rule.max_iter, rule.majority, report)
    shape, cutoff, (_, size) = search.run(subset, ranking)

    distances = method.distances(shape)
    if not rows.compacts and rows.count(rows.elementwise(_overflowed, distances, out=Out.FLAG)):
        distances = method.distances(shape, careful=True)
    if shape.rank < method.rank and (overall is None or rows.gaps):
        overall = method.overall()
    notes = [*_remarks(method, shape, overall, size, labels), *search.remarks(size)]
    return Nomination(shape, cutoff, *verdicts(rows, distances, cutoff), size, search, notes)


def relations(shape: Shape, columns: list[int], labels: Labels) -> str:
    """What makes dependent columns so: column 1 is constant, and column 3 is a function of…"""
    sources = {j: shape.sources(j) for j in columns}
    clauses = [
        f"{labels.columns([j])} is a linear function of {labels.columns(others)}"
        for j, others in sources.items()
        if others
    ]
    if constant := [j for j, others in sources.items() if not others]:
        clauses.insert(0, f"{labels.columns(constant)} {'are' if constant[1:] else 'is'} constant")
    return listed(clauses)


def _overflowed(xp: Any, distances: Array) -> Array:
    return distances == math.inf


def _remarks(
    method: Mahalanobis, shape: Shape, overall: Shape | None, size: int, labels: Labels
) -> Iterator[Note]:
    n, rank = method.rows.n, shape.rank
    redundant = [] if overall is None else overall.dependent.nonzero()[0].tolist()
    if overall is not None and redundant:
        yield Note(
            f"In all rows, {relations(overall, redundant, labels)}. Such a column is left out of "
            "the fit, and new rows that break its relation are flagged. Remove it to avoid this "
            "warning.",
            DegenerateDataWarning,
        )
    if flat := [j for j in shape.dependent.nonzero()[0].tolist() if j not in redundant]:
        yield Note(
            f"Exact fit: in {size:,} of {n:,} rows, {relations(shape, flat, labels)}. Every row "
            "that departs from this is nominated. If such rows are normal, as with a rare 0/1 "
            "code, leave the column out.",
            DegenerateDataWarning,
        )
    if rank and not calibrated(n, rank):
        yield Note(
            f"The cutoff is not calibrated for {n} rows of rank {rank}, so alpha is not the "
            f"false-alarm rate. That needs at least {3 * rank + 2} rows, or fewer columns.",
            DegenerateDataWarning,
        )
    yield from method.remarks()
