"""Fits on a real cluster of two worker processes, on loopback."""

import os
import signal
import threading
import time

import numpy as np
import pytest
from numpy.testing import assert_array_equal

import xbacon
from samples import linear, shifted, with_gaps

distributed = pytest.importorskip("distributed")
da = pytest.importorskip("dask.array")

pytestmark = pytest.mark.xdist_group("cluster")


@pytest.fixture(scope="module")
def cluster():
    options = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "silence_logs": 60}
    with distributed.LocalCluster(n_workers=2, threads_per_worker=1, **options) as cluster:
        yield cluster


@pytest.fixture
def client(cluster):
    with distributed.Client(cluster) as client:
        client.wait_for_workers(2)
        yield client


def spread(x):
    return da.from_array(x, len(x) // 4).persist()


def our_tasks(client):
    """The number of our tasks that the scheduler holds, once it has had time to drop them."""
    for _ in range(200):
        if not (
            count := sum("xbacon" in str(key) for key in client.cluster.scheduler.tasks.copy())
        ):
            break
        time.sleep(0.05)
    return count


def test_every_method(client):
    (x, y), w = linear(10_000, 1), np.arange(10_000) % 5
    gappy, options = with_gaps(shifted(10_000, 2), 0.02), {"weights": w, "missing": "em"}
    fit, expected = xbacon.bacon(spread(gappy), **options), xbacon.bacon(gappy, **options)
    assert len(distributed.futures_of(fit.distances)) == 4
    assert_array_equal(fit.outliers.compute(), expected.outliers)
    assert_array_equal(fit.model.flag(spread(gappy)).compute(), expected.model.flag(gappy))
    assert fit.summary() == expected.summary()
    reg = xbacon.bacon_regression(spread(x), spread(y))
    assert_array_equal(reg.outliers.compute(), xbacon.bacon_regression(x, y).outliers)


def test_bad_input_in_a_chunk(client):
    x = shifted()
    x[876, 1] = np.nan
    with pytest.raises(xbacon.InputError, match="row 876, column 1"):
        xbacon.bacon(spread(x))


def test_an_interrupt_leaves_no_future(client, interruptible):
    def slow(block):
        time.sleep(0.1)
        return block

    x = shifted(4000)
    main = threading.main_thread().ident
    timer = threading.Timer(1, signal.pthread_kill, (main, signal.SIGINT))
    chunked = da.from_array(x, (10, -1)).map_blocks(slow, meta=x[:0])
    with pytest.raises(KeyboardInterrupt) as held:  # the traceback keeps every local alive
        timer.start()
        xbacon.bacon(chunked)
    assert our_tasks(client) == 0 and held.traceback


def test_a_killed_worker_changes_nothing(client, rng):
    x, rounds = rng.standard_t(4, (20_000, 3)), []
    victim = next(iter(client.run(os.getpid).values()))

    def kill_in_round_two(latest):
        rounds.append(latest)
        if len(rounds) == 2:
            os.kill(victim, signal.SIGKILL)

    chunked = spread(x)
    undisturbed = xbacon.bacon(chunked)
    fit = xbacon.bacon(chunked, progress=kill_in_round_two)
    assert len(rounds) > 3 and victim not in client.run(os.getpid).values()
    assert_array_equal(fit.distances.compute(), undisturbed.distances.compute())
    assert_array_equal(fit.outliers.compute(), xbacon.bacon(x).outliers)


def test_a_long_fit_shows_a_bar(client, monkeypatch, capsys):
    monkeypatch.setattr("xbacon._progress._QUIET_SECONDS", 0)
    xbacon.bacon(spread(shifted()), progress=True)
    shown = capsys.readouterr().err
    assert "% of a pass" in shown and "round 1" in shown
