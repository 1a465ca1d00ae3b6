"""Only errors are changed, and a repair keeps what held."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import xbacon
from contract import ROWS, arranged, each
from libraries import plain
from samples import amounts


def one_large_unit(rng):
    x = amounts(rng, ROWS, 4, 0.1)
    x[7] *= [3000, 2000, 5000, 400]
    return x


def fevers(rng):
    x = np.c_[rng.normal(36.9, 0.25, ROWS), rng.normal(70, 9, ROWS)].round(1)
    x[[40, 400], 0] = 40.1, 39.7
    return x


def rare_zeros(rng):
    x = amounts(rng, ROWS, 3, 0.1)
    x[[3, 500], 1] = 0
    return x


def capped(rng):
    x = amounts(rng, ROWS, 2, 0.1)
    x[::100, 1] = (6 * x[:, 1].max()).round(2)
    return x


TRUTHS = {own.__name__: own for own in (one_large_unit, fevers, rare_zeros, capped)}


@arranged
@each(TRUTHS)
def test_a_rare_truth_is_listed_and_kept(case, options, rng):
    found = xbacon.screen(x := case(rng), **options)
    assert set(found.cells()["verdict"]) == {"unusual"}
    for fill in ("repair", "exact", "missing"):
        assert_array_equal(found.cleaned(fill=fill), x)
    assert (found.cleaned(unusual=True) != x).sum() == len(found.cells()["row"])


def test_each_fill(xp, rng):
    x = (clean := amounts(rng, ROWS, 3, 0.1)).copy()
    x[0, 0], x[10:40, 1], x[50, 2] = 1000 * x[0, 0], -999, 0
    found = xbacon.screen(xp(x))
    cells = found.cells()
    assert list(cells["verdict"]) == ["error"] * 31 + ["unusual"] and all(cells["reason"])
    repaired, exact, blank = (plain(found.cleaned(fill=f)) for f in ("repair", "exact", "missing"))
    assert_allclose([repaired[0, 0], exact[0, 0]], clean[0, 0], 1e-6)
    assert (repaired[10:40, 1] > 0).all() and np.isnan(exact).sum() == 30
    assert np.isnan(blank).sum() == 31 and blank[50, 2] == 0


def test_a_doubled_digit_has_no_exact_repair(rng):
    x = (30 * amounts(rng, ROWS, 3, 0.03)).round()
    x[5, 0] = 10 * x[5, 0] + 7
    found = xbacon.screen(x)
    assert found.cells()["verdict"][0] == "error" and np.isnan(found.cleaned(fill="exact")[5, 0])


def test_a_reason_names_the_sum_and_the_factor(rng):
    frame = pd.DataFrame(amounts(rng, 300, 2, 0.2), columns=["food", "drink"])
    frame["bill"] = frame.sum(axis=1)
    frame.loc[4, "drink"] *= 100
    (reason,) = xbacon.screen(frame).cells()["reason"]
    assert "100 times too large" in reason and "bill = food + drink" in reason


@pytest.mark.parametrize("derive", [np.log, np.square, np.sqrt])
def test_a_derived_column_stays_derived(derive, rng):
    x = amounts(rng, ROWS, 3, 0.05)
    x[:3, 0] *= 1000
    found = xbacon.screen(np.c_[x, derive(x[:, 0])])
    cleaned = found.cleaned()
    assert found.outliers[:3].all()
    assert_allclose(cleaned[:, 3], derive(cleaned[:, 0]), 1e-6)


def test_a_mistyped_number_is_an_error_and_its_column_is_screened(rng):
    frame = pd.DataFrame(amounts(rng, 300, 3, 0.1), columns=list("abc"))
    frame.loc[9, "c"] *= 1000
    frame["c"] = frame["c"].map("{:.2f}".format).where(frame.index != 20, "1o.5")
    cells = xbacon.screen(frame).cells().set_index("row")
    assert cells["cause"].to_dict() == {9: "power of ten", 20: "text"}
    assert "1o.5" in cells.loc[20, "reason"]
