"""The review of flagged rows: locate the wrong cells, and hear what each check proposes."""

import math
from functools import partial
from typing import NamedTuple

import numpy as np

from xbacon._backend import NUMPY, Floats, Ints, Mask, Numbers
from xbacon._screening._protocols import Block, Located
from xbacon._screening._review._case import CODE, Case
from xbacon._screening._review._locate import locate
from xbacon._screening._review._predict import Conditional, Joint, Prediction
from xbacon._screening._scan import Surroundings
from xbacon._screening._scorer import Normal, Scorer, suspicion_of

_BLOCK = 1 << 16  # cells that are reviewed together
_HELD_IN = 1.7  # a true value is so much farther from its neighbours than a clipped residual shows


class Review(NamedTuple):
    """The wrong cells of some rows, in any order."""

    rows: Ints
    columns: Ints
    values: Floats
    expected: Floats
    repairs: Floats
    causes: Numbers
    distances: Floats
    errors: Mask
    """The others are only unusual."""
    exact: Mask
    reasons: Numbers
    deviations: Floats
    """Row × column: every cell's residual from what the trusted ones expect. A gap has NaN."""


def review(
    scorer: Scorer,
    x: Floats,
    cutoff: float,
    names: list[str],
    groups: Ints | None,
    around: Surroundings | None,
) -> Review:
    """Of flagged rows, with their groups and their surroundings if the scorer needs those."""
    step, blocks, parts = max(_BLOCK // x.shape[1], 1), [], []
    with NUMPY.active():
        for normal in (normal for normal in scorer.normals if not normal.baseline.ordered):
            covered = normal.baseline.covers(Block(NUMPY, x, groups))
            own = np.arange(len(x)) if covered is None else covered.nonzero()[0]
            for rows in np.array_split(own, range(step, len(own), step)):
                block = Block(NUMPY, x[rows], None if groups is None else groups[rows])
                part = _reviewed(
                    _case(scorer, normal, block, cutoff, names, around and around.at(rows))
                )
                blocks.append(rows)
                parts.append(part._replace(rows=rows[part.rows]))
    whole = Review(*map(np.concatenate, zip(*parts, strict=True)))
    return whole._replace(deviations=whole.deviations[np.concatenate(blocks).argsort()])


def _case(
    scorer: Scorer,
    normal: Normal,
    block: Block,
    cutoff: float,
    names: list[str],
    around: Surroundings | None,
) -> Case:
    unordered, before = scorer.unordered, None
    located = unordered.locate(normal, block)
    found = {check.name: check.violations(block) for check in unordered.checks}
    violations = {name: cells.T for name, cells in found.items() if cells is not None}
    if around is not None and around.passed is not None:
        located = located._replace(z=np.where(around.passed.T > 0, math.nan, located.z))
    prediction: Prediction = _conditional(normal, located)
    if around is not None:
        z, last = np.where(np.isnan(around.centers), math.nan, around.residuals), scorer.normals[-1]
        local = _conditional(last, Located(z.T, around.centers.T, _HELD_IN * around.spreads.T))
        paired = getattr(last.baseline, "paired", False)
        prediction, before = Joint(prediction, local, witness=not paired), around.before
        if around.violations is not None:
            ordered = (check.name for check in scorer.checks if check.ordered)
            violations |= zip(ordered, around.violations.swapaxes(0, 1), strict=True)
    suspicion = suspicion_of(scorer.checks, block)
    factors = np.ones(block.x.shape) if suspicion is None else suspicion.T
    plausible = partial(_plausible, scorer, normal.bounds)
    return Case(
        block.x, prediction, cutoff, scorer.checks, violations, factors, plausible, names, before
    )


def _conditional(normal: Normal, located: Located) -> Conditional:
    return Conditional(normal.transforms, normal.residuals, *map(np.transpose, located))


def _plausible(scorer: Scorer, bounds: Floats, values: Floats, columns: Ints) -> Floats:
    """Within the bounds, and rounded unless that leaves them."""
    rounded = values = values.clip(*bounds[:, columns])
    for check in scorer.checks:
        rounded = check.rounded(rounded, columns)
    return np.where(abs(rounded - rounded.clip(*bounds[:, columns])) > 0, values, rounded)


def _reviewed(case: Case) -> Review:
    locate(case)
    for check in sorted(case.checks, key=lambda check: check.turn):
        for proposal in check.propose(case):
            case.accept(proposal)
    repairs = _keeping_relations(case)
    tables = case.x, case.expected(), repairs, case.causes, case.sizes(cellwise=False)
    cells = (table[case.named] for table in (*tables, case.proven, case.exact, case.reasons))
    return Review._make([*case.named.nonzero(), *cells, case.prediction.deviations(case.every)])


def _keeping_relations(case: Case) -> Floats:
    """The repairs. One that would break a relation loses its proof; if declared, its value."""
    repairs, before = case.repaired(), [r for c in case.checks for r in c.relations(case.x)]
    for _ in before:  # each round undoes at least one repair
        x = np.where(case.proven, repairs, case.x)
        after, spoilt = (r for c in case.checks for r in c.relations(x)), np.zeros(x.shape, bool)
        for old, new in zip(before, after, strict=True):
            spoilt[:, list(new.columns)] |= (new.broken & (new.declared | ~old.broken))[:, None]
        if not (spoilt := spoilt & case.proven & ~np.isnan(x)).any():
            break
        certain = case.declared | (case.causes == CODE)
        repairs[spoilt & certain], case.exact[spoilt] = math.nan, False
        case.proven[spoilt & ~certain] = False
    return repairs
