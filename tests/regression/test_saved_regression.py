"""A regression in the model file."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import xbacon
from reference import DATA
from samples import linear


@pytest.mark.parametrize("kind", [None, "sampling", "frequency", "precision"])
def test_a_saved_regression_gives_the_same_answers(kind, tmp_path):
    x, y = linear()
    frame, w = pd.DataFrame(x, columns=list("abc")), 1.0 + np.arange(1000) % 4
    options = {"weights": w, "weight_type": kind} if kind else {"intercept": False}
    reg = xbacon.bacon_regression(frame, y, **options)
    reg.save(tmp_path / "reg")
    model, new = xbacon.load(tmp_path / "reg"), frame[["c", "a", "b"]]
    own = {"weights": w} if kind == "precision" else {}
    for ask in (
        lambda fit: fit.predict(new),
        lambda fit: fit.predict_error(new),
        lambda fit: fit.predict_interval(new, "prediction", 0.9, **own),
        lambda fit: fit.flag(new, y, **own),
        lambda fit: [fit.coefficients, fit.standard_errors],
    ):
        assert_array_equal(ask(model), ask(reg))
    assert model.weight_type == kind


def test_format_version_2_still_opens():
    model = xbacon.load(DATA / "regression-v2.npz")
    with np.load(DATA / "regression-v2-answers.npz") as known:
        assert_allclose(model.score(known["x"], known["y"]), known["scores"], rtol=1e-9)
        assert_allclose(model.predict_interval(known["x"]), known["intervals"], rtol=1e-9)


def test_a_formula_is_refused_with_the_reason(tmp_path):
    x, y = linear()
    with pytest.raises(xbacon.InputError, match="a formula is code"):
        xbacon.bacon_formula("y ~ x", {"x": x[:, 0], "y": y}).save(tmp_path / "reg")
    assert not list(tmp_path.iterdir())
