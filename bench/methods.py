"""Regression, missing values and the one-variable methods, each beside a yardstick."""

import numpy as np

import xbacon
from common import contaminated, heading, race, row, run, seconds

COLUMNS = "job", "time", "yardstick", "its time", "ratio"


def compare(job, yardstick, ours, theirs, rounds=5):
    (a, b), (result, _) = race(ours, theirs, rounds=rounds)
    row(job, seconds(a), yardstick, seconds(b), f"{a / b:.1f}")
    return result


def regression():
    heading("Regression with 10% outliers", *COLUMNS)
    for n, p in [(1_000_000, 10), (100_000, 50)]:
        x, rng = contaminated(n, p, 0)[0], np.random.default_rng(1)
        planted = rng.random(n) < 0.1
        y = 1 + x @ rng.standard_normal(p) + rng.standard_normal(n) + 15 * planted
        fits = (lambda x=x, y=y, f=f: f(x, y) for f in (xbacon.bacon_regression, np.linalg.lstsq))
        assert compare(f"{n:,} × {p}", "numpy.linalg.lstsq", *fits).outliers[planted].all()


def gaps():
    heading('missing="em" with 10% of cells missing', *COLUMNS)
    for n, p in [(200_000, 10), (200_000, 30)]:
        x, planted = contaminated(n, p)
        gappy = np.where(np.random.default_rng(1).random(x.shape) < 0.1, np.nan, x)
        fits = (lambda data=data: xbacon.bacon(data, missing="em") for data in (gappy, x))
        assert compare(f"{n:,} × {p}", "the complete fit", *fits).outliers[planted].all()


def one_variable():
    heading("10,000,000 values", *COLUMNS)
    rng = np.random.default_rng(0)
    y = rng.standard_normal(10_000_000)
    skewed = np.exp(y)
    compare(
        "extreme_values",
        "numpy.sort",
        lambda: xbacon.extreme_values(skewed),
        lambda: np.sort(skewed),
    )
    planted = rng.random(len(y)) < 0.01
    y[planted] += rng.uniform(50, 100, planted.sum())
    result = compare("peirce, 1% outliers", "numpy.argsort", lambda: xbacon.peirce(y), y.argsort)
    assert result.outliers[planted].all()


def kernels():
    def without(job):
        with xbacon.config(compiled=False):
            return job()

    heading("What the compiled kernels gain", "job", "times as fast")
    x, rng = contaminated(1_000_000, 10)[0], np.random.default_rng(1)
    few, keys = x[:200_000], rng.integers(2000, size=200_000)
    gappy = np.where(rng.random(few.shape) < 0.1, np.nan, few)
    jobs = {
        "`bacon`, 1,000,000 × 10": lambda: xbacon.bacon(x),
        "`screen`, 1,000,000 × 10": lambda: xbacon.screen(x),
        "regression, 1,000,000 × 9": lambda: xbacon.bacon_regression(x[:, 1:], x[:, 0]),
        '`missing="em"`, 200,000 × 10': lambda: xbacon.bacon(gappy, missing="em"),
        "`bacon`, 200,000 × 10 in 2,000 groups": lambda: xbacon.bacon(few, by=keys),
        "`screen`, the same groups": lambda: xbacon.screen(few, by=keys),
    }
    for name, job in jobs.items():
        (a, b), results = race(job, lambda job=job: without(job))
        assert np.array_equal(*(result.outliers for result in results))
        row(name, f"{b / a:.2f}")


if __name__ == "__main__":
    run(regression=regression, gaps=gaps, one_variable=one_variable, kernels=kernels)
