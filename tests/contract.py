"""What every check owes: to name its errors and spare their look-alikes, in any arrangement.

A case gives a clean table of `ROWS` rows and a spoilt one; a look-alike gives one table.
"""

import numpy as np
import pytest

import xbacon
from samples import named

ROWS = 900
_KEYS, _TIMES = np.arange(ROWS) % 3, np.arange(ROWS) // 3
ARRANGEMENTS = {
    "plain": {},
    "by": {"by": _KEYS},
    "time": {"time": np.arange(ROWS)},
    "both": {"by": _KEYS, "time": _TIMES},
}
arranged = pytest.mark.parametrize("options", ARRANGEMENTS.values(), ids=ARRANGEMENTS)


def each(cases):
    return pytest.mark.parametrize("case", cases.values(), ids=cases)


def assert_named(clean, x, cause, options):
    """Nine tenths of the wrong cells are named with their cause, and hardly any other cell."""
    cells, wrong = xbacon.screen(x, **options).cells(), x != clean
    hits = named({key: values[cells["cause"] == cause] for key, values in cells.items()}, x.shape)
    assert hits[wrong].mean() >= 0.9 and (named(cells, x.shape) & ~wrong).sum() <= 3


def assert_spared(x, cause, options):
    """No cell gets the cause, and few rows are listed at all."""
    found = xbacon.screen(x, **options)
    assert cause not in found.cells()["cause"] and found.outliers.mean() <= 0.01


def multiplied(x, factor, count=12, column=1):
    """The table, and a copy with some scattered cells of a column times a factor."""
    spoilt = x.copy()
    spoilt[np.linspace(5, len(x) - 5, count).astype(int), column] *= factor
    return x, spoilt
