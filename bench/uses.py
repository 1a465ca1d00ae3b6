"""Tensors, gaps, wide screenings and weights, each beside its plain case."""

import warnings
from functools import partial

import numpy as np

import xbacon
from common import THREADS, contaminated, heading, race, row, run, seconds


def compare(job, ours, yardstick, rounds=5):
    (a, b), _ = race(ours, yardstick, rounds=rounds)
    row(job, seconds(a), seconds(b), f"{a / b:.2f}")


def with_gaps(x, share=0.3):
    return np.where(np.random.default_rng(1).random(x.shape) < share, np.nan, x)


def tensors():
    import torch

    torch.set_num_threads(THREADS)
    heading("A tensor on the CPU", "job", "time", "NumPy's", "ratio")
    for n, p in [(1_000_000, 10), (300_000, 50), (50_000, 384)]:
        tensor = torch.asarray(x := contaminated(n, p)[0])
        for job, call in (("fit", xbacon.bacon), ("score", xbacon.bacon(x).model.score)):
            compare(f"{job} {n:,} × {p}", partial(call, tensor), partial(call, x), rounds=3)

    heading("Scores of a tensor on the array API path", "columns", "time", "one `x @ w`", "ratio")
    for p in (384, 768):
        tensor = torch.asarray(x := contaminated(30_000, p)[0])
        model, w = xbacon.bacon(x).model, tensor[:p].clone()
        with xbacon.config(compiled=False):
            compare(p, partial(model.score, tensor), partial(torch.matmul, tensor, w))


def gaps():
    heading('`missing="em"`, 30% gaps', "rows × columns", "time", "the complete fit", "ratio")
    for n, p in [(5000, 60), (2000, 150)]:
        x = contaminated(n, p)[0]
        em = partial(xbacon.bacon, with_gaps(x), missing="em")
        compare(f"{n:,} × {p}", em, partial(xbacon.bacon, x), rounds=3)


def screenings():
    heading("`screen`", "job", "time", "the other's", "ratio")
    x = np.exp(5 + contaminated(2000, 300, share=0)[0] / 2).round(2)
    sums, screen = x[:, :200].copy(), partial(partial, xbacon.screen)
    sums[:, 3::4] = sums[:, ::4] + sums[:, 1::4] + sums[:, 2::4]
    compare("2,000 × 200 with 50 sums, beside none", screen(sums), screen(x[:, :200]), rounds=2)
    compare("2,000 × 300 with 30% gaps, beside none", screen(with_gaps(x)), screen(x), rounds=1)
    x = contaminated(500_000, 10)[0]
    compare("500,000 × 10, beside `bacon`", screen(x), partial(xbacon.bacon, x))


def weights():
    heading("Weights", "rows × columns", "time", "without", "ratio")
    for n, p in [(1_000_000, 10), (200_000, 50)]:
        x, w = contaminated(n, p)[0], np.random.default_rng(1).uniform(1, 3, n)
        compare(f"{n:,} × {p}", partial(xbacon.bacon, x, weights=w), partial(xbacon.bacon, x))


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    run(tensors=tensors, gaps=gaps, screenings=screenings, weights=weights)
