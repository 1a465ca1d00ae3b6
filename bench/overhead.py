"""What comes around a fit: the import, a small screening, and the tables. It needs git history."""

import pickle
import subprocess
import sys
import time
import warnings

import numpy as np

import xbacon
from common import ROOT, Timed, contaminated, heading, race, released, row, run, seconds

RELEASE = "a63fed1"
IMPORT = """
import time
began = time.perf_counter()
import xbacon
{}
print(time.perf_counter() - began)
"""
SCREEN = """
import pickle, sys, timeit, xbacon
x = pickle.load(sys.stdin.buffer)
print(min(timeit.repeat(lambda: xbacon.screen(x), number=1, repeat=40)))
"""


def beside_the_release(job, program, data=None):
    def contestant(home):
        command = [sys.executable, "-W", "ignore", "-c", program]
        options = {"input": pickle.dumps(data), "cwd": home}
        return Timed(lambda: (float(subprocess.check_output(command, **options)), None))

    (ours, theirs), _ = race(contestant(ROOT), contestant(released(RELEASE)), rounds=7)
    row(job, seconds(ours), seconds(theirs), f"{ours / theirs:.2f}")


def release():
    heading("Beside version 0.2", "job", "now", "version 0.2", "ratio")
    beside_the_release("`import xbacon`", IMPORT.format(""))
    for method in ("bacon", "screen"):
        first = IMPORT.format(f"xbacon.{method}(xbacon.datasets.hbk())")
        beside_the_release(f"the import and a first `{method}`", first)
    clean = contaminated(300, 4, 0)[0]
    amounts = np.exp(clean + 5).round(2)
    amounts[::60, 1] *= 1000
    tables = {
        "normal": clean,
        "10% shifted": contaminated(300, 4)[0],
        "amounts with five errors": amounts,
    }
    for name, x in tables.items():
        beside_the_release(f"`screen`, 300 × 4, {name}", SCREEN, x)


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
    run(release=release, tables=tables)
