"""Fits by group, beside a loop over the first release's `bacon`. It needs the git history."""

import pickle
import subprocess
import sys
import warnings

import numpy as np

import xbacon
from common import Timed, heading, peak_bytes, race, released, row, run, seconds

RELEASE = "5b4d48c"
LOOP = """
import pickle, sys, time, warnings, xbacon
warnings.simplefilter("ignore")
x, keys = pickle.load(sys.stdin.buffer)
began, order, flags = time.perf_counter(), keys.argsort(kind="stable"), keys < 0
edges = keys[order].searchsorted(range(keys.max() + 2))
for a, b in zip(edges, edges[1:]):
    flags[order[a:b]] = xbacon.bacon(x[order[a:b]]).outliers
pickle.dump((time.perf_counter() - began, flags), sys.stdout.buffer)
"""


def table(sizes, p=5):
    rng = np.random.default_rng(0)
    keys = rng.permutation(np.repeat(np.arange(len(sizes)), sizes))
    x = rng.standard_normal((len(keys), p)) + rng.normal(0, 5, (len(sizes), p))[keys]
    x[rng.random(len(keys)) < 0.05] += 10
    return x, keys


def released_loop(x, keys):
    command, data = [sys.executable, "-c", LOOP], pickle.dumps((x, keys))
    return pickle.loads(subprocess.check_output(command, input=data, cwd=released(RELEASE)))


def loop():
    heading("2,000 shuffled groups of 40 to 200 rows × 5", "`by=`", "the loop", "ratio", "flags")
    x, keys = table(np.random.default_rng(1).integers(40, 201, 2000))
    contestants = lambda: xbacon.bacon(x, by=keys).outliers, Timed(lambda: released_loop(x, keys))
    (ours, theirs), flags = race(*contestants, rounds=3)
    differ = int((flags[0] != flags[1]).sum())
    row(
        seconds(ours),
        seconds(theirs),
        f"{theirs / ours:.1f}",
        f"{differ} differ" if differ else "equal",
    )


def growth():
    heading(
        "Time and memory for each row",
        "groups",
        "rows",
        "`bacon`",
        "peak / data",
        "`screen`",
        "peak / data",
    )
    cases = {f"{count:,} of 40 rows": [40] * count for count in (1000, 10_000, 100_000)}
    cases["one of 1,000,000 and 10,000 of 20"] = [1_000_000] + [20] * 10_000
    for name, sizes in cases.items():
        (x, keys), cells = table(sizes), []
        for method in (xbacon.bacon, xbacon.screen):

            def fit(method=method, x=x, keys=keys):
                return method(x, by=keys)

            cells += [
                seconds(race(fit, rounds=2)[0][0] / len(x)),
                f"{peak_bytes(fit) / x.nbytes:.1f}",
            ]
        row(name, f"{len(x):,}", *cells)


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    run(loop=loop, growth=growth)
