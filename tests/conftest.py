"""The `xp` fixture, and the switch that puts the simulated device in place of CuPy."""

import os
import shutil
import sys
from pathlib import Path

import numpy as np
import pytest

from libraries import CPU, opened

os.environ.setdefault("MPLBACKEND", "agg")
_JAX_X64 = {"test_compat", "test_extremes", "test_limits", "test_model", "test_quantile"}


def pytest_addoption(parser):
    parser.addoption(
        "--simulated-cupy",
        action="store_true",
        help="run the tests marked gpu or simulated, on the simulated device",
    )
    parser.addoption(
        "--thorough",
        action="store_true",
        help="run every test on JAX with x64 both on and off, which compiles for minutes",
    )


def pytest_configure(config):
    if config.getoption("--simulated-cupy"):
        sys.path.insert(0, str(Path(__file__).parent / "simulated"))
        if not shutil.which("c++"):  # the kernels then fall back, and their own tests skip
            config.addinivalue_line("filterwarnings", "ignore:xbacon's CUDA kernel")


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(config, items):
    simulating = config.getoption("--simulated-cupy")

    def wanted(item):
        if item.get_closest_marker("simulated"):
            return simulating
        if not config.getoption("--thorough") and _repeats_jax(item):
            return False
        return not simulating or item.get_closest_marker("gpu")

    items[:] = filter(wanted, items)


def _repeats_jax(item):
    """Whether the item is in the JAX mode that its file leaves to --thorough."""
    library = item.callspec.params.get("xp") if hasattr(item, "callspec") else None
    return library == ("jax-x32" if item.path.stem in _JAX_X64 else "jax-x64")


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
