"""Runs the suite on the simulated device, and holds the simulation to the real CuPy."""

import importlib
import inspect
import json
import os
import subprocess
import sys
from functools import reduce
from pathlib import Path

import pytest

pytestmark = pytest.mark.xdist_group("simulated")


@pytest.fixture(scope="module")
def simulated(tmp_path_factory):
    """The finished run, and every call that the device received."""
    folder = tmp_path_factory.mktemp("calls")
    run = subprocess.run(
        [sys.executable, "-m", "pytest", "--simulated-cupy", "-qW", "error", "-pno:cacheprovider"],
        cwd=Path(__file__).parents[2],
        env=os.environ | {"SIMULATED_CUPY_CALLS": str(folder)},
        capture_output=True,
        text=True,
    )
    return run, [call for file in folder.iterdir() for call in json.loads(file.read_text())]


def test_the_suite_passes_on_the_simulated_device(simulated):
    run, calls = simulated
    assert run.returncode == 0, run.stdout[-6000:] + run.stderr[-2000:]
    assert "there is no GPU" not in run.stdout and len(calls) > 30


def _signature(function):
    try:
        return inspect.signature(function)
    except ValueError:  # Cython keeps it in the docstring, with C types before the names
        listing = function.__doc__.partition("(")[2].partition(")")[0]
        kind = inspect.Parameter.POSITIONAL_OR_KEYWORD
        parameters = []
        for item in filter(None, listing.split(",")):
            name, optional, _ = item.partition("=")
            name, default = name.split()[-1], None if optional else inspect.Parameter.empty
            starred = inspect.Parameter.VAR_POSITIONAL if name.startswith("*") else kind
            parameters.append(inspect.Parameter(name.lstrip("*"), starred, default=default))
        return inspect.Signature(parameters)


def bind(name, positional, keywords):
    cupy = pytest.importorskip("cupy", exc_type=ImportError)
    if name.startswith("cupyx"):
        module, _, attribute = name.rpartition(".")
        function = getattr(importlib.import_module(module), attribute)
    else:
        function = reduce(getattr, name.split("."), cupy)
    if isinstance(function, cupy.ufunc):
        if positional != function.nin or not set(keywords) <= {"out", "dtype"}:
            raise TypeError(f"{name} takes {function.nin} arrays")
    elif positional is not None:
        _signature(function).bind(*[None] * positional, **dict.fromkeys(keywords))


def test_every_call_binds_in_the_real_cupy(simulated):
    for call in simulated[1]:
        bind(*call)


@pytest.mark.parametrize(
    "call",
    [
        ("zeros", 1, ["device"]),
        ("sqrt", 1, ["where"]),
        ("ndarray.astype", 2, ["device"]),
        ("cupyx.scipy.special.stdtrit", 2, []),
    ],
)
def test_a_call_that_cupy_lacks_does_not_bind(call):
    with pytest.raises((TypeError, AttributeError)):
        bind(*call)
