"""The error of the coefficients under contamination, and the level of the tests under weights."""

import warnings

import numpy as np
import statsmodels.api as sm
from sklearn.linear_model import RANSACRegressor

import xbacon
from common import heading, row, run

N, SAMPLES = 500, 20


def ransac(x, y):
    model = RANSACRegressor(random_state=0).fit(x, y).estimator_
    return np.append(model.intercept_, model.coef_)


METHODS = {
    "xbacon": lambda x, y: xbacon.bacon_regression(x, y).coefficients,
    "published search": lambda x, y: xbacon.bacon_regression(x, y, search="published").coefficients,
    "RLM": lambda x, y: sm.RLM(y, sm.add_constant(x), sm.robust.norms.TukeyBiweight()).fit().params,
    "RANSAC": ransac,
    "least squares": lambda x, y: np.linalg.lstsq(sm.add_constant(x), y)[0],
}


def sample(rng, share, leverage, sparse):
    """All four coefficients are 1. The bad rows are moved along x0, and 12σ off the plane."""
    x, bad = rng.standard_normal((N, 3)), rng.permutation(N) < share * N
    if sparse:
        x[:, 2] = rng.uniform(1, 8, N) * (rng.random(N) < 0.08)
    x[bad, 0] += leverage
    return x, 1 + x.sum(axis=1) + rng.standard_normal(N) + 12 * bad


def errors():
    title = f"Root mean square error of the coefficients, over {SAMPLES} samples of {N} × 3"
    heading(title, "bad rows", "their share", *METHODS)
    rng = np.random.default_rng(0)
    designs = {
        "no leverage": (0, False),
        "x moved by 3": (3, False),
        "x moved by 10": (10, False),
        "a regressor is 0 in 92%": (0, True),
        "that, and x moved by 3": (3, True),
    }
    for name, design in designs.items():
        for share in (0, 0.1, 0.2, 0.3, 0.4)[bool(design[0]) :]:
            data = [sample(rng, share, *design) for _ in range(SAMPLES)]
            found = np.array([[method(*pair) for pair in data] for method in METHODS.values()])
            rms = np.sqrt(((found - 1) ** 2).mean(axis=(1, 2)))
            row(name, f"{share:.0%}", *(f"{value:.2f}" for value in rms))


def coverage():
    heading(
        "Share of 1,000 95% intervals that hold the slope", "weights", "50 rows", "200", "2,000"
    )
    rng = np.random.default_rng(0)
    kinds = {
        "all 1,000": lambda n: np.full(n, 1000.0),
        "uniform, 50 to 500": lambda n: rng.uniform(50, 500, n),
        "lognormal, σ = 1": lambda n: rng.lognormal(4, 1, n),
    }

    def covers(w):
        reg = xbacon.bacon_regression(
            *np.split(rng.standard_normal((len(w), 3)), [2], 1), weights=w
        )
        return reg.p_values[1] >= 0.05

    for name, draw in kinds.items():
        shares = (np.mean([covers(draw(n)) for _ in range(1000)]) for n in (50, 200, 2000))
        row(name, *(f"{share:.3f}" for share in shares))


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    run(errors=errors, coverage=coverage)
