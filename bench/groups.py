"""Fits by group, beside a loop over oneDAL."""

import warnings

import numpy as np

import xbacon
from common import (
    SCRATCH,
    THREADS,
    Timed,
    contaminated,
    heading,
    peak_bytes,
    race,
    row,
    run,
    seconds,
)
from onedal import OneDAL

SHAPES = [(2000, 300, 4), (500, 1000, 10), (5000, 60, 5)]


def table(sizes, p=5):
    rng = np.random.default_rng(0)
    keys = rng.permutation(np.repeat(np.arange(len(sizes)), sizes))
    x = rng.standard_normal((len(keys), p)) + rng.normal(0, 5, (len(sizes), p))[keys]
    x[rng.random(len(keys)) < 0.05] += 10
    return x, keys


def loop():
    heading(
        "A tenth shifted", "groups × rows × columns", "`by=`", "oneDAL's loop", "ratio", "flags"
    )
    with OneDAL(SCRATCH, THREADS) as onedal:
        for count, n, p in SHAPES:
            x, keys = contaminated(count * n, p)[0], np.arange(count * n) // n
            onedal.load(x.reshape(count, n, p))
            (ours, theirs), flags = race(
                lambda x=x, keys=keys: xbacon.bacon(x, by=keys).outliers,
                Timed(lambda n=n: onedal.fit(alpha=0.05 / n)),
            )
            differ = f"{(flags[0] != flags[1]).sum()} differ"
            row(
                f"{count:,} × {n:,} × {p}",
                *map(seconds, (ours, theirs)),
                f"{theirs / ours:.2f}",
                differ,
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
