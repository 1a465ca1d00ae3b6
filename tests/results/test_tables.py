"""`table()` of `bacon` and of the regression."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import xbacon
from samples import linear, shifted


def test_the_expected_value_is_the_conditional_mean(xp):
    x = shifted(share=0)
    x[[5, 6], [2, 0]] += 30, -20
    x[6, 3] = np.nan
    fit = xbacon.bacon(xp(x), missing="em")
    table, mean, covariance = fit.table(), fit.model.center, fit.model.covariance
    assert table["row"].tolist() == [5, 6] and table["column"].tolist() == [2, 0]
    for i, (j, rest) in enumerate([(2, [0, 1, 3]), (0, [1, 2])]):
        slopes = np.linalg.solve(covariance[np.ix_(rest, rest)], covariance[rest, j])
        expected = mean[j] + (x[5 + i] - mean)[rest] @ slopes
        assert table["expected"][i] == pytest.approx(expected, abs=xp.tol(1e-9, 1e-4))


def test_a_regression_lists_its_response():
    x, y = linear(200)
    frame = pd.DataFrame(np.c_[x, y], index=np.arange(200) + 1000, columns=[*"abc", "price"])
    for reg in (xbacon.bacon_regression(frame, "price"), xbacon.bacon_formula("price ~ .", frame)):
        table = reg.table()
        assert set(table["column"]) == {"price"} and sorted(table["row"]) == list(range(1000, 1020))
        assert_array_equal(table["value"], frame.price[table["row"]])
        assert_allclose(table["expected"], reg.fitted[table["row"]])


@pytest.mark.parametrize("method", [xbacon.bacon, xbacon.screen])
def test_with_no_flags_the_table_is_empty(method):
    table = method(pd.DataFrame(shifted(100, share=0))).table()
    assert table.empty and list(table)[:5] == ["row", "distance", "column", "value", "expected"]
