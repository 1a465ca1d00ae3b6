"""Whatever the user has switched on in PyTorch."""

import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import xbacon
from samples import linear, shifted, with_gaps

torch = pytest.importorskip("torch")
MODELS = {
    "bacon": lambda x: xbacon.bacon(x).model,
    "gaps": lambda x: xbacon.bacon(x, missing="drop").model,
    "screen": lambda x: xbacon.screen(x).model,
}


def close_columns():
    x = shifted(5000, 3, share=0.01)
    return torch.asarray(
        np.c_[x, x.sum(axis=1) + 1e-3 * shifted(5000, 1, 0, 1)[:, 0]], dtype=torch.float32
    )


def test_an_old_version_is_named(monkeypatch):
    monkeypatch.setattr(torch, "__version__", type(torch.__version__)("2.3.1+cpu"))
    monkeypatch.setattr("xbacon._backend._dispatch._backends", {})
    with pytest.raises(ImportError, match=r"PyTorch 2\.4 or later, and this is 2\.3\.1"):
        xbacon.bacon(torch.asarray(shifted()))


def test_autocast_changes_nothing():
    x = close_columns()
    fit = xbacon.bacon(x)
    with torch.autocast("cpu"):
        assert_array_equal(xbacon.bacon(x).distances, fit.distances)
        assert_array_equal(fit.model.flag(x), fit.outliers)
        assert torch.is_autocast_enabled("cpu")


class Rounding(torch.overrides.TorchFunctionMode):
    """What a device with bfloat16 units does to float32 products, once it is allowed to."""

    def __torch_function__(self, function, types, args=(), kwargs=None):
        if "matmul" in function.__name__ and args[0].dtype == torch.float32:
            args = [a.bfloat16().float() for a in args]
        return function(*args, **(kwargs or {}))


def test_a_lower_matmul_precision_changes_no_flag():
    x = close_columns()
    expected = xbacon.bacon(x).outliers
    torch.set_float32_matmul_precision("medium")
    try:
        with Rounding():
            assert not torch.allclose(x[:9] @ x[:9].T, (x[:9].double() @ x[:9].double().T).float())
            assert_array_equal(xbacon.bacon(x).outliers, expected)
        assert torch.get_float32_matmul_precision() == "medium"
    finally:
        torch.set_float32_matmul_precision("highest")


@pytest.mark.parametrize("name", MODELS)
def test_vmap(name):
    model, x = MODELS[name](shifted()), torch.asarray(with_gaps(shifted(), 0.05))
    for method in (model.score, model.flag, model.explain):
        expected = method(x)
        assert_allclose(torch.vmap(method)(x.reshape(4, 250, 4)).reshape(expected.shape), expected)
    assert_allclose(torch.vmap(model.score)(x)[:, 0], model.score(x))


@pytest.mark.filterwarnings("ignore::DeprecationWarning")
def test_compile_keeps_models_apart():
    x = torch.asarray(with_gaps(shifted(), 0.05), dtype=torch.float32)
    for make in MODELS.values():
        torch.compiler.reset()
        for model in (make(shifted()), pickle.loads(pickle.dumps(make(shifted() * 2)))):
            for method in (model.score, model.flag, model.explain):
                compiled = torch.compile(method, fullgraph=True, backend="aot_eager")
                assert_array_equal(compiled(x), method(x))


@pytest.mark.parametrize("name", MODELS)
def test_scoring_reads_no_value_off_the_cpu(name):
    """A tensor on the meta device has no values, so any wait for one raises."""
    scores = MODELS[name](shifted()).score(torch.empty((500, 4), device="meta"))
    assert (scores.device.type, scores.shape) == ("meta", (500,))


def test_another_default_device():
    x, (regressors, y) = torch.asarray(with_gaps(shifted(), 0.05)), map(torch.asarray, linear())
    with torch.device("meta"):
        fits = (
            xbacon.bacon(x, missing="em"),
            xbacon.screen(x),
            xbacon.bacon_regression(regressors, y),
        )
        flags = fits[0].model.flag(x)
    assert int(flags.sum()) == fits[0].n_outliers == fits[2].n_outliers == 100
    assert fits[1].distances.device.type == "cpu"
