"""Cells that have changed places."""

from contract import ROWS, arranged, assert_named, assert_spared, each
from samples import amounts


def swapped(rng):
    x = (clean := (amounts(rng, ROWS, 4, 0.15) * [1, 30, 0.2, 500]).round(2)).copy()
    x[5::70] = x[5::70, [3, 1, 2, 0]]
    return clean, x, "swap"


ERRORS = {
    "two amounts": swapped,
}
LOOK_ALIKES = {
    "columns that are alike": lambda rng: amounts(rng, ROWS, 4),
}


@arranged
@each(ERRORS)
def test_its_errors_are_named(case, options, rng):
    assert_named(*case(rng), options)


@arranged
@each(LOOK_ALIKES)
def test_their_look_alikes_are_spared(case, options, rng):
    assert_spared(case(rng), "swap", options)
