"""The bounds that let a round skip rows. A wrong round may heal, so every round is compared."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import textbook
import xbacon
from samples import shifted


def assert_same_rounds(fit, reference, *data):
    reference(*data, history=(expected := []))
    assert [size for size, _ in fit.history] == [size for size, _ in expected]
    assert_allclose([cutoff for _, cutoff in fit.history], [cutoff for _, cutoff in expected])


@pytest.mark.parametrize("p", [1, 2, 3, 8])
@pytest.mark.parametrize("tails", ["heavy", "skewed"])
def test_rounds_in_which_the_estimate_creeps(rng, tails, p):
    """On skewed data the centre moves in every round, and the bound must allow for that."""
    size = 60_000, p
    x = rng.standard_t(4, size) if tails == "heavy" else rng.lognormal(0, 0.7, size)
    assert_same_rounds(xbacon.bacon(x), textbook.bacon, x)


def test_rows_that_float32_cannot_tell_from_the_first_cutoff(rng):
    x = shifted(20_000, 8)
    directions = rng.standard_normal((200, 8))
    directions = (
        np.r_[directions, -directions]
        / np.linalg.norm(np.tile(directions, (2, 1)), axis=1)[:, None]
    )
    for _ in range(3):  # moving the rows moves the median, and perhaps the first subset
        start = x[np.argsort(np.linalg.norm(x - np.median(x, axis=0), axis=1))[:32]]
        textbook.bacon(x, history=(rounds := []))
        root = np.linalg.cholesky(np.cov(start.T))
        x[-400:] = start.mean(axis=0) + rounds[0][1] * (1 - 1e-10) * directions @ root.T
    assert_same_rounds(xbacon.bacon(x), textbook.bacon, x)


def test_a_shortlist_that_lacks_the_rows_of_smallest_t(rng):
    """The growth starts on three close rows, so leverage makes t small for the rows far from them.

    The shortlist goes by the residuals, and fills up with rows beside the three.
    """
    x = np.r_[-1e-3, 0, 1e-3, rng.uniform(-0.01, 0.01, 3000), rng.normal(size=27_000)]
    sizes = np.r_[0, 0, 0, rng.uniform(0.1, 0.11, 3000), rng.uniform(1, 2, 27_000)]
    y = x + rng.choice([-1, 1], len(x)) * sizes
    y[:3] = np.polyval(np.polyfit(x, y, 1), x[:3]) + np.array([1e-4, -2e-4, 1e-4])
    assert_same_rounds(xbacon.bacon_regression(x, y), textbook.regression, x[:, None], y)
