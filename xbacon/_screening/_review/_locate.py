"""Error localisation: cells are named until the rest of each row is sound."""

import math
from typing import cast

import numpy as np

from xbacon._backend import Ints, Mask
from xbacon._screening._review._case import Case
from xbacon._screening._scorer import merged
from xbacon._screening._tuning import LIMIT

_RIVALS = 3  # cells of a row whose causes are weighed, to see which is to blame
_WITHIN_LIMITS = 4  # the power of distance / cutoff that counts against blaming a cell; fitted


def locate(case: Case) -> None:
    """Each row with a value gets at least one named cell."""
    violated = np.zeros(case.x.shape, bool)
    for check in case.checks:
        violated |= check.cellwise and case.violations(check) >= min(case.cutoff, 2 * LIMIT)
    judged = ~np.isnan(case.prediction.deviations(case.every)) | violated

    # Violations, and values that suit no row, go first: they would outvote a right cell.
    case.toggle(*(violated | (case.prediction.sizes(case.every)[1] >= case.cutoff)).nonzero())
    while (odds := merged(np.fmax, (check.blame(case) for check in case.checks))) is not None:
        if not len(rows := (odds > -math.inf).any(axis=1).nonzero()[0]):
            break
        case.toggle(rows, odds[rows].argmax(axis=1))
    evident = case.named.copy()

    rows = case.every[_failing(case, case.every) | ~case.named.any(axis=1)]
    while len(rows := rows[(judged[rows] & ~case.named[rows]).any(axis=1)]):
        case.toggle(rows, _likeliest(case, rows, judged[rows] & ~case.named[rows]))
        rows = rows[_failing(case, rows)]
    _acquit(case, evident)


def _failing(case: Case, rows: Ints) -> Mask:
    """Which rows have a trusted cell beyond the cutoff."""
    return cast(
        Mask,
        np.logical_or.reduce((case.residual_sizes(rows) >= case.cutoff) & ~case.named[rows], 1),
    )


def _likeliest(case: Case, rows: Ints, free: Mask) -> Ints:
    """The cell whose absence helps the rest most. Between near rivals, the checks decide."""
    gains = np.where(free, case.prediction.gains(rows), -math.inf)
    rivals = np.argsort(-gains, axis=1, kind="stable")[:, :_RIVALS]
    at = rows.repeat(rivals.shape[1]), rivals.ravel()
    support = sum((check.support(case, *at) for check in case.checks), np.zeros(rivals.size))
    sizes = np.take_along_axis(case.residual_sizes(rows), rivals, axis=1) / case.cutoff
    scores = np.take_along_axis(gains, rivals, axis=1) + support.reshape(rivals.shape)
    scores += _WITHIN_LIMITS * np.log(sizes.clip(1e-3, 1))
    return cast(Ints, rivals[np.arange(len(rows)), scores.argmax(axis=1)])


def _acquit(case: Case, tried: Mask) -> None:
    """Put back the cells that were blamed for a neighbour which has since been named."""
    rows = case.every
    while len(rows := rows[case.named[rows].sum(axis=1) > 1]):
        sizes = np.where(case.named[rows] & ~tried[rows], case.residual_sizes(rows), math.inf)
        mild = sizes.min(axis=1) < case.cutoff
        rows, columns = rows[mild], sizes[mild].argmin(axis=1)
        tried[rows, columns] = True
        case.toggle(rows, columns)
        again = _failing(case, rows)
        case.toggle(rows[again], columns[again])
