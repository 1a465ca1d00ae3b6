"""Distinct keys never merge, and equal ones always match."""

import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_allclose

import xbacon

CODE = np.arange(240) % 4
HOURS = pd.date_range("2020-10-25 00:30", periods=4, freq="h", tz="UTC").tz_convert("Europe/Paris")
KEYS = {
    "long": pd.array([2**60 + 1, 2**60 + 2, 2**60 + 3, None], dtype="Int64"),
    "hours": HOURS,
    "bands": pd.cut(np.array([10, 30, 70, np.nan]), [0, 18, 65, 120]),
    "numbers": np.array([3, 10, 200, 7]),
    "tenths": np.array([0.1, 0.2, 0.3, 0.4]),
    "days": pd.date_range("2024-01-30", periods=4),
    "padded": np.array(["7", "07", "007", "a"]),
}


@pytest.fixture
def sites(rng):
    return pd.DataFrame(rng.normal(size=(240, 2)) + 10 * CODE[:, None], columns=["a", "b"])


@pytest.mark.parametrize("kind", KEYS)
def test_keys_match_as_text_and_without_the_missing_one(sites, kind):
    frame = sites.assign(k=KEYS[kind][CODE])
    fit = xbacon.bacon(frame, by="k")
    assert len(fit.model.keys) == 4
    batches = [frame.dropna(), frame.assign(k=frame["k"].astype("string"))]
    if kind != "bands":
        batches.append(pl.from_pandas(frame))
    if kind in ("numbers", "tenths"):
        batches.append(frame.astype({"k": "float32"}))
    for batch in batches:
        assert_allclose(fit.model.score(batch), fit.distances[getattr(batch, "index", frame.index)])
    if kind != "long":  # pandas makes floats of one row
        assert_allclose(fit.model.score(frame.iloc[5]), fit.distances[5])


def test_long_keys_that_became_floats_are_refused(sites):
    with pytest.raises(xbacon.InputError, match="lost their last digits"):
        xbacon.bacon(sites, by=(2**60 + CODE).astype(float))


def test_an_index_of_two_levels(sites):
    sites.index = pd.MultiIndex.from_arrays([CODE // 2, CODE % 2])
    assert xbacon.bacon(sites, by=sites.index).model.keys == [(0, 0), (0, 1), (1, 0), (1, 1)]


def test_a_key_that_is_computed_from_a_column(sites):
    found = xbacon.screen(sites, by=sites["a"] > 15)
    assert "a" in found.treatments and "in 2 groups" in repr(found)
    with pytest.raises(xbacon.InputError, match="by="):
        found.model.flag(sites)
    frame = sites.assign(k=CODE)
    assert "k" not in xbacon.screen(frame, by=frame["k"]).treatments
