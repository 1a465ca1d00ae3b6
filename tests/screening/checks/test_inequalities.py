"""Learnt inequalities."""

import numpy as np

import xbacon
from contract import ROWS, arranged, each
from libraries import rows
from samples import amounts

LOOK_ALIKES = {
    "usually the larger": lambda rng: (
        rng.normal(50, 15, (ROWS, 1)) + rng.normal([0, 9], 3, (ROWS, 2))
    ),
    "many amounts": lambda rng: amounts(rng, ROWS, 30, 0.7) * rng.lognormal(0, 1, 30),
}


@arranged
def test_a_sharp_edge_is_learnt_and_can_be_declared(options, rng):
    low = rng.normal(200, 40, ROWS)
    x = np.c_[low, low + rng.exponential(20, ROWS)].round(1)
    x[[8, 600], 1] = x[[8, 600], 0] - 9
    found = xbacon.screen(x, **options)
    assert found.inequalities == ("x0 <= x1",) and {8, 600} <= set(rows(found.outliers))
    assert (found.cleaned() == x).all(), "it cannot tell which of the two is wrong"
    cleaned = xbacon.screen(x, rules=found.inequalities, **options).cleaned()
    assert (cleaned[:, 0] <= cleaned[:, 1]).all()


@each(LOOK_ALIKES)
def test_an_order_that_thins_out_is_none(case, rng):
    assert not xbacon.screen(case(rng)).inequalities
