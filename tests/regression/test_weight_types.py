"""Sampling, frequency and precision weights."""

import numpy as np
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose, assert_array_equal

import xbacon
from libraries import plain, rows
from samples import linear
from xbacon.sklearn import BaconRegressor

WEIGHTS = np.random.default_rng(1).uniform(50, 500, 1000)


@pytest.mark.parametrize("design", ["intercept", "none", "own constant"])
@pytest.mark.parametrize("kind", ["sampling", "precision"])
def test_inference_equals_statsmodels(xp, kind, design):
    x, y = linear()
    full = x if design == "none" else sm.add_constant(x)
    x, intercept = (x, True) if design == "intercept" else (full, False)
    reg = xbacon.bacon_regression(
        xp(x), xp(y), weights=xp(WEIGHTS), weight_type=kind, intercept=intercept
    )
    good = plain(reg.subset)
    wls = sm.WLS(y[good], full[good], WEIGHTS[good])
    wls = wls.fit(cov_type="HC1" if kind == "sampling" else "nonrobust", use_t=True)
    predicted = wls.get_prediction(full, weights=WEIGHTS).summary_frame().to_numpy()
    pairs = [
        (reg.coefficients, wls.params),
        (reg.standard_errors, wls.bse),
        ([reg.f_statistic, reg.df_residual], [wls.fvalue, wls.df_resid]),
        ([reg.r_squared, reg.adjusted_r_squared], [wls.rsquared, wls.rsquared_adj]),
        (reg.predict_error(xp(x)), predicted[:, 1]),
        (reg.predict_interval(xp(x)), predicted[:, 2:4]),
    ]
    if kind == "precision":
        interval = reg.predict_interval(xp(x), "prediction", weights=WEIGHTS)
        pairs += [(reg.sigma**2, wls.scale), (interval, predicted[:, 4:])]
    for ours, theirs in pairs:
        assert_allclose(plain(ours), theirs, xp.tol(1e-8, 1e-3), xp.tol(0, 1e-4))
    assert f"{kind}, " in reg.summary()


@pytest.mark.parametrize("weights", [WEIGHTS, np.ones(1000)])
def test_the_scale_of_sampling_weights_changes_no_test(weights):
    x, y = linear()
    a, b = (xbacon.bacon_regression(x, y, weights=weights * c) for c in (1e-9, 1e9))
    frequency = xbacon.bacon_regression(x, y, weights=weights * 1e9, weight_type="frequency")
    assert_array_equal(b.discrepancies, frequency.discrepancies)
    assert_allclose(a.standard_errors, b.standard_errors)
    assert_allclose(a.predict_interval(x, "prediction"), b.predict_interval(x, "prediction"))
    assert frequency.df_residual > 1e11 > b.df_residual == 896


def test_sampling_weights_keep_the_level_of_a_test(rng):
    fits = (
        xbacon.bacon_regression(rng.normal(size=200), rng.normal(size=200), weights=WEIGHTS[:200])
        for _ in range(200)
    )
    assert 3 <= sum(fit.p_values[1] < 0.05 for fit in fits) <= 20


def test_a_lone_row_gives_no_false_precision():
    x, y = linear()
    reg = xbacon.bacon_regression(np.c_[x, np.arange(1000) == 999], y, weights=WEIGHTS)
    assert reg.standard_errors[-1] == pytest.approx(reg.sigma, rel=0.05)


@pytest.mark.parametrize("unit", [1e-12, 1, 1e12])
def test_errors_in_proportion_to_size(rng, unit):
    x = np.sort(rng.lognormal(3, 1, 1000))
    y, weights = 2 * x * (1 + 0.1 * rng.normal(size=1000)), unit / x**2
    y[5:200:10] *= 2.5
    reg = xbacon.bacon_regression(x, y, weights=weights, weight_type="precision")
    assert rows(reg.outliers) == list(range(5, 200, 10))
    assert reg.sigma == pytest.approx(0.2 * unit**0.5, rel=0.1)
    assert_allclose(reg.score(x, y, weights=weights)[reg.outliers], reg.discrepancies[reg.outliers])
    with pytest.warns(UserWarning, match="Pass weights="):
        reg.flag(x, y)

    formula = xbacon.bacon_formula(
        "y ~ x", {"x": x, "y": y}, weights=weights, weight_type="precision"
    )
    estimator = BaconRegressor(weight_type="precision").fit(x[:, None], y, weights)
    assert_array_equal([formula.subset, estimator.inlier_mask_], [reg.subset] * 2)
