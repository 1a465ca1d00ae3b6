"""Columns that never fall, and the counts that are their steps."""

import numpy as np

import xbacon
from contract import ROWS, assert_named
from libraries import rows

TIME = {"time": np.arange(ROWS)}


def counts(rng):
    return rng.poisson(rng.lognormal(3, 0.8, (ROWS, 2))).astype(float)


def test_a_small_fall_is_listed_on_any_backend(xp, rng):
    x = counts(rng).cumsum(axis=0)
    x[400, 1] = x[399, 1] - 3
    assert 400 in rows(xbacon.screen(xp(x), **TIME).outliers)


def test_a_meter_may_wait_rest_and_start_again(rng):
    steps = counts(rng)
    steps[:100, 0] = steps[500:700, 0] = 0
    x = steps.cumsum(axis=0)
    x[450:, 1] -= x[449, 1]
    found = xbacon.screen(x, **TIME)
    assert found.outliers.mean() <= 0.01 and (found.cleaned() == x).all()


def test_a_count_must_be_the_step_of_its_total(rng):
    steps = counts(rng)
    x = (clean := np.c_[steps.cumsum(axis=0), steps[:, 0]]).copy()
    x[300, 2] += 11
    assert_named(clean, x, "total", TIME)
