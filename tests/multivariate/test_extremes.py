"""Extreme scales, unusual layouts and unusual weights."""

from contextlib import nullcontext

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import xbacon
from libraries import plain, rows
from samples import shifted

PLANTED = list(range(100))


@pytest.mark.parametrize("start", ["median", "mahalanobis"])
@pytest.mark.parametrize("units", [[1e-8, 1e8, 1, 1], 1e-30, 1e30, [1e-30, 1e30, 1, 1e10]])
def test_units(xp, units, start):
    fit = xbacon.bacon(xp(shifted() * units), start=start)
    assert rows(fit.outliers) == PLANTED and fit.rank == 4
    assert_allclose(plain(fit.distances), xbacon.bacon(shifted()).distances, xp.tol(1e-9, 1e-4))


@pytest.mark.parametrize("units", [1e-200, 1e200])
def test_units_whose_squares_do_not_fit_float64(units):
    assert_allclose(xbacon.bacon(shifted() * units).distances, xbacon.bacon(shifted()).distances)


def test_data_far_from_zero(xp):
    xp.needs_float64()
    fit = xbacon.bacon(xp(shifted() + 1e9))
    assert_allclose(plain(fit.distances), xbacon.bacon(shifted()).distances, rtol=1e-5)


@pytest.mark.parametrize("start", ["median", "mahalanobis"])
@pytest.mark.parametrize("value", [9.97e36, -1e300])
def test_one_huge_cell_changes_no_other_flag(xp, value, start):
    if value < 0:
        xp.needs_float64()
    x = shifted()
    x[500, 1] = value
    fit = xbacon.bacon(xp(x), start=start)
    assert rows(fit.outliers) == [*PLANTED, 500] and fit.rank == 4
    assert abs(value) / 2 < plain(fit.distances)[500] < np.inf


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
@pytest.mark.parametrize("start", ["median", "mahalanobis"])
def test_nor_in_a_large_table(dtype, start):
    x = shifted(100_000, 4).astype(dtype)
    expected = xbacon.bacon(x).outliers
    x[50_000, 1], expected[50_000] = 9.97e36, True
    assert_array_equal(xbacon.bacon(x, start=start).outliers, expected)


def test_integers_whose_squares_overflow(xp):
    x = (shifted() * 1e8).astype(np.int32)
    assert rows(xbacon.bacon(xp(x)).outliers) == PLANTED
    assert rows(xbacon.bacon((shifted() * 1e17).astype(np.int64)).outliers) == PLANTED


def _read_only(x):
    x.flags.writeable = False
    return x


LAYOUTS = {
    "fortran": np.asfortranarray,
    "strided": lambda x: np.repeat(np.repeat(x, 2, 0), 3, 1)[::2, ::3],
    "reversed": lambda x: x[::-1, ::-1].copy()[::-1, ::-1],
    "read-only": _read_only,
    "big-endian": lambda x: x.astype(">f8"),
    "float16": lambda x: x.astype(np.float16),
    "long double": lambda x: x.astype(np.longdouble),
    "objects": lambda x: x.astype(object),
    "unmasked": np.ma.masked_invalid,
}


@pytest.mark.parametrize("n", [1000, 70_000])
@pytest.mark.parametrize("layout", LAYOUTS)
def test_layouts(layout, n):
    x = LAYOUTS[layout](shifted(n))
    fit, expected = xbacon.bacon(x), xbacon.bacon(np.array(x, float, order="C"))
    assert_array_equal(fit.outliers, expected.outliers)
    assert_allclose(fit.distances, expected.distances, 1e-4 if layout == "float16" else 1e-10)
    assert_array_equal(fit.model.flag(x), fit.outliers)


def test_bool(xp, rng):
    x = rng.random((1000, 4)) < 0.5
    fit = xbacon.bacon(xp(x), start="mahalanobis", collect=200)
    assert_allclose(plain(fit.center), x.mean(axis=0), rtol=1e-6)


def test_masked_cells_are_missing():
    x = np.ma.array((shifted() * 100).astype(int))
    x[200, 1] = np.ma.masked
    with pytest.raises(xbacon.InputError, match="row 200, column 1"):
        xbacon.bacon(x)
    assert rows(np.isnan(xbacon.bacon(x, missing="drop").distances)) == [200]


@pytest.mark.parametrize("total", [1.0, 1e-30])
def test_light_weights_are_scaled_to_mean_1(xp, rng, total):
    weights = rng.uniform(1, 5, 1000)
    fit = xbacon.bacon(xp(shifted()), weights=xp(weights * (total / weights.sum())))
    expected = xbacon.bacon(shifted(), weights=weights / weights.mean())
    assert_allclose(plain(fit.covariance), expected.covariance, rtol=xp.tol(1e-10, 1e-5))


def test_rows_of_weight_0_are_scored_but_not_fitted(xp, rng):
    x, weights = shifted(), rng.uniform(1, 5, 1000) * (np.arange(1000) % 3 > 0)
    x[3] = 1e30
    fit = xbacon.bacon(xp(x), weights=xp(weights))
    without = xbacon.bacon(x[weights > 0], weights=weights[weights > 0])
    assert fit.history == without.history
    assert rows(fit.outliers) == PLANTED and fit.n_outliers == 100
    assert not plain(fit.subset)[weights == 0].any()
    assert_allclose(plain(fit.distances), without.model.score(x), rtol=xp.tol(1e-10, 1e-4))


@pytest.mark.parametrize("weight", [1e3, 1e12, 1e30])
def test_one_dominant_weight(xp, weight):
    weights = np.ones(1000)
    weights[500] = weight
    x = shifted()
    with pytest.warns(xbacon.DegenerateDataWarning) if weight > 1e3 else nullcontext():
        fit = xbacon.bacon(xp(x), weights=xp(weights))
    inside = plain(fit.subset)
    assert inside[500] and not inside[:100].any() and np.isfinite(plain(fit.distances)).all()
    if weight > 1e3:
        assert_allclose(plain(fit.center), x[500], atol=1e-5)
