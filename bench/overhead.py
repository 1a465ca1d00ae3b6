"""What comes around a fit: the import and the tables."""

import subprocess
import sys
import time
import warnings

import numpy as np

import xbacon
from common import ROOT, Timed, contaminated, heading, race, row, run, seconds

IMPORT = """
import time
began = time.perf_counter()
{}
print(time.perf_counter() - began)
"""


def imports():
    def fresh(program):
        command = [sys.executable, "-W", "ignore", "-c", IMPORT.format(program)]
        return Timed(lambda: (float(subprocess.check_output(command, cwd=ROOT)), None))

    heading("In a new process", "job", "time", "over `import numpy, scipy.linalg`")
    jobs = {"`import xbacon`": "import xbacon"}
    for name in ("bacon", "screen"):
        jobs[f"and a first `{name}`"] = f"import xbacon; xbacon.{name}(xbacon.datasets.hbk())"
    (bare, *times), _ = race(*map(fresh, ["import numpy, scipy.linalg", *jobs.values()]))
    for job, took in zip(jobs, times, strict=True):
        row(job, seconds(took), f"{took / bare:.2f}")


def spoilt(n, p, share, gaps=0.0):
    """In a share of the rows one cell is far out."""
    x, rng = contaminated(n, p, 0)[0], np.random.default_rng(1)
    x[rng.random(x.shape) < gaps] = np.nan
    rows = rng.choice(n, round(share * n), replace=False)
    x[rows, rng.integers(p, size=len(rows))] = rng.uniform(20, 90, len(rows))
    return x


def first_call(fit, name):
    """A result may keep what it has worked out, so each call gets a new one."""

    def call():
        method, began = getattr(fit(), name), time.perf_counter()
        method()
        return time.perf_counter() - began, None

    return Timed(call)


def tables():
    heading("As a share of the fit", "fit", "time", "flagged rows", "`table()`", "`cells()`")
    keys = np.arange(400_000) // 40
    jobs = [
        (xbacon.bacon, contaminated(300, 4)[0], {}),
        (xbacon.bacon, contaminated(20_000, 12)[0], {}),
        (xbacon.bacon, contaminated(1_000_000, 10)[0], {}),
        (xbacon.bacon, contaminated(400_000, 5, 0.05)[0], {"by": keys}),
        (xbacon.screen, spoilt(300, 4, 0.02), {}),
        (xbacon.screen, spoilt(1_000_000, 10, 0.02), {}),
        (xbacon.screen, spoilt(20_000, 200, 0.02, gaps=0.05), {}),
    ]
    for method, x, options in jobs:

        def fit(method=method, x=x, options=options):
            return method(x, **options)

        lists = ["table", "cells"] if method is xbacon.screen else ["table"]
        rounds = 3 if x.size > 1_000_000 else 15
        (took, *times), (result, *_) = race(
            fit, *(first_call(fit, name) for name in lists), rounds=rounds
        )
        name = f"`{method.__name__}`, {len(x):,} × {x.shape[1]}"
        name += " in 10,000 groups" if options else " with gaps" if np.isnan(x).any() else ""
        shares = [f"{t / took:.2f}" for t in times] + [""]
        row(name, seconds(took), f"{result.n_outliers:,}", *shares[:2])


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    run(imports=imports, tables=tables)
