"""Values with too many decimals or too many zeros for their column."""

import numpy as np

from contract import ROWS, arranged, assert_named, assert_spared, each, multiplied
from samples import amounts


def counts(rng):
    return rng.negative_binomial(4, 4 / 254, (ROWS, 3)) + 1.0


ERRORS = {
    "a fraction among counts": lambda rng: (*multiplied(counts(rng), 1e-3, 6), "power of ten"),
}
LOOK_ALIKES = {
    "the year 2000": lambda rng: np.c_[rng.normal(1980, 8, ROWS), amounts(rng, ROWS, 1)].round(),
    "fog": lambda rng: np.where(rng.random((ROWS, 2)) < 0.02, 0.25, rng.integers(1, 11, (ROWS, 2))),
}


@arranged
@each(ERRORS)
def test_its_errors_are_named(case, options, rng):
    assert_named(*case(rng), options)


@arranged
@each(LOOK_ALIKES)
def test_their_look_alikes_are_spared(case, options, rng):
    assert_spared(case(rng), "power of ten", options)
