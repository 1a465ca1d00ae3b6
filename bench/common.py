"""Data, timing and tables for the benchmarks."""

import platform
import re
import sys
import time
import tracemalloc
from pathlib import Path

import numpy as np

import xbacon
from xbacon._backend import describe_kernels

ROOT = Path(__file__).resolve().parents[1]
SCRATCH = ROOT / ".bench"
THREADS = 2
SHAPES = [(100_000, 10), (1_000_000, 10), (1_000_000, 50), (100_000, 200)]


def contaminated(n, p, share=0.1, seed=0, dof=None):
    """Correlated normal rows, or Student's with `dof`; and which were shifted by 10."""
    rng = np.random.default_rng(seed)
    x = rng.standard_normal((n, p))
    x *= 0.8
    x += 0.6 * rng.standard_normal((n, 1))
    if dof:
        x /= np.sqrt(rng.chisquare(dof, (n, 1)) / dof)
    planted = rng.random(n) < share
    x[planted] += 10
    return x, planted


class Timed:
    """A contestant that measures its own time, and gives it with its result."""

    def __init__(self, function):
        self.function = function


def race(*contestants, rounds=5, calls=1):
    """Each one's best time per call, and its result. They take turns, so they share any noise."""
    times, results = [np.inf] * len(contestants), [None] * len(contestants)
    for _ in range(rounds):
        for i, contestant in enumerate(contestants):
            time.sleep(0.15 * (calls == 1))  # idle BLAS threads spin for a while
            if isinstance(contestant, Timed):
                took, results[i] = contestant.function()
            else:
                began = time.perf_counter()
                for _ in range(calls):
                    results[i] = contestant()
                took = (time.perf_counter() - began) / calls
            times[i] = min(times[i], took)
    return times, results


def peak_bytes(function):
    """The most memory that a call had allocated at once."""
    tracemalloc.start()
    try:
        function()
        return tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


def seconds(value):
    for unit, size in (("s", 1), ("ms", 1e-3), ("µs", 1e-6)):
        if value >= size or unit == "µs":
            return f"{value / size:.3g} {unit}"
    return None


def heading(title, *columns):
    print(f"\n{title}\n")
    row(*columns)
    row(*["---"] * len(columns))


def row(*cells):
    print("| " + " | ".join(map(str, cells)) + " |", flush=True)


def run(**sections):
    """Run the sections named on the command line, or all."""
    from threadpoolctl import threadpool_limits

    if unknown := set(sys.argv[1:]) - set(sections):
        sys.exit(f"There is no section {unknown.pop()}. Choose among: {' '.join(sections)}")
    info = Path("/proc/cpuinfo")
    named = re.search(r"model name\s*: (.*)", info.read_text()) if info.exists() else None
    processor = named[1] if named else platform.processor()
    print(f"{processor}, {THREADS} threads, NumPy {np.__version__}, kernels: {describe_kernels()}")
    with threadpool_limits(THREADS), xbacon.config(threads=THREADS):
        for name in sys.argv[1:] or sections:
            sections[name]()
