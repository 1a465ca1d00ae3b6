"""Temperatures on another scale."""

import numpy as np
import pytest

import xbacon
from contract import ROWS, arranged, assert_named, assert_spared


def readings(rng):
    return np.c_[rng.normal(21, 1.5, ROWS), rng.normal(50, 8, ROWS)].round(2)


@arranged
@pytest.mark.parametrize(("a", "b"), [(1.8, 32), (1, 273.15)])
def test_they_are_named_and_converted(a, b, options, rng):
    x = (clean := readings(rng)).copy()
    x[::13, 0] = (a * x[::13, 0] + b).round(2)
    assert_named(clean, x, "unit", options)
    assert abs(xbacon.screen(x, **options).cleaned() - clean).max() < 0.011


def test_a_second_mode_elsewhere_is_spared(rng):
    x = readings(rng)
    x[::4, 0] += 30
    assert_spared(x, "unit", {})
