"""`screen` on tables as they come: in frames, in files and on Dask."""

import dask.array as da
import dask.dataframe as dd
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import xbacon
from libraries import rows
from samples import ERRORS, messy, with_gaps
from xbacon._screening import _draw

NAMES = ["turnover", "staff", "export", "height", "children", "rating", "member"]
OTHERS = {
    "Unnamed: 0": "row numbers",
    "firm_id": "an identifier",
    "name": "text",
    "seen": "dates or times",
    "blank": "empty",
}


@pytest.fixture
def frame(rng):
    frame = pd.DataFrame(messy(), columns=NAMES, index=[f"r{i}" for i in range(1000)])
    frame = frame.astype({"height": "int16", "children": "Int64", "member": bool, "staff": "f4"})
    frame.loc["r50", "children"] = pd.NA
    others = [
        rng.permutation(1000),
        rng.integers(1e5, 1e6, 1000),
        "a firm",
        pd.Timestamp("2020-01-01"),
        np.nan,
    ]
    return frame.assign(**dict(zip(OTHERS, others, strict=True)))


def test_a_frame_is_taken_as_it_comes(frame):
    before, found = frame.copy(), xbacon.screen(frame)
    assert found.left_out == OTHERS and list(found.treatments) == NAMES
    listed = found.table().set_index("row")
    assert listed["column"].to_dict() == {f"r{i}": NAMES[j] for i, j in ERRORS.items()}
    assert listed.loc["r3", "expected"] == pytest.approx(frame.turnover["r3"] / 1000, rel=0.4)
    assert all(word in found.summary() for word in (*OTHERS, "logarithm", "r24"))

    cleaned = found.cleaned(unusual=True)
    pd.testing.assert_frame_equal(frame, before)
    for row, column, repair in found.cells()[["row", "column", "repair"]].to_numpy():
        before.loc[row, column] = before[column].dtype.type(repair)
    pd.testing.assert_frame_equal(cleaned, before)


@pytest.mark.parametrize("convert", [pl.from_pandas, pa.Table.from_pandas])
def test_other_libraries_get_their_own_types_back(frame, convert):
    data = convert(frame.reset_index(drop=True))
    found = xbacon.screen(data)
    cleaned = found.cleaned()
    assert type(found.table()) is type(cleaned) is type(data) and cleaned.schema == data.schema
    expected = xbacon.screen(frame).cleaned()[NAMES].astype(float)
    assert_allclose(cleaned.to_pandas()[NAMES].astype(float), expected, rtol=1e-6)


def test_columns_override_the_choice(frame):
    assert list(xbacon.screen(frame, columns=["firm_id", "height"]).treatments) == [
        "firm_id",
        "height",
    ]
    x = np.log(messy()[:, :2])
    wide = np.c_[x[:, 1], np.full(1000, np.nan), x[:, 0]]
    for method in (xbacon.bacon, xbacon.screen):
        fit = method(wide, columns=[2, 0])
        assert_allclose(fit.distances, method(x).distances)
        assert_allclose(fit.model.score(wide), fit.distances)
        assert fit.table()["column"][0] == 2
    with pytest.raises(xbacon.InputError, match="no column of measurements"):
        xbacon.screen(frame[list(OTHERS)])


def test_numbers_as_text_are_not_passed_over_in_silence(frame):
    frame["price"] = ["1,5"] * 1000
    with pytest.warns(xbacon.DegenerateDataWarning, match="'price' is not screened"):
        xbacon.screen(frame)


def test_a_repair_in_place_leaves_the_result_as_it_was():
    x = messy()
    found = xbacon.screen(x)
    before = str(found.summary())
    x[found.outliers] = 1.0
    assert str(found.summary()) == before


@pytest.mark.parametrize("size", [1 << 15, 512])
def test_files_and_dask_give_the_flags_of_memory(size, tmp_path, monkeypatch):
    monkeypatch.setattr(_draw, "SIZE", size)
    x = with_gaps(messy(3000), 0.02)
    x[2500:] = x[2500]
    np.save(tmp_path / "x.npy", x)
    expected = xbacon.screen(x)
    for data in (np.load(tmp_path / "x.npy", mmap_mode="r"), da.from_array(x, (700, 3))):
        found = xbacon.screen(data)
        assert_allclose(np.asarray(found.distances), expected.distances, rtol=1e-8)
        assert_array_equal(found.table()["row"], expected.table()["row"])
        assert_allclose(np.asarray(found.cleaned()), expected.cleaned(), rtol=1e-8)


def test_a_dask_frame(frame):
    data, expected = dd.from_pandas(frame, npartitions=3, sort=False), xbacon.screen(frame)
    found = xbacon.screen(data)
    assert rows(found.outliers) == list(ERRORS) and found.left_out == OTHERS
    assert found.table()["row"].tolist() == expected.table()["row"].tolist()
    assert_allclose(found.cleaned().compute()["height"], expected.cleaned()["height"])
