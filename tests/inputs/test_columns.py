"""Columns that must not be dropped in silence, and files as people save them."""

import io

import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_allclose

import xbacon
from libraries import rows
from samples import amounts
from xbacon._screening import _draw


@pytest.fixture
def firms(rng):
    frame = pd.DataFrame(amounts(rng, 200, 3), columns=["staff", "wages", "sales"])
    frame["staff"] = np.ceil(frame["staff"] / 50).astype(int)
    frame.loc[12, "sales"] *= 1000
    return frame


READERS = pytest.mark.parametrize("read", [pd.read_csv, pl.read_csv])


def through_csv(frame, read=pd.read_csv, top="", bottom=""):
    return read(io.StringIO(top + frame.to_csv(index=False) + bottom))


def _german(value):
    return f"{value:,.2f} €".translate(str.maketrans(",.", ".,"))


@READERS
@pytest.mark.parametrize(
    "write", ["${:,.2f}".format, "{:.2f} kg".format, "({:,.2f})".format, _german]
)
def test_amounts_with_one_reading_are_read_and_written_back(firms, read, write):
    found = xbacon.screen(data := through_csv(firms.assign(sales=firms["sales"].map(write)), read))
    assert rows(found.outliers) == rows(found.model.flag(data)) == [12]
    assert found.cleaned()["sales"][12] == write(firms["sales"][12] / 1000)


@pytest.mark.parametrize(
    ("write", "words"),
    [
        (lambda i, v: f"{v:.1f} {'kg' if i % 2 else 'lb'}", "one unit"),
        (lambda i, v: f"${v % 900 + 1:.0f},{i:03}", "more than one reading"),
        (lambda i, v: f"{v:.1f} units", "strip the rest"),
        (lambda i, v: "-" if i % 5 < 3 else v, "na_values"),
    ],
)
def test_other_amounts_get_a_warning_with_a_remedy(firms, write, words):
    text = [write(i, value) for i, value in enumerate(firms["sales"])]
    with pytest.warns(xbacon.DegenerateDataWarning, match=f"'sales' is not screened.*{words}"):
        xbacon.screen(through_csv(firms.assign(sales=text)))


def test_labels_that_start_with_a_digit_are_text(firms):
    assert xbacon.screen(firms.assign(style=["1Story", "2Story"] * 100)).left_out == {
        "style": "text"
    }


def test_sparse_and_wide_types(firms):
    sparse = firms.astype({"sales": pd.SparseDtype(float, 0)})
    for data in (sparse, pl.from_pandas(firms).cast({"staff": pl.Int128})):
        found = xbacon.screen(data)
        assert not found.left_out and found.cleaned()["sales"][12] == firms["sales"][12] / 1000


@pytest.mark.parametrize("name", ["phone_calls", "minutes_on_phone", "id_checks", "Unnamed: 2"])
def test_a_count_is_no_identifier_by_its_name(firms, name):
    assert not xbacon.screen(firms.rename(columns={"staff": name})).left_out


def test_labels_and_serial_dates_are_no_measurements(firms, rng):
    others = {
        "parcel": 526_000_000 + 40_000_000 * rng.integers(9, size=200) + rng.permutation(200) * 10,
        "id_firm": np.arange(200) // 4,
        "zip": rng.integers(10_000, 99_999, 200),
        "order_date": rng.integers(45_000, 45_400, 200),
    }
    people = (2.5e8 * 1.001 ** np.arange(200)).astype(int)
    found = xbacon.screen(firms.assign(**others, people=people))
    assert list(found.left_out) == list(others) and "1899-12-30" in found.notes[0]


@pytest.mark.parametrize(
    "options", [{}, {"weights": 1.0 + np.arange(200) % 3}, {"by": np.arange(200) % 2}]
)
def test_a_row_of_totals_is_left_alone(firms, options):
    firms.loc[199] = firms[:199].sum()
    found = xbacon.screen(firms, **options)
    assert rows(found.outliers) == [12] and np.isnan(found.distances[199])
    assert "row 199 are the totals" in found.notes[0]


@READERS
def test_a_title_above_the_header(firms, read):
    with pytest.raises(xbacon.InputError, match="skiprows="):
        xbacon.screen(through_csv(firms, read, top="Firms 2024,,\n"))


def test_the_order_of_the_columns_changes_nothing_in_a_drawd_table(rng, monkeypatch):
    monkeypatch.setattr(_draw, "SIZE", 512)
    x = np.c_[amounts(rng, 4000, 3), rng.poisson(2, (4000, 2))]
    assert_allclose(xbacon.screen(x[:, ::-1]).distances, xbacon.screen(x).distances, 1e-6)
