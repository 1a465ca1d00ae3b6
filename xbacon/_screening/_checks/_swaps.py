"""Two cells of a row that have changed places. The second may be named too, or may pass."""

import math
from collections.abc import Iterator

import numpy as np

from xbacon._backend import Floats, Ints
from xbacon._screening._checks._rounding import off_unit, rounding_units
from xbacon._screening._protocols import Check
from xbacon._screening._review._case import CODE, SWAP, Case, Proposal
from xbacon._screening._tuning import LIMIT, SURE, SWAPS

_ERRORS = 0.01  # the share of all cells that are wrong, a convention
_STANDS_OFF_UNIT, _LANDS_OFF_UNIT = 0.03, 0.003  # the odds of too many decimals in a true value
_PASSING = 0.8 * LIMIT  # a swap must leave both cells well within their limits


class Swaps(Check):
    """It learns nothing, and flags nothing."""

    name = "swaps"

    def propose(self, case: Case) -> Iterator[Proposal]:
        x, (rows, columns) = case.x, case.named.nonzero()
        free = (case.causes[rows, columns] != CODE) & np.isfinite(x[rows, columns])
        if case.p < 2 or not free.any():
            return
        # How likely each cell is as it stands: a named one as an error, and any other as true.
        standing = case.prediction.density(x, case.every[:, None], np.arange(case.p)[None, :])
        fine = off_unit(np, x / rounding_units(case.checks, case.p))
        standing *= np.where(fine, _STANDS_OFF_UNIT, 1)
        errors = (1 + case.odds[rows, columns]) * case.arbitrary(rows, columns)
        standing[rows, columns] = np.where(free, _ERRORS * errors, math.inf)
        partners = _partners(case, rows[free], columns[free], errors[free], standing)
        rows, columns = (partners >= 0).nonzero()
        yield Proposal(rows, columns, SWAP, x[rows, partners[rows, columns]])


def _partners(case: Case, rows: Ints, columns: Ints, errors: Floats, standing: Floats) -> Ints:
    """Row × column: the column that each cell has changed places with, or −1."""
    x, p, each = case.x, case.p, np.arange(len(rows))
    units = rounding_units(case.checks, p)

    def placed(values: Floats, columns: Ints) -> Floats:
        fine = np.where(off_unit(np, values / units[columns]), _LANDS_OFF_UNIT, 1.0)
        return case.prediction.density(values, rows[:, None], columns) * fine

    values, others = x[rows, columns][:, None], x.take(rows, axis=0)
    odds = placed(others, columns[:, None]) / errors[:, None] * SWAPS / (p - 1)
    odds *= placed(values + np.zeros(p), np.arange(p)[None, :]) / standing[rows]
    odds[~np.isfinite(others) | (others == values) | np.isnan(odds)] = 0.0
    best = odds.argmax(axis=1)
    top = odds[each, best]
    top[(1 + SURE) * top <= SURE * (1 + odds.sum(axis=1))] = 0.0
    # Each half was weighed with the other as it stood. Together they must make the row sound.
    if len(likely := top.nonzero()[0]):
        pairs = np.c_[columns, best][likely]
        swapped = case.prediction.after(rows[likely], pairs, x[rows[likely, None], pairs[:, ::-1]])
        sizes = np.take_along_axis(swapped.sizes(each[: len(likely)])[0], pairs, axis=1)
        top[likely[sizes.max(axis=1) > _PASSING]] = 0.0
    # A cell takes part in one swap at most: the likeliest.
    likeliest, partners = np.zeros(x.shape), np.full(x.shape, -1)
    for own in (columns, best):
        np.maximum.at(likeliest, (rows, own), top)
    first = (top > 0) & (top == likeliest[rows, columns]) & (top == likeliest[rows, best])
    partners[rows[first], columns[first]] = best[first]
    partners[rows[first], best[first]] = columns[first]
    mutual = np.take_along_axis(partners, partners, axis=1) == np.arange(p)
    return np.where(mutual, partners, -1)
