"""Redundant columns, exact fits and tied values."""

import warnings

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.io import loadmat

import reference
import xbacon
from libraries import plain, rows
from samples import shifted

REDUNDANT = {
    "zero": (lambda x: 0 * x[:, 0], "column 3 is constant"),
    "constant": (lambda x: 0 * x[:, 0] + 0.1, "column 3 is constant"),
    "repeated": (lambda x: x[:, 1], "column 3 is a linear function of column 1"),
    "sum": (lambda x: x[:, 0] + x[:, 2], "column 3 is a linear function of columns 0 and 2"),
    "other units": (lambda x: 1e4 * x[:, 0] + 32, "column 3 is a linear function of column 0"),
}


def degenerate(x, match, **options):
    with pytest.warns(xbacon.DegenerateDataWarning, match=match) as caught:
        fit = xbacon.bacon(x, **options)
    assert len(caught) == 1
    assert np.isfinite(plain(fit.distances)).all()
    assert_array_equal(plain(fit.outliers), plain(fit.distances) >= fit.cutoff)
    return fit


@pytest.mark.parametrize("start", ["median", "mahalanobis"])
@pytest.mark.parametrize("kind", REDUNDANT)
def test_a_redundant_column_is_left_out(xp, kind, start):
    column, message = REDUNDANT[kind]
    x = np.random.default_rng(2).standard_t(4, (1000, 3))
    wider, without = np.column_stack([x, column(x)]), xbacon.bacon(x, start=start)
    fit = degenerate(xp(wider), message, start=start)
    assert (fit.rank, fit.history) == (3, without.history)
    assert_array_equal(plain(fit.outliers), without.outliers)
    assert_allclose(plain(fit.distances), without.distances, atol=xp.tol(1e-4, 0.1))
    assert_array_equal(plain(fit.model.flag(xp(wider))), without.outliers)
    wider[:, 3] += 0.01 * max(wider[:, 3].std(), 1)
    assert plain(fit.model.flag(xp(wider))).all()


def test_a_relation_fitted_in_float64_accepts_float32_rows():
    x = shifted(p=3)
    x = np.column_stack([x, x[:, 0] + x[:, 1]])
    fit = degenerate(x, "linear function")
    assert_array_equal(fit.model.flag(x.astype(np.float32)), fit.outliers)


def test_most_rows_on_a_plane(xp, rng):
    x = rng.standard_normal((1000, 4))
    x[:, 3] = x[:, 0] - 2 * x[:, 1] + 5
    x[:150, 3] += np.linspace(0.01, 3, 150)
    fit = degenerate(xp(x), "Exact fit: in 850 of 1,000 rows, column 3 .* columns 0 and 1")
    assert rows(fit.outliers) == list(range(150)) and fit.rank == 3
    assert (np.diff(plain(fit.distances)[:150]) > 0).all()


@pytest.mark.parametrize("value", [0.0, 0.1, -3e20])
def test_all_rows_equal(xp, value):
    fit = degenerate(xp(np.full((1000, 4), value)), "constant")
    assert (fit.n_outliers, fit.rank) == (0, 0)


def test_fourteen_equal_values_and_three_others(xp):
    fit = degenerate(xp([5.0] * 14 + [5.1, 4, 90]), "Exact fit: in 14 of 17")
    assert rows(fit.outliers) == [14, 15, 16]
    assert (np.diff(plain(fit.distances)[13:]) > 0).all()


def test_copies_of_a_few_points(xp, rng):
    points = rng.standard_normal((12, 4))
    x = points[np.arange(1000) % 12]
    x[:5] = 50
    fit = xbacon.bacon(xp(x))
    flags = plain(fit.outliers)
    assert flags[:5].all() and fit.n_outliers < 500 and fit.rank == 4
    assert_array_equal(flags[12:-12], flags[24:])  # copies share their verdict


def test_a_rare_code(xp):
    x = shifted(share=0)
    x[:, 2] = np.arange(1000) % 50 == 7
    fit = degenerate(xp(x), "Exact fit.*column 2 is constant")
    assert rows(fit.outliers) == list(range(7, 1000, 50))


def test_small_integer_codes_at_a_million_rows(rng):
    x = rng.integers(1, 6, (1_000_000, 3), dtype=np.int8)
    x[::100_000, 1] = 99
    fit = xbacon.bacon(x)
    assert rows(fit.outliers) == list(range(0, 1_000_000, 100_000)) and fit.rank == 3


def test_a_rounded_column_never_implodes(rng):
    for x in rng.standard_normal((100, 1000)).round(1):
        assert xbacon.bacon(x).n_outliers <= 2


@pytest.mark.parametrize(("n", "p"), [(60, 30), (400, 150), (6, 4)])
def test_few_rows_run_with_a_warning(n, p):
    fit = degenerate(shifted(n, p, share=0), f"not calibrated.* {3 * p + 2} rows")
    assert fit.rank == p and fit.n_outliers < n / 2


ODDS = sorted((reference.EXTERNAL / "odds").glob("*.mat"))
ABSENT = [pytest.param(None, marks=pytest.mark.skip(reason=reference.ABSENT))]


@pytest.mark.parametrize("path", ODDS or ABSENT, ids=lambda path: path and path.stem)
def test_real_tables_give_a_finite_result(path):
    x = loadmat(path)["X"]
    with warnings.catch_warnings(action="ignore", category=xbacon.DegenerateDataWarning):
        fit = xbacon.bacon(x)
    assert np.isfinite(fit.distances).all() and (fit.converged or fit.cycled)
    assert_array_equal(fit.model.flag(x), fit.outliers)
