"""Tables on disk and on a Dask cluster. It writes 8 GB of scratch files, and needs Linux."""

import os
import resource
from contextlib import contextmanager

import numpy as np

import xbacon
from common import SCRATCH, contaminated, heading, peak_bytes, race, row, run, seconds
from xbacon._rows import Part

CHUNK = 1_000_000


@contextmanager
def on_disk(n, p, prepare=lambda block: block):
    """A mapped table, and the positions of its planted outliers."""
    path, planted = SCRATCH / "table.bin", []
    try:
        with path.open("wb") as file:
            for first in range(0, n, CHUNK):
                block, shifted = contaminated(min(CHUNK, n - first), p, 0.01, seed=first)
                prepare(block).tofile(file)
                planted.append(first + np.flatnonzero(shifted))
            os.fsync(file.fileno())
        yield np.memmap(path, float, "r", shape=(n, p)), np.concatenate(planted)
    finally:
        path.unlink()


@contextmanager
def capped(size):
    """Make allocation fail beyond this size. Pages of a mapped file do not count."""
    before = resource.getrlimit(resource.RLIMIT_DATA)
    resource.setrlimit(resource.RLIMIT_DATA, (size, before[1]))
    try:
        try:
            np.empty(size, np.uint8)
        except MemoryError:
            pass
        else:
            raise RuntimeError("this system does not enforce the cap")
        yield
    finally:
        resource.setrlimit(resource.RLIMIT_DATA, before)


def growth():
    columns = "size", "time", "over the last", "peak allocated", "planted found", "false alarms"
    heading("A mapped file of 10 columns, under a cap of 2 GB", "rows", *columns)
    last = 0
    for n in (1_000_000, 10_000_000, 100_000_000):
        with on_disk(n, 10) as (x, planted), capped(2 * 10**9):
            (took,), _ = race(lambda: xbacon.bacon(x).n_iter, rounds=3)
            peak = peak_bytes(lambda: xbacon.bacon(x))
            fit = xbacon.bacon(x)
            found = int(fit.outliers[planted].sum())
            cells = (
                f"{x.nbytes / 1e9:g} GB",
                seconds(took),
                f"{took / last:.1f}" if last else "",
                f"{peak / 1e6:,.0f} MB",
            )
            row(f"{n:,}", *cells, f"{found:,} of {len(planted):,}", fit.n_outliers - found)
            del fit
            last = took


def passes():
    def with_gaps(block):
        return np.where(np.random.default_rng(0).random(block.shape) < 0.05, np.nan, block)

    def measure(name, x, job):
        read, counts = Part.read, []

        def counting(part, rows):
            block = read(part, rows)
            counts.append(len(block) * np.may_share_memory(part.x, x))
            return block

        Part.read = counting
        try:
            with xbacon.config(compiled=False):  # the kernels read the same rows, but unseen
                job()
        finally:
            Part.read = read
        row(name, f"{sum(counts) / len(x):.1f}", f"{peak_bytes(job) / x.nbytes:.0%}")

    n = 2_000_000
    heading(f"A mapped file of {n:,} × 20", "job", "passes over the file", "peak allocated / size")
    with on_disk(n, 20) as (x, _):
        rng, model = np.random.default_rng(1), xbacon.bacon(x).model
        w, y = rng.uniform(1, 9, n), x[:, 0] + rng.standard_normal(n)
        measure("bacon", x, lambda: xbacon.bacon(x))
        measure("bacon, weighted", x, lambda: xbacon.bacon(x, weights=w))
        measure("bacon_regression", x, lambda: xbacon.bacon_regression(x, y))
        measure("weighted_median", x, lambda: xbacon.weighted_median(x, weights=w))
        measure("model.flag", x, lambda: model.flag(x))
    with on_disk(n, 20, with_gaps) as (x, _):
        measure('bacon, missing="em"', x, lambda: xbacon.bacon(x, missing="em"))
        measure("impute_em", x, lambda: xbacon.impute_em(x))


def cluster():
    import dask
    import dask.array as da
    from distributed import Client, Future, LocalCluster, wait
    from distributed.protocol import pickle

    def block(seed):
        return contaminated(2 * CHUNK, 10, seed=seed)[0]

    pieces = [da.from_delayed(dask.delayed(block)(i), (2 * CHUNK, 10), float) for i in range(10)]
    whole = np.concatenate([block(i) for i in range(10)])
    options = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "memory_limit": None}
    with (
        LocalCluster(n_workers=2, threads_per_worker=1, **options) as workers,
        Client(workers) as client,
    ):
        x = da.concatenate(pieces).persist()
        wait(x)
        held = sorted(map(len, client.has_what().values()))
        (theirs, ours), fits = race(lambda: xbacon.bacon(x), lambda: xbacon.bacon(whole), rounds=3)
        assert (fits[0].outliers.compute() == fits[1].outliers).all()
        print(f"\n20,000,000 × 10: {seconds(theirs)} on two workers that hold {held} chunks,")
        print(f"{seconds(ours)} on two threads in memory, a ratio of {theirs / ours:.2f}.")

        result, received = Future.result, [0]

        def counting(future):
            value = result(future)
            received[-1] += len(pickle.dumps(value))
            return value

        Future.result = counting
        try:
            xbacon.bacon(x, progress=lambda _: received.append(0))
        finally:
            Future.result = result
        print(
            f"Bytes of results to the client, in the start with round 1, then by round: {received}"
        )


if __name__ == "__main__":
    SCRATCH.mkdir(exist_ok=True)
    run(passes=passes, growth=growth, cluster=cluster)
