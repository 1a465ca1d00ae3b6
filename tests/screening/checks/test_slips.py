"""Values that were multiplied by a power of ten, or by −1."""

import numpy as np

from contract import ROWS, arranged, assert_named, assert_spared, each, multiplied
from samples import amounts

ERRORS = {
    f"{factor:g}": lambda rng, factor=factor: (
        *multiplied(amounts(rng, ROWS, 4, 0.15), factor),
        "sign" if factor < 0 else "power of ten",
    )
    for factor in (1000, 10, 1e-3, -1)
}
LOOK_ALIKES = {
    "losses": lambda rng: amounts(rng, ROWS, 3) * np.c_[np.ones((ROWS, 2)), rng.normal(2, 1, ROWS)],
}


@arranged
@each(ERRORS)
def test_its_errors_are_named(case, options, rng):
    assert_named(*case(rng), options)


@arranged
@each(LOOK_ALIKES)
def test_their_look_alikes_are_spared(case, options, rng):
    assert_spared(case(rng), "sign", options)
