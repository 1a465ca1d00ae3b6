import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import xbacon
from libraries import rows

pytest.importorskip("formulaic")
pd = pytest.importorskip("pandas")


@pytest.fixture
def data(rng):
    frame = pd.DataFrame(
        {
            "floor area": rng.uniform(30, 200, 300),
            "年齢": rng.uniform(1, 80, 300),
            "region": rng.choice(["north", "south", "west"], 300),
            "unused": np.nan,
        },
        index=np.arange(300) * 10,
    )
    mean = frame["floor area"] / 10 + 3 * np.log(frame["年齢"]) + 5 * (frame["region"] == "west")
    return frame.assign(price=mean + rng.standard_normal(300) + 20 * (np.arange(300) < 9))


FORMULA = "price ~ `floor area` * region + np.log(年齢)"


def test_it_equals_least_squares_on_the_subset(data):
    reg = xbacon.bacon_formula(FORMULA, data)
    assert rows(reg.outliers) == list(range(9)) and reg.outliers.index.equals(data.index)
    assert list(reg.leverage.center.index) == ["floor area", "np.log(年齢)"]
    area, south, west = data["floor area"], data["region"] == "south", data["region"] == "west"
    design = np.column_stack(
        [np.ones(300), area, south, west, np.log(data["年齢"]), area * south, area * west]
    )
    expected = np.linalg.lstsq(design[9:], data["price"].iloc[9:])[0]
    assert_allclose(reg.coefficients, expected, rtol=1e-9)
    assert reg.coefficients.index[3] == "region[T.west]" and FORMULA in reg.summary()


def test_predictions_take_a_new_frame(data):
    reg = pickle.loads(pickle.dumps(xbacon.bacon_formula("price ~ center(年齢) + region", data)))
    new = data[data["region"] == "west"]
    assert_allclose(reg.predict(new.drop(columns="price")), reg.fitted[new.index])
    assert list(reg.predict_interval(new)) == ["lower", "upper"]
    assert_array_equal(reg.flag(new), reg.outliers[new.index])
    assert reg.predict(new.assign(region=None)).isna().all()
    with pytest.raises(xbacon.InputError, match="no column '年齢'"):
        reg.predict(new[["region"]])
    with pytest.raises(xbacon.InputError, match="'年齢' holds numbers as text"):
        reg.predict(new.assign(年齢="1,5"))


@pytest.mark.parametrize("term", ["region", "C(region, contr.sum)", "C(region.str.upper())"])
def test_an_unseen_category(data, term):
    reg = xbacon.bacon_formula(f"price ~ 年齢 + {term}", data)
    with pytest.raises(xbacon.InputError, match=r"(?i)east"):
        reg.predict(data.assign(region="east"))


@pytest.mark.parametrize("dtype", ["category", "string", object])
def test_gaps_keep_their_places(data, dtype):
    data = data.astype({"region": dtype, "年齢": "Float64"})
    data.loc[500, "region"] = data.loc[600, "年齢"] = None
    formula = "price ~ scale(年齢) + Q('floor area') + region"
    with pytest.raises(xbacon.InputError, match=r"row 50 \(index 500\), column 'region'"):
        xbacon.bacon_formula(formula, data)
    reg = xbacon.bacon_formula(formula, data, missing="drop")
    expected = xbacon.bacon_formula(formula, data.drop([500, 600]))
    assert rows(reg.discrepancies.isna()) == [50, 60]
    assert_allclose(reg.coefficients, expected.coefficients)


def test_weights_the_dot_no_intercept_and_the_callers_names(data):
    def doubled(values):
        return 2 * values

    data = data[["price", "floor area"]].assign(w=1.0 + np.arange(300) % 3)
    expected = xbacon.bacon_regression(data, "price", weights="w", intercept=False)
    reg = xbacon.bacon_formula("price ~ . - 1", data, weights="w")
    assert reg.coefficients.equals(expected.coefficients)
    reg = xbacon.bacon_formula("price ~ doubled(`floor area`) - 1", data, weights="w")
    assert_allclose(2 * reg.coefficients, expected.coefficients)


@pytest.mark.parametrize("library", ["polars", "pyarrow"])
def test_other_frames(data, library):
    module = pytest.importorskip(library)
    frame = getattr(module, "DataFrame" if library == "polars" else "table")(data.to_dict("list"))
    reg = xbacon.bacon_formula(FORMULA, frame)
    assert_allclose(reg.predict(frame), xbacon.bacon_formula(FORMULA, data).fitted)


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        ("price ~ size", "size"),
        ("price ~ floor area", "backticks"),
        ("~ region", "of the form"),
        ("region ~ price", "one column of numbers"),
        ("price ~ 1", "no regressor"),
        ("price ~ np.log(年齢 - 40)", r"missing value.*column 'np.log\(年齢 - 40\)'"),
        ("price ~ text", "numbers as text"),
    ],
)
def test_bad_formulas(data, formula, message):
    data = data.assign(text=data["price"].map(str), day=pd.Timestamp("2020-01-01"))
    with pytest.raises(xbacon.InputError, match=message):
        xbacon.bacon_formula(formula, data)


@pytest.mark.parametrize(
    "convert",
    [
        lambda days: days,
        lambda days: days.dt.date,
        lambda days: days.dt.tz_localize("Asia/Tokyo"),
        lambda days: days.dt.to_period("D"),
        lambda days: days - days[0],
    ],
)
def test_a_date_is_one_regressor_in_days(convert, rng):
    days = convert(pd.Series(pd.date_range("2021-03-01", periods=30).repeat(3)))
    frame = pd.DataFrame({"day": days, "y": np.arange(90) // 3 / 10 + 0.01 * rng.normal(size=90)})
    frame.loc[4, "day"] = None
    reg = xbacon.bacon_formula("y ~ day", frame, missing="drop")
    assert list(reg.coefficients.index) == ["Intercept", "day"]
    assert reg.coefficients["day"] == pytest.approx(0.1, abs=0.001)
    assert_allclose(reg.predict(frame), reg.fitted)
    with pytest.raises(xbacon.InputError, match="where the fit had dates"):
        reg.predict({"day": ["2021-03-05"]})


def test_other_factors_still_see_the_dates(rng):
    frame = pd.DataFrame({"day": pd.date_range("2021-03-01", periods=61), "y": rng.normal(size=61)})
    reg = xbacon.bacon_formula("y ~ poly(day, 2) + C(day.dt.month)", frame)
    assert len(reg.coefficients) == 4 and reg.coefficients.index[1] == "poly(day, 2)[1]"
