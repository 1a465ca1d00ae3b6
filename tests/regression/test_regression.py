import pickle
import warnings

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import reference
import textbook
import xbacon
from libraries import plain, rows
from samples import linear

SCALARS = ["sigma", "r_squared", "adjusted_r_squared", "f_statistic"]


@pytest.mark.parametrize("case", reference.cases("regression"))
def test_figures_of_wbacon(xp, case):
    x, weights = reference.inputs(case)
    y = reference.table(case["data"], case["response"])
    reg = xbacon.bacon_regression(
        xp(x), xp(y), weights=xp(weights), weight_type="frequency", **case["options"]
    )
    rtol = xp.tol(1e-7, 1e-3)
    assert rows(reg.outliers) == case["outliers"]
    assert_allclose([reg.cutoff, reg.leverage.cutoff], [case["cutoff"], case["leverage_cutoff"]])
    assert_allclose([getattr(reg, k) for k in SCALARS], [case[k] for k in SCALARS], rtol)
    for name in ("coefficients", "standard_errors"):
        assert xp.holds(getattr(reg, name))
        assert_allclose(plain(getattr(reg, name)), case[name], rtol)
    assert_allclose(plain(reg.p_values), case["p_values"], rtol, xp.tol(1e-300, 1e-30))
    first = case["first_discrepancies"]
    assert_allclose(plain(reg.discrepancies)[: len(first)], first, rtol, xp.tol(0, 1e-4))
    for kind in ("confidence", "prediction"):
        if first := case.get(f"first_{kind}_intervals"):
            assert_allclose(plain(reg.predict_interval(xp(x), kind))[: len(first)], first, rtol)


@pytest.mark.parametrize("original", [False, True])
def test_the_four_giants(xp, original):
    stars = xbacon.datasets.stars()
    reg = xbacon.bacon_regression(xp(stars[:, :1]), xp(stars[:, 1:]), original=original)
    assert {10, 19, 29, 33} <= set(rows(reg.outliers)) and reg.n_outliers <= 6


@pytest.mark.parametrize("seed", range(16))
def test_the_tuned_path_gives_the_textbook_result(seed):
    rng = np.random.default_rng(seed)
    x, y = linear(int(rng.choice([200, 20_000])), int(rng.integers(2, 7)), seed=seed)
    x[:50] += 6
    y += rng.standard_t(4, len(y))
    weights = rng.uniform(1, 9, len(y)) if seed % 2 else None
    options = {"original": seed % 3 == 0, "intercept": seed % 5 > 0}
    reg = xbacon.bacon_regression(x, y, weights=weights, search="published", **options)
    outliers, t = textbook.regression(x, y, weights, **options)
    assert_array_equal(reg.outliers, outliers)
    assert_allclose(reg.discrepancies, t, rtol=1e-7, atol=1e-9)


@pytest.mark.parametrize("design", ["intercept", "none", "own constant"])
def test_inference_equals_statsmodels(design):
    api = pytest.importorskip("statsmodels.api")
    x, y = linear(300)
    full = x if design == "none" else api.add_constant(x)
    reg = xbacon.bacon_regression(
        x if design == "intercept" else full, y, intercept=design == "intercept"
    )
    ols = api.OLS(y[reg.subset], full[reg.subset]).fit()
    frame = ols.get_prediction(full).summary_frame(alpha=0.1).to_numpy()
    new = x if design == "intercept" else full
    for ours, theirs in [
        (reg.coefficients, ols.params),
        (reg.covariance, ols.cov_params()),
        (reg.t_values, ols.tvalues),
        (reg.p_values, ols.pvalues),
        ([reg.r_squared, reg.adjusted_r_squared], [ols.rsquared, ols.rsquared_adj]),
        ([reg.f_statistic, reg.f_p_value], [ols.fvalue, ols.f_pvalue]),
        ([reg.sigma**2, reg.df_residual], [ols.scale, ols.df_resid]),
        (reg.residuals[reg.subset], ols.resid),
        (reg.fitted, frame[:, 0]),
        (reg.predict_interval(new, level=0.9), frame[:, 2:4]),
        (reg.predict_interval(new, "prediction", 0.9), frame[:, 4:]),
    ]:
        assert_allclose(ours, theirs, rtol=1e-9)


