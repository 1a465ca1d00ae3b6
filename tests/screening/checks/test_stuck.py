"""Sensors that are stuck."""

import numpy as np

from contract import ROWS, assert_named, assert_spared, each

TIME = {"time": np.arange(ROWS)}
LOOK_ALIKES = {
    "dry spells": lambda rng: np.repeat(rng.random(30) < 0.5, 30) * rng.gamma(2, 2, ROWS),
    "a coarse gauge": lambda rng: (20 + 3 * np.sin(np.arange(ROWS) / 90)).round(),
}


def test_a_long_run_is_named(rng):
    x = (clean := rng.normal(20, 2, (ROWS, 2)).round(3)).copy()
    x[301:360, 0] = x[300, 0]
    assert_named(clean, x, "stuck", TIME)


@each(LOOK_ALIKES)
def test_true_runs_are_spared(case, rng):
    assert_spared(np.c_[case(rng), rng.normal(size=ROWS)], "stuck", TIME)
