"""`screen` by groups."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import xbacon
from libraries import plain, rows
from samples import ERRORS, grouped, messy, with_gaps


def test_errors_that_only_the_group_shows(xp):
    x, keys, bad = grouped([50] * 12, share=0.02)
    found = xbacon.screen(xp(x), by=keys)
    assert rows(found.outliers) == rows(bad) and xp.holds(found.distances)
    assert not xbacon.screen(x).n_outliers
    table = found.table()
    assert_allclose(table["expected"], x[table["row"], 0] - 12, atol=3)
    assert_allclose(plain(found.model.score(xp(x), by=keys)), plain(found.distances), rtol=1e-4)
    assert plain(found.model.flag(xp(x), by=keys + 100)).all()


def test_transforms_are_learnt_across_small_groups(rng):
    keys = np.arange(3000) // 6
    x = np.exp(rng.normal(5, 2, (500, 2))[keys] + rng.normal(0, 0.2, (3000, 2)))
    x[::100, 1] *= 10
    found = xbacon.screen(x, by=keys)
    assert set(found.treatments.values()) == {"logarithm"} and "500 of 500 groups" in found.notes[0]
    assert found.outliers[::100].all() and found.n_outliers <= 32


def test_a_tiny_group_is_judged_with_the_pooled_spread():
    x, keys, _ = grouped([200, 200, 3, 1], share=0)
    x[wrong := rows(keys == 2)[0], 1] += 15
    found = xbacon.screen(x, by=keys)
    assert rows(found.outliers) == [wrong] and "spread: 2 and 3." in found.notes[0]
    assert found.groups["notes"].tolist() == ["", "", "pooled spread", "pooled spread"]


def test_a_group_has_its_own_spread(rng):
    keys = np.arange(4000) % 20
    x = rng.normal(size=(4000, 3)) * np.where(keys < 2, 30, np.where(keys < 4, 0.05, 1))[:, None]
    x[2, 0] += 0.6
    found = xbacon.screen(x, by=keys)
    assert found.outliers[2] and found.n_outliers <= 3


def test_a_close_relation_survives_the_centring():
    x, keys, _ = grouped([15] * 60, share=0)
    x = np.c_[x, x[:, 0] + x[:, 1]]
    x[7, 3] += 1.5
    assert rows(xbacon.screen(x, by=keys).outliers) == [7]


@pytest.mark.parametrize("gaps", [0, 0.05])
def test_zeros_codes_and_gaps_whatever_the_order_and_units(rng, gaps):
    x, keys = messy(), np.arange(1000) % 10
    x[30:] = with_gaps(x, gaps)[30:]
    x = np.c_[x, keys * 37.5 + 1]
    found, order = xbacon.screen(x, by=keys), rng.permutation(1000)
    assert rows(found.outliers) == list(ERRORS)
    other = xbacon.screen(x[order] * 10 ** rng.uniform(-5, 5, 8), by=keys[order])
    assert_allclose(other.distances, found.distances[order], rtol=1e-6)
    own = found.group(3)
    assert_allclose(own.model.score(x[keys == 3]), own.distances)
    assert_allclose(own.cleaned(), found.cleaned()[keys == 3])


def test_zeros_that_are_ordinary_in_one_group_only(rng):
    keys = np.repeat([0, 1, 2], 500)
    x = np.c_[rng.lognormal(4.4, 0.3, 1500), rng.normal(size=1500)]
    x[:200, 0] = x[700:703, 0] = 0
    found = xbacon.screen(x, by=keys)
    assert rows(found.outliers) == [700, 701, 702]
    assert_allclose(found.group(0).model.score(x[:500]), found.distances[:500])


def test_one_group_with_negative_values_blinds_no_other(rng):
    keys, x = np.repeat(np.arange(6), 300), rng.lognormal(4, 0.6, (1800, 1))
    x[:300, 0] = rng.normal(0, 4, 300)
    x[[400, 900, 1500], 0] /= 1000
    assert rows(xbacon.screen(x, by=keys).outliers) == [400, 900, 1500]


@pytest.mark.parametrize("count", [2, 10])
def test_a_group_with_another_relation_is_neither_flooded_nor_blinding(xp, rng, count, tmp_path):
    keys, a = np.arange(2000) % count, rng.normal(size=2000)
    x = 20 + np.c_[a, np.where(keys == 0, -a, a) + 0.1 * rng.normal(size=2000)]
    x[:4, 1] += 1.5
    found = xbacon.screen(xp(x), by=keys)
    assert rows(found.outliers) == [0, 1, 2, 3]
    found.model.save(tmp_path / "model")
    model = xbacon.load(tmp_path / "model")
    assert_allclose(model.score(x, by=keys), plain(found.distances), xp.tol(1e-9, 1e-2), 1e-3)
    assert sorted(model.cells(x, by=keys)["row"]) == [0, 1, 2, 3]
    with pytest.raises(xbacon.InputError, match="not seen these groups: 77"):
        model.cells(x[:1], by=[77])


def test_rounding_noise_is_no_scale(rng):
    keys = np.arange(3000) // 100
    votes = rng.poisson(np.exp(keys / 4 - 1.5) * rng.lognormal(0, 1, 3000))
    found = xbacon.screen(votes, by=keys)
    assert found.outliers.mean() < 0.01 and (found.cells()["repair"] >= 0).all()
