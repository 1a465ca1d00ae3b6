"""Designs on which the published search goes wrong, and what the fit says of thin support."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import xbacon
from libraries import plain, rows
from samples import linear


def rarely_nonzero(rng, n=500):
    x = np.c_[rng.normal(size=n), np.r_[np.sort(rng.uniform(1, 8, 40)), np.zeros(n - 40)]]
    return x, x[:, 0] + rng.normal(size=n) + 10 * (np.arange(n) == 0)


def moderate_leverage(rng, n, off):
    x, bad = rng.normal(size=(n, 3)), np.arange(n) < n // 5
    x[bad, 0] += 3
    return x, x.sum(axis=1) + rng.normal(size=n) + off * bad


def test_one_row_does_not_decide_a_sparse_regressor(xp, rng):
    x, y = rarely_nonzero(rng)
    reg, published = (
        xbacon.bacon_regression(xp(x), xp(y)),
        xbacon.bacon_regression(x, y, search="published"),
    )
    assert rows(reg.outliers) == [0] and abs(plain(reg.coefficients)[2]) < 0.2
    assert "published search settled on another plane" in reg.notes[0]
    assert published.n_outliers > 30 and "x1 on row 0" in published.notes[0]


def test_nor_in_a_long_table(rng):
    reg = xbacon.bacon_regression(*rarely_nonzero(rng, 40_000))
    assert reg.outliers[0] and abs(reg.coefficients[2]) < 0.2


@pytest.mark.parametrize("seed", range(5))
def test_the_order_of_the_rows_changes_nothing(seed):
    rng = np.random.default_rng(seed)
    x = np.c_[rng.normal(size=500), rng.integers(1, 4, 500) * (rng.random(500) < 0.3)]
    y = x.sum(axis=1) + rng.normal(size=500) + 12 * (np.arange(500) < 20)
    a, b = xbacon.bacon_regression(x, y), xbacon.bacon_regression(x[::-1], y[::-1])
    assert_array_equal(a.outliers, b.outliers[::-1])
    assert a.outliers[:20].all() and a.coefficients[2] == pytest.approx(1, abs=0.3)


@pytest.mark.parametrize("off", [12, 1000])
@pytest.mark.parametrize("n", [200, 2000, 40_000])
def test_a_group_with_moderate_leverage(rng, n, off):
    seen = []
    reg = xbacon.bacon_regression(*moderate_leverage(rng, n, off), progress=seen.append)
    assert reg.outliers[: n // 5].all() and reg.coefficients[1] == pytest.approx(1, abs=0.2)
    assert seen == reg.history and seen[-1].size == reg.subset.sum()


def test_the_published_answer_stands_where_it_is_sound():
    for seed in range(10):
        x, y = linear(20 + 30 * seed, seed=seed)
        best, published = (xbacon.bacon_regression(x, y, search=s) for s in ("best", "published"))
        assert best.history == published.history and best.notes == published.notes


@pytest.mark.parametrize(("slope", "noise"), [(0.3, 0.55), (0.1, 0.25), (0, 0.5)])
def test_a_rating_as_the_response(xp, rng, slope, noise):
    x = rng.normal(size=(2000, 2))
    y = np.round(3 + slope * x[:, 0] + noise * rng.normal(size=2000))
    y[0] = 33
    reg = xbacon.bacon_regression(xp(x), xp(y))
    assert plain(reg.outliers)[0] and reg.n_outliers < 10 and "steps of 1" in reg.notes[0]
    expected = np.linalg.lstsq(np.c_[np.ones(1999), x[1:]], y[1:])[0]
    assert_allclose(plain(reg.coefficients), expected, atol=0.01)


def test_a_true_exact_fit_of_whole_numbers_stays():
    x = np.arange(200.0) % 10
    with pytest.warns(xbacon.DegenerateDataWarning, match="Exact fit: 180 of 200"):
        xbacon.bacon_regression(x, 2 * x + 1 + 15 * (np.arange(200) < 20))


@pytest.mark.parametrize("wrong", [58, 59])
def test_two_rows_of_a_category_that_disagree(rng, wrong):
    g, x = np.minimum(np.arange(60) // 2, 29) // 29, rng.normal(size=60)
    y = x + 0.4 * rng.normal(size=60)
    frame = pd.DataFrame({"x": x, "y": y, "g": g}, index=np.arange(60) + 100)
    assert "C(g)[T.1] on rows 158 and 159" in xbacon.bacon_formula("y ~ x + C(g)", frame).notes[0]
    frame.loc[100 + wrong, "y"] += 25
    note = xbacon.bacon_formula("y ~ x + C(g)", frame).notes[-1]
    assert "cannot be told apart" in note and "158" in note and "159" in note


def test_many_categories(rng):
    g = np.arange(1200) % 80
    y = rng.normal(0, 5, 80)[g] + rng.normal(size=1200) + 12 * (np.arange(1200) % 41 == 0)
    reg = xbacon.bacon_formula("y ~ C(g)", {"y": y, "g": g})
    assert rows(reg.outliers) == list(range(0, 1200, 41))


@pytest.mark.parametrize(("n", "k"), [(6, 2), (6, 3), (7, 4), (9, 6), (12, 4), (20, 10)])
def test_few_rows_to_a_coefficient(rng, n, k):
    for _ in range(10):
        x = rng.normal(size=(n, k - 1))
        y = x.sum(axis=1) + rng.normal(size=n) + 1e6 * (np.arange(n) == 1)
        assert xbacon.bacon_regression(x, y).outliers[1]


def test_the_published_search_says_when_it_has_no_clean_start(rng):
    x = np.arange(6.0)
    with pytest.warns(xbacon.DegenerateDataWarning, match='search="best"'):
        xbacon.bacon_regression(x, rng.normal(x) + 1e4 * (x == 2), search="published")
