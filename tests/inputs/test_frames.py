"""pandas, Polars and PyArrow."""

import datetime
from decimal import Decimal

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import xbacon
from libraries import rows
from samples import linear, shifted

pd, pl, pa = map(pytest.importorskip, ["pandas", "polars", "pyarrow"])
SERIES = {pd.DataFrame: pd.Series, pl.DataFrame: pl.Series, pa.table: pa.ChunkedArray}


@pytest.fixture(params=SERIES, ids=["pandas", "polars", "pyarrow"])
def frame(request):
    return request.param


def columns():
    return dict(zip("abc", shifted(200, 3).T, strict=True))


def test_every_method_takes_a_frame_or_a_series(frame):
    data, x = frame(columns()), shifted(200, 3)
    positive = frame({"a": np.exp(x[:, 0])})
    for given, expected in [
        (xbacon.bacon(data), xbacon.bacon(x)),
        (xbacon.bacon(data["a"]), xbacon.bacon(x[:, 0])),
        (xbacon.bacon_regression(data, "c"), xbacon.bacon_regression(x[:, :2], x[:, 2])),
        (xbacon.peirce(data["a"]), xbacon.peirce(x[:, 0])),
        (xbacon.extreme_values(positive), xbacon.extreme_values(np.exp(x[:, 0]))),
        (xbacon.qq_outliers(positive["a"]), xbacon.qq_outliers(np.exp(x[:, 0]))),
    ]:
        assert isinstance(given.outliers, SERIES[frame])
        assert_array_equal(given.outliers, expected.outliers)
        assert "<table>" in given._repr_html_()
    assert type(xbacon.impute_em(data).values) is type(data)
    assert_array_equal(xbacon.weighted_median(data), np.median(x, axis=0))


def test_pandas_results_carry_the_labels():
    df = pd.DataFrame(columns(), index=[f"id{i // 2}" for i in range(200)])  # with duplicates
    fit = xbacon.bacon(df)
    assert df[fit.outliers].equals(df[:20]) and fit.distances.index.equals(df.index)
    assert list(fit.center.index) == list(fit.covariance) == list(fit.covariance.index) == [*"abc"]
    parts = fit.model.explain(df)
    assert parts.index.equals(df.index) and list(parts) == [*"abc"] and "id0" in fit.summary()
    assert_allclose(fit.model.score(df.iloc[3][::-1]), fit.distances.iloc[3])
    reg = xbacon.bacon_regression(df[["a", "b"]], df["c"])
    assert list(reg.p_values.index) == list(reg.covariance) == ["Intercept", "a", "b"]
    assert_allclose(reg.predict(df[["c", "b", "a"]]), reg.fitted)


def test_weights_by_name(frame):
    weights = 1.0 + np.arange(200) % 5
    fit = xbacon.bacon(frame(columns() | {"w": weights}), weights="w")
    assert_allclose(fit.center, xbacon.bacon(shifted(200, 3), weights=weights).center)
    with pytest.raises(xbacon.InputError, match="weights='W' is not a column of x"):
        xbacon.bacon(frame(columns()), weights="W")


def test_a_series_in_another_order_is_refused():
    x, y = linear(100)
    with pytest.raises(xbacon.InputError, match="y has the data's index in another order"):
        xbacon.bacon_regression(pd.DataFrame(x), pd.Series(y).sort_values())


@pytest.mark.parametrize(
    "dtype", ["Int64", "Float32", "int64[pyarrow]", "double[pyarrow]", object, "Sparse[float]"]
)
def test_pandas_nulls_are_missing(dtype):
    values = [None, *range(199)]
    df = pd.DataFrame(columns() | {"d": pd.Series(values).astype(dtype)})
    if dtype is object:
        df.loc[0, "d"] = pd.NA
    with pytest.raises(xbacon.InputError, match="row 0, column 'd'"):
        xbacon.bacon(df)
    assert rows(xbacon.bacon(df, missing="drop").distances.isna()) == [0]


@pytest.mark.parametrize("kind", [int, float, Decimal, lambda i: i % 2 == 0])
def test_nulls_are_missing(frame, kind):
    values = [None, *map(kind, range(199))]
    fit = xbacon.impute_em(frame(columns() | {"d": values}))
    assert_array_equal(np.asarray(fit.values["d"])[1:], np.array(values[1:], float))


@pytest.mark.parametrize(
    ("cell", "message"),
    [
        ("north", "column 'd' holds text, such as 'north' at row 0"),
        ("1,5", "column 'd' holds numbers as text"),
        (" 12 ", "column 'd' holds numbers as text"),
        (datetime.date(2020, 1, 1), "column 'd' must hold real numbers"),
        (datetime.datetime(2020, 1, 1), "column 'd' must hold real numbers"),
        ([1, 2], "column 'd' must hold real numbers"),
        (None, "column 'd' has no observed value"),
    ],
)
def test_a_column_that_is_not_numbers_is_named(frame, cell, message):
    with pytest.raises(xbacon.InputError, match=message):
        xbacon.bacon(frame(columns() | {"d": [cell] * 200}), missing="drop")


def test_other_unusable_frames():
    for x, message in [
        (pd.DataFrame(shifted(), columns=[*"abca"]), "more than one column named 'a'"),
        (pd.DataFrame({"g": pd.Categorical([1, 2] * 9)}), "column 'g' must hold real numbers"),
        (pd.DataFrame({"a": ["1", "2", "n/a", "3"]}), "as text, and also 'n/a' at row 2"),
        (pl.DataFrame(columns()).lazy(), "collect"),
        (pd.DataFrame(columns())[:0], "no rows"),
        (pd.DataFrame(), "no rows"),
    ]:
        with pytest.raises(xbacon.InputError, match=message):
            xbacon.bacon(x)


def test_a_saved_model_matches_columns_by_name(frame, tmp_path):
    fit = xbacon.bacon(frame(columns()))
    fit.model.save(tmp_path / "m.npz")
    model, data = xbacon.load(tmp_path / "m.npz"), columns()
    new = frame({"id": ["x"] * 200, "c": data["c"], "a": data["a"], "b": data["b"]})
    assert_allclose(model.score(new), fit.distances)
    with pytest.raises(xbacon.InputError, match="no column 'b'"):
        model.flag(frame({"a": data["a"], "c": data["c"], "B": data["b"]}))


@pytest.mark.parametrize("names", [[2, 0, 1], pd.MultiIndex.from_tuples(["ax", "ay", "bx"])])
def test_names_that_are_not_text(names):
    df = pd.DataFrame(shifted(200, 3), columns=names)
    fit = xbacon.bacon(df)
    assert list(fit.center.index) == list(df)
    assert_allclose(fit.model.score(df.iloc[:, ::-1]), fit.distances)


def test_warnings_use_the_names(frame):
    data = columns()
    with pytest.warns(match="column 'total' is a linear function of columns 'a' and 'b'"):
        xbacon.bacon(frame(data | {"total": data["a"] + data["b"]}))


def test_labels_are_escaped_in_a_notebook():
    df = pd.DataFrame(shifted(200, 2), ["<i>row"] * 200, ["<script>", "a&b"])
    for result in (xbacon.bacon(df), xbacon.bacon_regression(df, "a&b"), xbacon.impute_em(df)):
        html = result._repr_html_()
        assert "&lt;script&gt;" in html and "<script>" not in html and "<i>" not in html
