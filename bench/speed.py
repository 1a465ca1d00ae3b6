"""`bacon` and its model, beside oneDAL, the plain loop and scikit-learn."""

from functools import partial
from statistics import geometric_mean

import numpy as np

import plain
import xbacon
from common import (
    SCRATCH,
    SHAPES,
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

EVERYDAY = [(300, 4), (3_000, 8), (20_000, 12)]
NEARBY = [(70_000, 13), (1_500_000, 7), (400_000, 24), (600_000, 70), (150_000, 130)]


def pair(peer, x, start="median", calls=1):
    """xbacon and oneDAL on the same work: oneDAL's alpha is for each row."""
    peer.load(x)
    options = {
        "alpha": 0.05 / len(x),
        "fptype": "float" if x.dtype == np.float32 else "double",
        "initMethod": f"bacon{start.title()}",
    }
    return lambda: xbacon.bacon(x, start=start).outliers, Timed(lambda: peer.fit(calls, **options))


def agreement(ours, theirs):
    differ = int((ours != theirs).sum())
    return f"{differ:,} differ" if differ else "equal"


def shapes():
    columns = "xbacon", "oneDAL", "plain loop", "oneDAL / xbacon", "flags"
    heading("Time, and as a multiple of one x.T @ x", "rows × columns", *columns)
    found = {}
    with OneDAL(SCRATCH, THREADS) as peer:
        for n, p in SHAPES:
            x = contaminated(n, p)[0]
            (*times, unit), flags = race(*pair(peer, x), lambda x=x: x.T @ x, rounds=7)
            loop, (theirs,) = race(lambda x=x: plain.outliers(x), rounds=2)
            found[f"{n:,} × {p}"] = times = times + loop
            cells = (f"{seconds(t)} ({t / unit:.0f})" for t in times)
            same = agreement(np.tile(flags[0], 2), np.append(flags[1], theirs))
            row(f"{n:,} × {p}", *cells, f"{times[1] / times[0]:.2f}", same)
            assert same == "equal"
    print(f"\nGeometric mean: {geometric_mean(b / a for a, b, _ in found.values()):.2f}")
    chart(found)


def chart(found):
    import matplotlib.pyplot as plt

    figure, ax = plt.subplots(figsize=(7, 3), layout="constrained")
    times, places = np.array(list(found.values())), np.arange(len(found))
    styles = {"xbacon": "#c9451b", "oneDAL": "#3b75af", "plain NumPy loop": "#aaaaaa"}
    for j, (name, colour) in enumerate(styles.items()):
        bars = ax.bar(places + 0.28 * (j - 1), times[:, 1] / times[:, j], 0.27, color=colour)
        bars.set_label(name)
        ax.bar_label(bars, list(map(seconds, times[:, j])), fontsize=7)
    ax.set(xticks=places, xticklabels=found, ylabel="speed, with oneDAL at 1")
    ax.margins(y=0.1)
    figure.legend(loc="outside upper center", ncols=3, frameon=False)
    figure.savefig(SCRATCH / "speed.png", dpi=100)


def versus(peer, name, x, **options):
    (ours, theirs), flags = race(*pair(peer, x, **options))
    row(name, seconds(ours), seconds(theirs), f"{theirs / ours:.2f}", agreement(*flags))
    return theirs / ours


def nearby():
    heading("Other shapes", "rows × columns", "xbacon", "oneDAL", "oneDAL / xbacon", "flags")
    with OneDAL(SCRATCH, THREADS) as peer:
        ratios = [versus(peer, f"{n:,} × {p}", contaminated(n, p, seed=1)[0]) for n, p in NEARBY]
    print(f"\nGeometric mean: {geometric_mean(ratios):.2f}")


def everyday():
    """Small tables are fitted in loops, so each side is also timed over many calls in a row."""
    columns = "xbacon", "oneDAL", "oneDAL / xbacon", "in a single call", "flags"
    heading("Everyday sizes, in a loop", "rows × columns", *columns)
    with OneDAL(SCRATCH, THREADS) as peer:
        for n, p in EVERYDAY:
            x = contaminated(n, p)[0]
            (ours, theirs), flags = race(*pair(peer, x, calls=20), rounds=200, calls=20)
            once, _ = race(*pair(peer, x), rounds=15)
            ratios = f"{theirs / ours:.2f}", f"{once[1] / once[0]:.2f}"
            row(f"{n:,} × {p}", seconds(ours), seconds(theirs), *ratios, agreement(*flags))


def cliffs():
    with OneDAL(SCRATCH, THREADS) as peer:
        for n, p in [(1_000_000, 10), (200_000, 50)]:
            heading(f"{n:,} × {p}", "data", "xbacon", "oneDAL", "oneDAL / xbacon", "flags")
            x = contaminated(n, p)[0]
            versus(peer, "as above", x)
            versus(peer, "Fortran order", np.asfortranarray(x))
            versus(peer, "float32", x.astype(np.float32))
            versus(peer, "Mahalanobis start", x, start="mahalanobis")
            versus(peer, "no outliers", contaminated(n, p, 0)[0])
            versus(peer, "35% outliers", contaminated(n, p, 0.35)[0])
            versus(peer, "Student's t, 4 d.f.", contaminated(n, p, dof=4)[0])
            versus(peer, "sorted rows", x[x[:, 0].argsort()])
            versus(peer, "rounded to halves", (2 * x).round() / 2)
            versus(peer, "rounded to integers", x.round())
            w = np.random.default_rng(0).uniform(1, 9, n)
            times, _ = race(
                lambda x=x: xbacon.bacon(x), lambda x=x, w=w: xbacon.bacon(x, weights=w)
            )
            print(f"\nWeights cost {times[1] / times[0]:.2f} times.")


def integers():
    heading("Rounded to integers", "rows × columns", "time", "over that of plain data", "rounds")
    for n, p in [*EVERYDAY, (100_000, 5), (1_000_000, 5), (1_000_000, 10), (200_000, 50)]:
        x = contaminated(n, p)[0]
        fits = (partial(xbacon.bacon, table) for table in (x.round(), x))
        (rounded, usual), (fit, _) = race(*fits, rounds=15)
        row(f"{n:,} × {p}", seconds(rounded), f"{rounded / usual:.2f}", fit.n_iter)


def small():
    from sklearn.covariance import EmpiricalCovariance

    def compare(job, other, *contestants, **options):
        (ours, theirs), results = race(*contestants, **options)
        assert np.allclose(*results)
        row(job, seconds(ours), other, seconds(theirs), f"{ours / theirs:.2f}")

    heading("Small data and scoring", "job", "xbacon", "beside", "its time", "ratio")
    x = contaminated(1000, 5)[0]
    fits = lambda: xbacon.bacon(x).outliers, lambda: plain.outliers(x)
    compare("fit 1,000 × 5", "the plain loop", *fits, rounds=30, calls=20)

    model, one = xbacon.bacon(x).model, x[:1]
    center, precision = model.center, np.linalg.inv(model.covariance)

    def bare():
        z = one - center
        return np.sqrt(((z @ precision) * z).sum(axis=1))

    compare("score one row", "bare NumPy", lambda: model.score(one), bare, rounds=30, calls=500)

    big = contaminated(1_000_000, 10)[0]
    fit, theirs = xbacon.bacon(big), EmpiricalCovariance()
    theirs.location_, theirs.precision_ = fit.center, np.linalg.inv(fit.covariance)
    scores = lambda: fit.model.score(big) ** 2, lambda: theirs.mahalanobis(big)
    compare("score 1,000,000 × 10", "scikit-learn's mahalanobis", *scores)


def memory():
    x = contaminated(1_000_000, 50)[0]
    print(f"\nExtra memory at 1,000,000 × 50: {peak_bytes(lambda: xbacon.bacon(x)) / x.nbytes:.1%}")


if __name__ == "__main__":
    SCRATCH.mkdir(exist_ok=True)
    run(
        shapes=shapes,
        nearby=nearby,
        everyday=everyday,
        cliffs=cliffs,
        integers=integers,
        small=small,
        memory=memory,
    )
