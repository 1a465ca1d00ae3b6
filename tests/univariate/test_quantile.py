import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import reference
import textbook
import xbacon
from libraries import plain


@pytest.mark.parametrize("case", reference.cases("weighted_quantile"))
def test_figures_of_wbacon(xp, case):
    x, weights = (xp(reference.table(case["data"], c)) for c in (case["column"], "weight"))
    found = xbacon.weighted_quantile(x, case["probabilities"], weights=weights)
    assert xp.holds(found)
    assert_allclose(plain(found), case["quantiles"], rtol=xp.tol(1e-12, 1e-6))


def test_equal_weights_give_the_usual_median(xp, rng):
    x = plain(xp(rng.standard_normal((20_000, 3))))
    for weights in (None, np.full(20_000, 0.1)):
        assert_array_equal(plain(xbacon.weighted_median(xp(x), weights=weights)), np.median(x, 0))


def test_whole_weights_are_repeats(xp, rng):
    x, weights = plain(xp(rng.standard_normal((20_000, 3)))), rng.integers(0, 4, 20_000)
    q = [0, 0.001, 0.3, 0.5, 1]
    expected = np.quantile(x.repeat(weights, 0), q, axis=0, method="averaged_inverted_cdf")
    found = xbacon.weighted_quantile(xp(x), q, weights=xp(weights))
    assert_allclose(plain(found), expected, rtol=xp.tol(1e-15, 1e-6))


COLUMNS = {
    "sorted": lambda rng, n: np.arange(n) / 7,
    "two values": lambda rng, n: np.arange(n) % 2,
    "codes": lambda rng, n: rng.integers(0, 30, n),
    "constant": lambda rng, n: np.ones(n),
    "periodic": lambda rng, n: np.sin(np.arange(n) * 2 * np.pi / 19) + rng.random(n) / 100,
    "mostly zero": lambda rng, n: (rng.random(n) < 0.49) * rng.random(n),
    "huge": lambda rng, n: rng.uniform(-1, 1, n) * 8e307,
}


@pytest.mark.parametrize("kind", COLUMNS)
@pytest.mark.parametrize("spread", [0, 1, 6])
def test_data_that_mislead_a_sample(kind, spread, rng):
    n = 60_000
    x, weights = COLUMNS[kind](rng, n) * 1.0, rng.lognormal(0, spread, n)
    for q in (0.0, 0.01, 0.5, 0.75):
        assert xbacon.weighted_quantile(x, q, weights=weights) == textbook.quantile(x, q, weights)


def test_a_weight_reached_exactly_despite_rounding():
    weights = [0.1, 0.2, 0.3]
    assert xbacon.weighted_median([1, 2, 3], weights=weights) == 2.5


def test_shapes():
    x = np.arange(12.0).reshape(4, 3)
    assert xbacon.weighted_quantile(x[:, 0], 0.5).shape == ()
    assert xbacon.weighted_quantile(x, 0.5).shape == (3,)
    assert xbacon.weighted_quantile(x, [0.1, 0.5]).shape == (2, 3)


@pytest.mark.parametrize("q", [-0.1, 50, np.nan, [[0.5]], "half"])
def test_a_bad_probability(q):
    with pytest.raises(xbacon.InputError, match=r"^q "):
        xbacon.weighted_quantile([1, 2, 3], q)


def test_gaps_can_be_dropped_column_by_column(xp):
    x = [[1, np.nan], [2, 30], [np.nan, 20], [4, 10]]
    medians = xbacon.weighted_median(xp(x), weights=xp([5.0, 1, 1, 1]), missing="drop")
    assert plain(medians).tolist() == [1, 20]
