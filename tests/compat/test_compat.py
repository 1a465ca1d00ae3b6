"""The stand-ins for oneDAL and NAG."""

import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

import reference
import xbacon
from libraries import plain, rows
from samples import shifted, with_gaps
from xbacon.compat import bacon_outlier_detection, g07gaf, g07gbf, nagdmc_bacon


@pytest.mark.parametrize("case", reference.cases("onedal"))
def test_onedal(xp, case):
    x = reference.inputs(case)[0]
    weights = bacon_outlier_detection(**case["options"]).compute(xp(x)).weights
    assert xp.holds(weights) and weights.shape == (len(x), 1)
    assert rows(plain(weights) != 1) == rows(plain(weights) == 0) == case["outliers"]


def test_onedal_types_defaults_and_files(tmp_path):
    x = shifted()
    np.savetxt(tmp_path / "x.csv", x, delimiter=",")
    expected = bacon_outlier_detection().compute(x).weights
    single = bacon_outlier_detection("float", initMethod="", alpha=np.nan).compute(data=x).weights
    assert (expected.dtype, single.dtype) == (np.float64, np.float32)
    assert_array_equal(single, expected)
    assert_array_equal(bacon_outlier_detection().compute(tmp_path / "x.csv").weights, expected)
    with pytest.raises(xbacon.InputError, match="initMethod"):
        bacon_outlier_detection(initMethod="median")


def by_the_manual(x, c=3, method=0):
    n, p = x.shape

    def squares(good):
        z = x - good.mean(axis=0)
        return ((z @ np.linalg.inv(np.cov(good.T))) * z).sum(axis=1)

    first = squares(x) if method else ((x - np.median(x, axis=0)) ** 2).sum(axis=1)
    good, h = np.isin(np.arange(n), np.argsort(first)[: c * p]), (n + p + 1) // 2
    while True:
        r = good.sum()
        u = 1 + (p + 1) / (n - p) + 1 / (n - h - p) + max(0, (h - r) / (h + r))
        good = squares(x[good]) < u * stats.chi2.isf(1 / n, p)
        if good.sum() == r:
            return good.astype(float)


@pytest.mark.parametrize("seed", range(10))
def test_nag_follows_its_manual(seed):
    x, options = (
        shifted(60 + 90 * seed, 2 + seed % 4, seed=seed, by=3),
        {"method": seed % 2, "c": 5},
    )
    assert_array_equal(nagdmc_bacon(x, **options), by_the_manual(x, **options))


def test_nag_records_columns_and_weights(xp):
    x, wt = shifted(300, 4), 1.0 + np.arange(300) % 3
    indwt = nagdmc_bacon(xp(x), rec1=20, nrec=200, xvar=[3, 1], wt=wt, alpha=1e-5)
    assert xp.holds(indwt)
    assert_array_equal(plain(indwt), np.where(np.arange(200) < 10, 0, wt[20:220]))


def test_nag_missing_values(xp):
    x = with_gaps(shifted(300, 4), 0.03)
    gaps, coded = np.isnan(x).any(axis=1), xp(np.nan_to_num(x, nan=-99.9))
    dropped = plain(nagdmc_bacon(coded, opt=1, mval=-99.9, alpha=1e-5))
    assert_array_equal(dropped, np.where(gaps, -1, np.arange(300) >= 30))
    filled = plain(nagdmc_bacon(coded, opt=1, mval=-99.9, method=1))
    assert_array_equal(filled, by_the_manual(xbacon.impute_em(x).values, method=1))


EM = {"method": 1, "opt": 1}


@pytest.mark.parametrize(
    ("info", "options"),
    [
        (1, {"rec1": -1}),
        (2, {"data": np.empty((9, 0))}),
        (3, {"nrec": 1}),
        (3, {"data": []}),
        (4, {"rec1": 50, "nrec": 51}),
        (5, {"data": [1, 2, 3, 4, np.inf]}),
        (6, {"xvar": [0, 1, 0]}),
        (7, {"xvar": [2]}),
        (7, {"xvar": [-1]}),
        (8, {"wt": -np.ones(100)}),
        (8, {"wt": np.zeros(100)}),
        (8, {"wt": np.ones(99)}),
        (9, {"c": 50}),
        (10, {"alpha": 1}),
        (11, {"method": 2}),
        (12, {"opt": 2}),
        (12, {"data": with_gaps(shifted(), 0.1)}),
        (14, {"maxit": 0, **EM}),
        (15, {"tol": 0, **EM}),
        (25, {"data": shifted() * [1, 1, 1, np.nan], **EM}),
        (30, {"nrec": 3, "c": 1}),
        (42, {"alpha": 0.9999}),
    ],
)
def test_nag_error_codes(info, options):
    with pytest.raises(xbacon.InputError) as caught:
        nagdmc_bacon(**{"data": shifted(100, 2)} | options)
    assert pickle.loads(pickle.dumps(caught.value)).info == info


def test_g07gaf(xp):
    y = xp(xbacon.datasets.venus())
    iout, niout, diff, llamb = g07gaf(y, 2, ldiff=1)
    assert (plain(iout)[:2].tolist(), niout, sorted(plain(iout))) == ([13, 11], 2, [*range(1, 16)])
    assert_allclose([plain(diff), plain(llamb)], [[0.31], [-0.30]], atol=0.005)
    assert [g07gaf(y, 2, ldiff=k).diff.shape[0] for k in (-1, 0, 9)] == [0, 0, 3]
    assert g07gaf(y, 2, mean=50).niout == 2 and g07gaf(y, 2, var=9).niout == 0


@pytest.mark.parametrize(
    ("info", "function", "arguments"),
    [
        (1, g07gaf, ([1, 2],)),
        (2, g07gaf, ([1, 2, 3], 2)),
        (2, g07gaf, ([1, 2, 3], 0)),
        (1, g07gbf, (2, 1, 2, 1)),
        (3, g07gbf, (9, 1, 0, 1)),
        (4, g07gbf, (9, 1, 2, 0)),
    ],
)
def test_ifail(info, function, arguments):
    with pytest.raises(xbacon.InputError) as caught:
        function(*arguments)
    assert caught.value.info == info


@pytest.mark.parametrize(("seed", "nominated"), [(6, 151), (14, 128), (22, 127)])
def test_onedal_does_not_round_half_the_rows_down(seed, nominated):
    """The counts are daal4py 2024.7's. n + p + 1 is odd, and the fit stops on a minority."""
    result = bacon_outlier_detection(toleranceToConverge=0.9).compute(shifted(401, 3, seed=seed))
    assert (result.weights == 0).sum() == nominated
