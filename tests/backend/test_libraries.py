"""Every method on every library, and on libraries that have only what the standard demands."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import xbacon
from libraries import opened, plain
from samples import amounts

_RNG = np.random.default_rng(3)
X = amounts(_RNG, 400, 3, 0.2)
X[:4, 1] *= 1000
LOGS = np.log(X)
GAPS = np.where(_RNG.random(X.shape) < 0.04, np.nan, LOGS)
KEYS = np.arange(400) % 2
METHODS = {
    "bacon": lambda on: xbacon.bacon(on(LOGS)).outliers,
    "weights": lambda on: xbacon.bacon(on(LOGS), weights=on(1.0 + KEYS)).outliers,
    "em": lambda on: xbacon.bacon(on(GAPS), missing="em").outliers,
    "shrunk": lambda on: xbacon.bacon(on(LOGS), shrinkage="auto").outliers,
    "groups": lambda on: xbacon.bacon(on(LOGS), by=KEYS).outliers,
    "update": lambda on: xbacon.bacon(LOGS).model.update(on(LOGS)).flag(on(LOGS)),
    "regression": lambda on: xbacon.bacon_regression(on(LOGS[:, ::2]), on(LOGS[:, 1])).outliers,
    "peirce": lambda on: xbacon.peirce(on(LOGS[:, 1])).outliers,
    "limits": lambda on: xbacon.extreme_values(on(X[:, 1])).outliers,
    "screen": lambda on: xbacon.screen(on(X), rules=["x0 > 0"]).outliers,
    "series": lambda on: xbacon.screen(on(X), by=KEYS, time=np.arange(400) // 2).outliers,
}
methods = pytest.mark.parametrize("method", METHODS.values(), ids=METHODS)


@methods
def test_each_method_flags_what_it_does_on_numpy(xp, method):
    flags = method(xp)
    assert xp.holds(flags) and plain(flags).any()
    assert_array_equal(plain(flags), method(np.asarray))


@methods
def test_none_needs_linalg_or_a_shape_that_depends_on_data(method):
    with opened("strict-CPU_DEVICE") as library:
        flags = pytest.importorskip("array_api_strict").ArrayAPIStrictFlags
        with flags(enabled_extensions=(), boolean_indexing=False, data_dependent_shapes=False):
            assert_array_equal(plain(method(library)), method(np.asarray))


def test_two_queues_of_one_device_do_not_mix():
    with opened("dpnp"):
        dpnp, dpctl = map(pytest.importorskip, ("dpnp", "dpctl"))
        model = xbacon.bacon(LOGS).model
        for queue in (dpctl.SyclQueue(), dpctl.SyclQueue()):
            scores = model.score(dpnp.asarray(LOGS, sycl_queue=queue))
            assert scores.sycl_queue == queue
            assert_allclose(plain(scores), model.score(LOGS))


def test_a_long_series_with_tied_times(xp, rng):
    x = np.exp(5 + rng.normal(0, 0.02, (9000, 2)).cumsum(axis=0))
    x[5000, 1] *= 10
    found = xbacon.screen(xp(x), time=np.arange(9000) // 2)
    assert plain(found.outliers)[5000] and found.n_outliers < 10
    assert plain(xbacon.screen(xp(x)).distances).shape == (9000,)
