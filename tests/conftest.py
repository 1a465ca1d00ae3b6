"""The `xp` fixture, and the switch that puts the simulated device in place of CuPy."""

import os
import sys
from pathlib import Path

import numpy as np
import pytest

from libraries import CPU, opened

os.environ.setdefault("MPLBACKEND", "agg")


def pytest_addoption(parser):
    parser.addoption(
        "--simulated-cupy",
        action="store_true",
        help="run the tests marked gpu or simulated, on the simulated device",
    )


def pytest_configure(config):
    if config.getoption("--simulated-cupy"):
        sys.path.insert(0, str(Path(__file__).parent / "simulated"))


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(config, items):
    simulating = config.getoption("--simulated-cupy")

    def wanted(item):
        if item.get_closest_marker("simulated"):
            return simulating
        return not simulating or item.get_closest_marker("gpu")

    items[:] = filter(wanted, items)


def _case(name):
    # Tests of one JAX mode share a process, and so what it has compiled.
    group = [pytest.mark.xdist_group(name)] if name.startswith("jax") else []
    return pytest.param(name, marks=group)


@pytest.fixture(params=[*map(_case, CPU), pytest.param("cupy", marks=pytest.mark.gpu)])
def xp(request):
    """Each array library in turn. Call it to make an array."""
    with opened(request.param) as library:
        yield library


@pytest.fixture
def rng():
    return np.random.default_rng(20)
