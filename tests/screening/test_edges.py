"""Repairs that no column can hold, odd names, and batches that a model could misread."""

import io

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest

import xbacon
from libraries import plain
from samples import amounts


@pytest.fixture
def frame(rng):
    table = pd.DataFrame(amounts(rng, 300, 3, 0.1), columns=list("abc"))
    table.loc[9, "c"] *= 1000
    return table


def test_a_repair_stays_on_its_circle(rng):
    x = np.c_[rng.normal(90, 10, 500), rng.normal(size=500)]
    x[:5, 0] += 180
    cleaned = xbacon.screen(x, periods={0: 360}).cleaned(unusual=True)
    assert (abs(cleaned[:5, 0] - 90) < 40).all()


@pytest.mark.parametrize("dtype", ["int8", "uint8"])
def test_a_repair_stops_at_the_end_of_its_type(xp, dtype, rng):
    top = np.iinfo(dtype).max
    half = rng.uniform(0.2, 0.45, 300) * top
    x = np.c_[2 * half + rng.normal(size=300), half].round().astype(dtype)
    x[4], x[5] = (1, 0.53 * top), (0.95 * top, 0.475 * top)
    assert plain(xbacon.screen(xp(x), codes={0: [1]}).cleaned())[4, 0] == top


def test_a_column_of_codes_alone_is_blanked(frame):
    assert xbacon.screen(frame.assign(d=-9), codes={"d": [-9]}).cleaned()["d"].isna().all()


def test_a_gap_never_costs_an_array_its_digits(frame):
    found = xbacon.screen(np.c_[frame.to_numpy(int), 2**60 + np.arange(300)], columns=[0, 1, 2])
    with pytest.raises(xbacon.InputError, match="last digits"):
        found.cleaned("missing")


def test_repeated_labels_are_told_apart_by_position(frame):
    found = xbacon.screen(frame.set_axis(np.arange(300) // 3))
    assert found.cells()[["row", "position"]].to_numpy().tolist() == [[3, 9]]
    assert any("position" in note for note in found.notes)


@pytest.mark.parametrize("name", ["", "*", "^c in US$"])
@pytest.mark.parametrize("text", [False, True])
def test_any_name_will_do_in_polars(name, text, frame):
    cells = frame["c"].map("${:,.2f}".format).tolist() if text else [None, *frame["c"][1:]]
    table = pl.DataFrame({"a": frame["a"], "b": frame["b"], name: cells})
    cleaned = xbacon.screen(table).cleaned()
    assert cleaned.schema == table.schema and cleaned.row(9) != table.row(9)


def test_string_views_keep_their_type(frame):
    text = pa.array(frame["c"].map("€{:.2f}".format).tolist(), pa.string_view())
    table = pa.table({"a": frame["a"], "b": frame["b"], "c": text})
    cleaned = xbacon.screen(table).cleaned()
    assert cleaned.schema == table.schema and cleaned["c"][9] != table["c"][9]


def test_a_sum_survives_float32(rng):
    parts = rng.lognormal(9, 1, (600, 3))
    x = np.c_[parts, parts.sum(axis=1)].round(2).astype(np.float32)
    assert xbacon.screen(x).identities == ("x3 = x0 + x1 + x2",)


@pytest.mark.parametrize("separator", ";\t|")
@pytest.mark.parametrize("argument", ["by", "time", "columns", "weights"])
def test_a_wrong_separator_is_named(separator, argument, frame):
    table = pd.read_csv(io.StringIO(frame.to_csv(sep=separator, index=False)))
    with pytest.raises(xbacon.InputError, match="sep="):
        xbacon.screen(table, **{argument: "b"})


def test_an_empty_key_is_doubted(frame):
    with pytest.warns(xbacon.DegenerateDataWarning, match="'site' in by has no value"):
        xbacon.screen(frame.assign(site=np.nan), by="site")


def periods(rng, per_year):
    turns = np.tile(np.arange(2 * per_year), 20)
    table = {"shop": np.arange(len(turns)) // (2 * per_year), "year": turns // per_year}
    table |= {
        "part": 1 + turns % per_year,
        "sales": rng.normal(500 + 20 * table["shop"] + turns, 0.5),
    }
    return pd.DataFrame(table), turns < 8


def test_months_that_the_fit_did_not_see(rng):
    table, early = periods(rng, 12)
    model = xbacon.screen(table[early], by="shop", time=["year", "part"]).model
    assert model.flag(table[~early]).mean() < 0.01


def test_periods_that_would_overlap_are_refused(rng):
    table, early = periods(rng, 52)
    model = xbacon.screen(table[early], by="shop", time=["year", "part"]).model
    with pytest.raises(xbacon.InputError, match="overlap"):
        model.flag(table[~early])


def test_a_frame_past_the_limit_is_refused():
    with pytest.raises(xbacon.InputError, match="limit is 5,000"):
        xbacon.screen(pd.DataFrame(np.ones((3, 6000))))


def test_many_sums_in_a_wide_table(rng):
    x = amounts(rng, 500, 120, 0.5)
    x[:, 3::4] = x[:, ::4] + x[:, 1::4] + x[:, 2::4]
    assert len(xbacon.screen(x).identities) == 30
