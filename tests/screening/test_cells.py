"""Which cells are named, for what cause, and with which repair."""

import pickle
from decimal import Decimal
from operator import setitem

import dask.array as da
import dask.dataframe as dd
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import xbacon
from libraries import plain, rows
from samples import amounts, named, with_gaps
from xbacon._screening._review._conditioning import Conditioning


@pytest.fixture
def pair(rng):
    """A clean table, and one with a cause or two in each of its first rows."""
    clean = (amounts(rng, 800, 4, 0.15) * [1, 30, 0.2, 500]).round(2)
    x = clean.copy()
    x[0, 0] *= 10
    x[1, 1] /= 1000
    x[2, 2] *= -1
    x[3, [0, 3]] = clean[3, [3, 0]]
    x[4, :3] *= [1000, -1, 1000]
    return clean, x


def test_causes_are_named_and_undone_exactly(xp, pair):
    clean, x = pair
    found = xbacon.screen(xp(x))
    cells = found.cells()
    causes = dict(zip(zip(cells["row"], cells["column"], strict=True), cells["cause"], strict=True))
    assert causes == {
        **dict.fromkeys([(0, 0), (1, 1), (4, 0), (4, 2)], "power of ten"),
        **dict.fromkeys([(2, 2), (4, 1)], "sign"),
        **dict.fromkeys([(3, 0), (3, 3)], "swap"),
    }
    assert_allclose(plain(found.cleaned()), clean, rtol=xp.tol(0, 1e-6))
    assert_array_equal(np.isnan(plain(found.cleaned(fill="missing"))), x != clean)


def test_an_arbitrary_error_has_no_cause(rng):
    x = amounts(rng, 2000, 4, 0.1)
    x[:40, 0] = (x[:40, 0] * rng.uniform(20, 50, 40)).round(2)
    cells = xbacon.screen(x).cells()
    assert len(cells["row"]) == 40 and set(cells["cause"]) == {"unknown"}
    assert_array_equal(cells["repair"], cells["expected"])


def test_a_swap_that_mends_nothing_is_not_named(rng):
    x = 20 + rng.normal(size=(1000, 1)) + 0.1 * rng.normal(size=(1000, 2))
    x[:9, 1] += 1.5
    cells = xbacon.screen(x).cells()
    assert sorted(cells["row"]) == list(range(9)) and set(cells["cause"]) == {"unknown"}


def test_errors_in_a_third_of_the_rows(rng):
    clean = amounts(rng, 1500, 40)
    wrong = rng.random(clean.shape) < 0.01
    found = xbacon.screen(np.where(wrong, 1000 * clean, clean))
    assert (named(found.cells(), wrong.shape) != wrong).sum() <= 3
    assert np.isclose(found.cleaned(), clean)[wrong].mean() > 0.97


def test_three_wrong_cells_do_not_outvote_a_right_one(rng):
    size = rng.lognormal(1.7, 0.2, (3000, 1))
    x = np.c_[size**3 / 160, size * [1, 1, 0.6]] * rng.lognormal(0, 0.01, (3000, 4))
    clean, x[:2, 1:] = x.copy(), 0
    cleaned = xbacon.screen(x).cleaned()
    assert_array_equal(cleaned[:2, 0], clean[:2, 0])
    assert_allclose(cleaned[:2], clean[:2], rtol=0.06)


@pytest.mark.parametrize("seed", range(5))
def test_in_a_small_table_an_error_does_not_set_its_own_limit(seed):
    rng = np.random.default_rng(seed)
    wide = 50 + rng.normal(size=(60, 1)) + rng.normal(size=(60, 40))
    wide[7, 3] += 90
    assert named(xbacon.screen(wide).cells(), wide.shape)[7, 3]
    short = rng.normal(27, 5, 60).round()
    short[:2] = -45, -30
    assert rows(xbacon.screen(short).outliers) == [0, 1]
    close = amounts(rng, 35, 3, 0.05)
    close[4, 2] *= 4
    assert rows(xbacon.screen(close).outliers) == [4]


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("by", [None, np.arange(600) % 3])
def test_rows_and_cells_agree(seed, by):
    rng = np.random.default_rng(seed)
    x = with_gaps(amounts(rng, 600, 5), 0.1, seed)
    x *= rng.choice([1, 7, -1, 1000, 0, np.inf], x.shape, p=[0.95, *[0.01] * 5])
    found = xbacon.screen(x, by=by, cutoff=rng.uniform(3, 8))
    cells, table = pd.DataFrame(found.cells()), pd.DataFrame(found.table())
    firsts = cells.drop_duplicates("row", ignore_index=True)
    firsts["distance"] = firsts["row"].map(cells.groupby("row")["distance"].max())
    pd.testing.assert_frame_equal(firsts[table.columns], table)
    assert sorted(table["row"]) == rows(found.outliers) and np.isfinite(cells["repair"]).all()
    order = list(zip(cells["verdict"], -cells["distance"], strict=True))
    assert order == sorted(order) and cells["distance"].min() >= found.cutoff
    assert_array_equal(table["distance"], found.distances[table["row"]])
    again = pd.DataFrame(found.model.cells(x, *[by] * (by is not None)))
    pd.testing.assert_frame_equal(again, cells[again.columns])
    stored = pickle.dumps(found)
    assert b"xbacon._" not in stored
    pd.testing.assert_frame_equal(pd.DataFrame(pickle.loads(stored).cells()), cells)