def _year(rng):
    year = rng.integers(1990, 2025, 2000).astype(float)
    return np.column_stack([year, year**2])


def _nearly_collinear(rng):
    left, _ = np.linalg.qr(rng.standard_normal((2000, 4)))
    right, _ = np.linalg.qr(rng.standard_normal((4, 4)))
    return left * np.logspace(2, -6, 4) @ right


@pytest.mark.parametrize(
    "make", [_year, lambda rng: 1.7e9 + rng.uniform(0, 3600, (2000, 1)), _nearly_collinear]
)
def test_ill_conditioned_designs_match_qr(make, rng):
    x = make(rng)
    y = (x - x.mean(axis=0)) @ (1 / x.std(axis=0)) + rng.standard_normal(2000)
    y[:100] += 20
    reg = xbacon.bacon_regression(x, y)
    assert reg.outliers[:100].all() and reg.n_outliers <= 101
    center = x[reg.subset].mean(axis=0)
    q, r = np.linalg.qr(np.column_stack([np.ones(2000), x - center])[reg.subset])
    expected = np.linalg.solve(r, q.T @ y[reg.subset])
    expected[0] -= center @ expected[1:]
    assert_allclose(reg.coefficients, expected, rtol=1e-6 if make is _nearly_collinear else 1e-9)


@pytest.mark.parametrize(
    ("column", "message"),
    [
        (lambda x: 1 + 0 * x[:, 0], "column 3 is constant"),
        (lambda x: x[:, 0] - x[:, 2], "column 3 is a linear function of columns 0 and 2"),
    ],
)
def test_a_redundant_regressor_is_named_and_not_estimated(xp, column, message):
    x, y = linear()
    wider = np.column_stack([x, column(x)])
    with pytest.warns(xbacon.DegenerateDataWarning, match=message) as caught:
        reg = xbacon.bacon_regression(xp(wider), xp(y))
    without, tol = xbacon.bacon_regression(x, y), xp.tol(1e-9, 1e-4)
    assert len(caught) == 1 and reg.cutoff == without.cutoff
    assert_array_equal(plain(reg.outliers), without.outliers)
    assert_allclose(plain(reg.coefficients), [*without.coefficients, np.nan], tol)
    assert_allclose(plain(reg.standard_errors), [*without.standard_errors, np.nan], tol)
    assert_allclose(plain(reg.predict(xp(wider))), without.fitted, atol=tol)


