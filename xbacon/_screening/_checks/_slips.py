"""A value that was multiplied: by a power of ten, by −1, or by the factor of its column's batch.

Each factor proposes the true value. Its odds are its share of all errors, times how likely the rest
of the row makes that value, over the same for an arbitrary error.
"""

import math
from collections.abc import Iterator
from typing import cast

import numpy as np

from xbacon._backend import Floats, Ints
from xbacon._screening._checks._batches import batch_factors
from xbacon._screening._checks._rounding import off_unit, on_unit, rounding_units
from xbacon._screening._protocols import Check
from xbacon._screening._review._case import CODE, POWER, SIGN, UNKNOWN, Case, Proposal
from xbacon._screening._tuning import POWERS_OF_TEN, SURE, UNITS, WRONG_SIGNS

_FACTORS = np.array([*POWERS_OF_TEN, -1.0])
_PRIORS = np.array([*POWERS_OF_TEN.values(), WRONG_SIGNS, max(POWERS_OF_TEN.values())])
_CAUSES = np.array([*[POWER] * len(POWERS_OF_TEN), SIGN, "unit"], object)
_BATCH = 100  # times as common as otherwise is the factor of a batch

# What the digits say, as fitted odds. A true value is a multiple of the rounding unit.
_REGAINS_UNIT, _LOSES_UNIT = 10.0, 0.03
_ALL_DIGITS = 0.5  # but whoever answers in units, where thousands are asked for, gives all digits
_ZEROS, _NO_ZEROS = 0.75, 0.3  # the power of a factor that its zeros count for; and a division's


class Slips(Check):
    """It learns nothing, and flags nothing."""

    name = "slips"

    def support(self, case: Case, rows: Ints, columns: Ints) -> Floats:
        return cast(Floats, np.log1p(_odds(case, rows, columns).sum(axis=1)))

    def propose(self, case: Case) -> Iterator[Proposal]:
        rows, columns = case.named.nonzero()
        odds = _odds(case, rows, columns)
        best, total = odds.argmax(axis=1), odds.sum(axis=1)
        sure = (1 + SURE) * odds[np.arange(len(rows)), best] > SURE * (1 + total)
        repairs = np.where(sure, case.x[rows, columns] / _factors(case)[columns, best], math.nan)
        rounded = on_unit(repairs, units := rounding_units(case.checks, case.p)[columns])
        repairs = np.where(off_unit(np, repairs / units) & (rounded != 0), rounded, repairs)
        causes = np.where(sure, _CAUSES[best], UNKNOWN)
        yield Proposal(rows, columns, causes, repairs, total).where(
            case.causes[rows, columns] != CODE
        )


def _factors(case: Case) -> Floats:
    """For each column. The last is that of its batch in other units, or NaN."""
    batches = batch_factors(case.checks, case.p)
    units = np.isclose(np.maximum(batches, 1 / batches)[:, None], UNITS).any(axis=1)
    return np.column_stack([np.tile(_FACTORS, (case.p, 1)), np.where(units, batches, math.nan)])


def _odds(case: Case, rows: Ints, columns: Ints) -> Floats:
    """For each cell, that it was multiplied by each of the factors."""
    values, at = case.x[rows, columns][:, None], (rows[:, None], columns[:, None])
    factors, units = _factors(case), rounding_units(case.checks, case.p)[at[1]]
    priors = _PRIORS * np.where(batch_factors(case.checks, case.p)[:, None] == factors, _BATCH, 1)
    zeros = np.where(factors == -1, 1, np.where(factors > 1, factors**_ZEROS, _NO_ZEROS))
    factors, priors, zeros = (table.take(columns, axis=0) for table in (factors, priors, zeros))
    truths = values / factors
    digits = np.where(off_unit(np, values / units), _REGAINS_UNIT, zeros)
    lost = np.where(factors >= 1000, _ALL_DIGITS, _LOSES_UNIT)
    digits = np.where(off_unit(np, truths / units), lost, digits)
    digits[np.isnan(units[:, 0])] = digits[:, -1] = 1
    odds = priors * digits * case.prediction.density(truths, *at) / case.arbitrary(*at)
    return np.where((values != 0) & np.isfinite(truths), odds, 0.0)