def test_a_prediction_may_pass_the_greatest_value_but_no_ceiling(rng):
    size = rng.normal(50, 5, (500, 1))
    x = size + rng.normal(0, 0.3, (500, 3))
    x[0] = 70, 70, -333
    assert xbacon.screen(x).cleaned(unusual=True)[0, 2] > 69 > x[1:, 2].max()
    x[:, 2] = x[:, 2].clip(max=57)
    assert xbacon.screen(x).cleaned(unusual=True)[0, 2] == 57


def test_the_summary_counts_the_cells_and_writes_numbers_out(pair):
    frame = pd.DataFrame(pair[1], columns=list("abcd"))
    frame.loc[9, "a"], frame.loc[20:99, "b"] = 160_000, -99
    text = str(xbacon.screen(frame.assign(**dict.fromkeys("efghijklmn", "text"))).summary())
    text = " ".join(text.split())
    assert "80 code" in text and "160,000" in text and "e+" not in text and "4 more" in text
    assert text.count("changed places") == 2, "the codes crowd the other cells out of the list"


def test_setting_cells_aside_and_back_equals_the_formula(rng):
    root = rng.normal(size=(6, 6))
    covariance, z = root @ root.T + 0.1 * np.eye(6), with_gaps(rng.normal(size=(30, 6)), 0.15)
    state = Conditioning(np.linalg.inv(covariance), z)
    for _ in range(8):
        columns = rng.integers(6, size=30)
        chosen = np.flatnonzero(~np.isnan(z[np.arange(30), columns]) & (rng.random(30) < 0.7))
        state.toggle(chosen, columns[chosen])
    for i, j in np.ndindex(z.shape):
        known = ~state.aside[i] & (np.arange(6) != j)
        slopes = np.linalg.solve(covariance[np.ix_(known, known)], covariance[known, j])
        expected = slopes @ z[i, known], np.sqrt(covariance[j, j] - slopes @ covariance[known, j])
        assert_allclose([a[0, j] for a in state.predictions(np.array([i]))], expected, atol=1e-9)


@pytest.fixture
def counts(rng):
    frame = pd.DataFrame(amounts(rng, 300, 2).round().astype(int), columns=["a", "b"])
    frame.loc[7, "b"] *= 1000
    return frame


@pytest.mark.parametrize(
    ("convert", "back"),
    [
        (lambda f: f, lambda f: f),
        (pl.from_pandas, lambda f: f.to_pandas()),
        (pa.Table.from_pandas, lambda f: f.to_pandas()),
        (lambda f: dd.from_pandas(f, 3), lambda f: f.compute()),
        (lambda f: f.to_numpy(), lambda x: x),
        (lambda f: da.from_array(f.to_numpy(), 100), lambda x: x.compute()),
    ],
)
def test_whole_numbers_can_be_blanked(counts, convert, back):
    blanked = pd.DataFrame(back(xbacon.screen(convert(counts)).cleaned(fill="missing")))
    assert np.argwhere(blanked.isna()).tolist() == [[7, 1]]
    assert_array_equal(blanked.drop(index=7).astype(int), counts.drop(index=7))


def test_cleaned_keeps_every_digit_and_type(counts, rng):
    cents = counts.assign(b=[Decimal(int(v)) / 100 for v in counts["b"]])
    assert xbacon.screen(cents).cleaned()["b"][7] == cents["b"][7] / 1000
    large = (1.4e19 + 1e15 * rng.normal(size=300)).astype("uint64") + np.uint64(1)
    large[9] = 5
    found = xbacon.screen(pd.DataFrame({"v": large}))
    assert found.cleaned()["v"][9] > 1.3e19
    assert found.cleaned(fill="missing")["v"].dropna().tolist() == np.delete(large, 9).tolist()
    table = pa.Table.from_pandas(cents)
    fields = [f.with_nullable(False).with_metadata({"unit": "EUR"}) for f in table.schema]
    table = table.cast(pa.schema(fields, {"made": "here"}))
    assert xbacon.screen(table).cleaned().schema.equals(table.schema, check_metadata=True)
    assert xbacon.screen(pl.from_arrow(table)).cleaned()["b"][7] == cents["b"][7] / 1000


@pytest.mark.parametrize(
    "change",
    [
        lambda frame: frame.update(frame.sort_values("a", ignore_index=True)),
        lambda frame: setitem(frame.loc, 300, [1, 2]),
        lambda frame: setitem(frame.loc, (7, "b"), 1),
    ],
)
def test_cleaned_never_writes_into_a_row_that_has_changed(counts, change):
    found = xbacon.screen(counts)
    change(counts)
    with pytest.raises(xbacon.InputError, match="as they are now"):
        found.cleaned()
