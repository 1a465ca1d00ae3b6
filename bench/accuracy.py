"""False alarms on clean data, and agreement with the live oneDAL."""

import warnings

import numpy as np

import xbacon
from common import SCRATCH, THREADS, contaminated, heading, row, run
from onedal import OneDAL

SAMPLES = 2000


def false_alarms():
    columns, rng = [1, 2, 5, 10, 20], np.random.default_rng(0)
    title = f"Share of {SAMPLES:,} normal samples with any row nominated, at alpha = 0.05"
    heading(title, "rows", *(f"p = {p}" for p in columns))
    for n in (30, 100, 300, 1000, 10_000):
        cells = []
        for p in columns:
            fits = (xbacon.bacon(rng.standard_normal((n, p))) for _ in range(SAMPLES))
            share = np.mean([fit.n_outliers > 0 for fit in fits])
            cells.append(f"{share:.3f}" + " (warns)" * (n <= 3 * p + 1))
        row(f"{n:,}", *cells)


def drop_in():
    equal, cases = 0, 300
    with OneDAL(SCRATCH, THREADS) as peer:
        for seed in range(cases):
            rng = np.random.default_rng(seed)
            p = int(rng.integers(1, 13))
            n = int(rng.integers(12 * p + 20, 5000))  # oneDAL can crash on fewer than 5p rows
            x = contaminated(n, p, rng.choice([0, 0.1, 0.3]), seed, rng.choice([0, 4, 8]))[0]
            options = {
                "initMethod": str(rng.choice(["baconMedian", "baconMahalanobis"])),
                "alpha": float(rng.choice([0.05, 0.01, 0.05 / n])),
                "toleranceToConverge": float(rng.choice([0.005, 0.05, 1e-9])),
            }
            peer.load(x)
            ours = xbacon.compat.bacon_outlier_detection(**options).compute(x).weights.ravel() == 0
            if differ := int((ours != peer.fit(**options)[1]).sum()):
                print(f"seed {seed}, {n} × {p}, {options}: {differ} rows differ")
            equal += not differ
    print(f"\nThe drop-in gives daal4py's weights on {equal} of {cases} random inputs.")


if __name__ == "__main__":
    SCRATCH.mkdir(exist_ok=True)
    warnings.simplefilter("ignore")
    run(false_alarms=false_alarms, drop_in=drop_in)
