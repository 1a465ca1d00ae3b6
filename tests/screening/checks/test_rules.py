"""What the user declares."""

import pickle

import numpy as np
import pandas as pd
import pytest

import xbacon
from contract import ROWS, arranged
from libraries import rows
from samples import amounts
from xbacon.sklearn import Screen

RULES = ["0 < x0 <= 100", "x3 == x1 + x2", "2 * x1 >= x1 - 1"]


def table(rng):
    parts = amounts(rng, ROWS, 2)
    x = np.c_[rng.uniform(1, 100, ROWS), parts, parts.sum(axis=1)]
    x[1, 0], x[2, 0], x[3, 0], x[4, 1] = 0, 100.5, 100, np.nan
    x[5, 3] += 0.3
    return x


@arranged
def test_a_broken_rule_is_an_error_at_any_cutoff_and_is_mended(options, rng):
    found = xbacon.screen(table(rng), rules=RULES, cutoff=1e6, **options)
    assert rows(found.outliers) == [1, 2, 5] and set(found.cells()["verdict"]) == {"error"}
    assert not xbacon.screen(found.cleaned(), rules=RULES, cutoff=1e6, **options).n_outliers


def test_a_saved_model_checks_them_on_any_backend(xp, rng):
    model = pickle.loads(pickle.dumps(xbacon.screen(table(rng), rules=RULES, cutoff=1e6).model))
    assert rows(model.flag(xp(table(rng)))) == [1, 2, 5]


@pytest.mark.parametrize("rule", ["x9 > 0", "x0 =< 3", "x0 * x1 < 5", "abs(x0) < 1", "x0", "1 < 2"])
def test_a_rule_that_cannot_be_read_is_refused_by_its_text(rule, rng):
    with pytest.raises(xbacon.InputError) as error:
        xbacon.screen(table(rng), rules=[rule])
    assert rule in str(error.value)


def test_a_rule_that_most_rows_break_is_doubted(rng):
    with pytest.warns(xbacon.DegenerateDataWarning, match="x0 < 5"):
        xbacon.screen(table(rng), rules=["x0 < 5"])


def test_the_estimator_takes_rules_by_name(rng):
    frame = pd.DataFrame(table(rng), columns=["per cent", "x0", "b", "c"])
    detector = Screen(rules=["`per cent` <= 100", "c == x0 + b"], cutoff=1e6).fit(frame)
    assert rows(detector.predict(frame) < 0) == [2, 5]