@pytest.mark.parametrize("n", [1000, 20_000])
@pytest.mark.parametrize("count", [1, 2, 8])
def test_a_rare_dummy(count, n):
    x, y = linear(n)
    dummy = np.arange(n) >= n - count
    reg = xbacon.bacon_regression(np.column_stack([x, dummy]), y + 40 * dummy)
    assert rows(reg.outliers) == list(range(n // 10)) and reg.converged
    assert reg.coefficients[-1] == pytest.approx(40, abs=3)
    if count == 1:  # leverage exactly 1
        assert reg.discrepancies[-1] == 0


def test_only_dummies(rng):
    groups = np.eye(3)[np.arange(300) % 3][:, 1:]
    y = groups @ [10, 20] + rng.standard_normal(300)
    y[:6] += 9
    reg = xbacon.bacon_regression(groups, y)
    assert rows(reg.outliers) == list(range(6)) and reg.leverage is None


@pytest.mark.parametrize("seed", range(5))
def test_tied_rows(seed):
    x, y = linear(2000, 2, seed=seed)
    reg = xbacon.bacon_regression(x.round(), y.round())
    assert reg.outliers[:200].mean() > 0.9 and reg.outliers[200:].sum() <= 2
    x, y = linear(60, 2, seed=seed)
    assert xbacon.bacon_regression(x.repeat(20, 0), y.repeat(20)).outliers[:120].all()


def test_a_perfect_line(xp):
    x = np.arange(1000) / 7
    y = 3 - 0.3 * x
    y[[5, 500, 999]] += [0.01, -1, 100]
    with pytest.warns(xbacon.DegenerateDataWarning, match="Exact fit: 997 of 1,000"):
        reg = xbacon.bacon_regression(xp(x), xp(y))
    assert rows(reg.outliers) == [5, 500, 999] and (reg.sigma, reg.r_squared) == (0, 1)
    assert np.isfinite(plain(reg.discrepancies)).all() and "Exact fit" in reg.summary()
    assert_allclose(plain(reg.coefficients), [3, -0.3], rtol=xp.tol(1e-12, 1e-5))


@pytest.mark.parametrize("n", [1000, 20_000])
@pytest.mark.parametrize("units", [1e-30, 1, 1e30])
def test_extreme_values(units, n):
    x, y = linear(n)
    x, y = x * units, y / units
    x[n - 1, 0], y[n - 2] = 9.97e66, -1e300
    assert rows(xbacon.bacon_regression(x, y).outliers) == [*range(n // 10), n - 2, n - 1]


def test_dropped_and_weightless_rows(xp):
    x, y = linear()
    x[300, 1], y[400], weights = np.nan, np.nan, 2.0 * (np.arange(1000) != 500)
    reg = xbacon.bacon_regression(xp(x), y, weights=weights, missing="drop")
    kept = np.delete(np.arange(1000), [300, 400, 500])
    expected = xbacon.bacon_regression(x[kept], y[kept], weights=weights[kept])
    assert_allclose(plain(reg.standard_errors), expected.standard_errors, xp.tol(1e-9, 1e-4))
    assert rows(np.isnan(plain(reg.discrepancies))) == [300, 400]
    assert rows(~(plain(reg.subset) | plain(reg.outliers))) == [300, 400, 500]


def test_new_pairs_on_any_backend(xp):
    reg = pickle.loads(pickle.dumps(xbacon.bacon_regression(*linear())))
    x, y = linear()
    x[998, 0], y[999] = np.nan, np.inf
    flags = reg.flag(xp(x), y)
    assert xp.holds(flags) and rows(flags) == [*range(100), 998, 999]
    assert_allclose(plain(reg.score(xp(x), xp(y)))[:100], reg.discrepancies[:100], rtol=1e-5)
    assert reg.flag(xp(x[:0]), y[:0]).shape == (0,)


def test_summary_and_progress():
    data, seen = xbacon.datasets.education(), []
    reg = xbacon.bacon_regression(data[:, :3], data[:, 3], progress=seen.append)
    assert seen == reg.history and seen[-1].size == 49
    text = " ".join(reg.summary().split())
    assert "Intercept -277.58 132.42 -2.0961 0.0417" in text and "Subset: 49 rows" in text


def test_the_fewest_rows(rng):
    for _ in range(30):
        with warnings.catch_warnings(action="ignore", category=xbacon.DegenerateDataWarning):
            reg = xbacon.bacon_regression(rng.standard_normal((5, 2)), rng.standard_normal(5))
        assert np.isfinite(reg.coefficients).all()


@pytest.mark.parametrize(
    ("y", "options", "message"),
    [
        (np.ones(49), {}, "y has 49 values, but x has 50 rows"),
        (np.ones((50, 2)), {}, "y must be one column"),
        (None, {}, "y must be an array"),
        (np.where(np.arange(50) == 7, np.nan, 1), {}, 'y has a missing value .* row 7.*"drop"'),
        (np.ones(50), {"missing": "em"}, "missing must be"),
        (np.ones(50), {"weights": np.arange(50) < 5}, "at least 6 rows"),
    ],
)
def test_bad_input(y, options, message):
    with pytest.raises(xbacon.InputError, match=message):
        xbacon.bacon_regression(linear(50)[0], y, **options)
