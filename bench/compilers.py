"""The compiled kernels on each instruction set: beside NumPy alone, and under GCC and Clang."""

import importlib.util
import os
import shutil
import subprocess
import sys

import numpy as np

import xbacon
from common import ROOT, SCRATCH, contaminated, heading, race, row, run
from xbacon._kernels import _cpu

SETS = _cpu.SETS[: _cpu.instruction_set + 1]


def jobs_at(p):
    x = contaminated(4_000_000 // p, p)[0]
    model, single = xbacon.bacon(x).model, x.astype(np.float32)
    return {
        "fit": lambda: xbacon.bacon(x).outliers,
        "score": lambda: model.flag(x),
        "score float32": lambda: model.flag(single),
    }


def using(job, module, instructions):
    """The job on one build and one instruction set, or with no module on NumPy alone."""

    def call():
        before = _cpu._module, _cpu.instruction_set
        _cpu._module, _cpu.instruction_set = module, instructions
        try:
            return job()
        finally:
            _cpu._module, _cpu.instruction_set = before

    return call


def built_by(compiler):
    folder = SCRATCH / compiler
    shutil.copytree(ROOT / "xbacon/_kernels/source", folder / "source", dirs_exist_ok=True)
    command = [sys.executable, folder / "source/build.py", "-Wno-psabi"]
    subprocess.run(command, env=os.environ | {"CC": compiler}, check=True)
    spec = importlib.util.spec_from_file_location("_compiled", folder / "_compiled.abi3.so")
    return importlib.util.module_from_spec(spec)


def compilers():
    """Each cell has the speed over NumPy alone under GCC, and then under Clang."""
    modules = [built_by("gcc"), built_by("clang")]
    heading("Times as fast as NumPy alone: GCC, Clang", "columns", "job", *SETS)
    for p in (10, 24, 50, 200):
        for name, job in jobs_at(p).items():
            cases = [using(job, module, i) for i in range(len(SETS)) for module in modules]
            (plain, *times), flags = race(using(job, None, -1), *cases, rounds=4, calls=2)
            assert all(np.array_equal(flags[0], other) for other in flags)
            pairs = zip(times[::2], times[1::2], strict=True)
            row(p, name, *(f"{plain / gcc:.1f}, {plain / clang:.1f}" for gcc, clang in pairs))


if __name__ == "__main__":
    run(compilers=compilers)
