"""What must hold on any data."""

import os
import threading
import tracemalloc
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from threadpoolctl import threadpool_info, threadpool_limits

import textbook
import xbacon
from libraries import plain
from samples import awkward, shifted, with_gaps
from xbacon._config import thread_count


@pytest.mark.parametrize("start", ["median", "mahalanobis"])
@pytest.mark.parametrize("seed", range(40))
def test_the_tuned_path_gives_the_textbook_result(seed, start):
    x, weights = awkward(seed)
    with xbacon.config(block_bytes=1 << 14 if seed % 2 else None):
        fit = xbacon.bacon(x, weights=weights, start=start)
    outliers, distances = textbook.bacon(x, weights, start=start)
    assert_array_equal(fit.outliers, outliers)
    assert_allclose(fit.distances, distances, rtol=1e-6, atol=1e-8)


@pytest.mark.parametrize("shape", [(150_000, 6), (20_000, 40), (6000, 120)])
@pytest.mark.parametrize("order", "CF")
def test_so_it_does_on_larger_tables(shape, order, rng):
    x = np.asarray(rng.permutation(shifted(*shape, by=4.0)), order=order)
    fit, (outliers, distances) = xbacon.bacon(x), textbook.bacon(x)
    assert_array_equal(fit.outliers, outliers)
    assert_allclose(fit.distances, distances, rtol=1e-8)


@pytest.mark.parametrize("gaps", [0, 0.1])
def test_the_thread_count_changes_no_bit(gaps, rng):
    x, weights = with_gaps(shifted(20_000, 5), gaps), rng.uniform(1, 3, 20_000)
    fits = []
    for threads in (1, 2, 7):
        with xbacon.config(threads=threads, block_bytes=1 << 15):
            fit = xbacon.bacon(x, weights=weights, missing="em")
        fits.append([a.tobytes() for a in (fit.distances, fit.center, fit.covariance)])
    assert fits[0] == fits[1] == fits[2]


def test_the_block_size_changes_no_flag(xp, rng):
    x, weights = rng.standard_t(4, (1000, 4)), rng.uniform(1, 3, 1000)
    with xbacon.config(block_bytes=8192):
        fit = xbacon.bacon(xp(x), weights=xp(weights))
    assert_array_equal(plain(fit.outliers), textbook.bacon(x, weights)[0])


@pytest.mark.parametrize("block_bytes", [1, 100, 5000, 1 << 30])
def test_nor_does_an_extreme_one(block_bytes):
    x = shifted(150, 3, by=4.0)
    with xbacon.config(block_bytes=block_bytes):
        assert_array_equal(xbacon.bacon(x).outliers, textbook.bacon(x)[0])


@pytest.mark.parametrize("seed", range(12))
def test_row_order_shift_and_scale_change_no_flag(seed, rng):
    x, _ = awkward(seed)
    flags, order = xbacon.bacon(x).outliers, rng.permutation(len(x))
    assert_array_equal(xbacon.bacon(x[order]).outliers, flags[order])
    assert_array_equal(xbacon.bacon(x + rng.normal(0, 1e3, x.shape[1])).outliers, flags)
    assert_array_equal(xbacon.bacon(x * -(10 ** rng.uniform(-9, 9))).outliers, flags)


@pytest.mark.parametrize("seed", range(12))
def test_the_mahalanobis_start_is_affine_equivariant(seed, rng):
    x, weights = awkward(seed)
    p = x.shape[1]
    a, b = rng.standard_normal((p, p)), rng.normal(0, 100, p)
    fit, moved = (xbacon.bacon(z, weights=weights, start="mahalanobis") for z in (x, x @ a + b))
    assert_array_equal(moved.outliers, fit.outliers)
    assert_allclose(moved.distances, fit.distances, rtol=1e-6)
    assert_allclose(moved.center, fit.center @ a + b, rtol=1e-8)


def test_ties_in_the_start_go_to_the_lower_row(xp):
    x = np.random.default_rng(5).integers(-6, 7, (1000, 4)).astype(float)
    with xbacon.config(block_bytes=8192), pytest.warns(xbacon.ConvergenceWarning):
        fit = xbacon.bacon(xp(x), max_iter=1)
    first = np.argsort(((x - np.median(x, axis=0)) ** 2).sum(axis=1), kind="stable")[:16]
    assert_allclose(plain(fit.center), x[first].mean(axis=0), atol=1e-6)


@pytest.mark.parametrize(("n", "p"), [(30, 1), (100, 5), (1000, 3)])
def test_clean_samples_are_rarely_flagged(n, p, rng):
    alarms = sum(xbacon.bacon(rng.standard_normal((n, p))).n_outliers > 0 for _ in range(300))
    assert alarms <= 26  # three standard errors above 5% of 300


def test_fits_from_several_threads_agree_and_leave_blas_alone():
    x = shifted(60_000, 8)
    with threadpool_limits(2, "blas"):
        before, threads = threadpool_info(), threading.active_count()
        expected = xbacon.bacon(x).distances
        with ThreadPoolExecutor(4) as pool:
            for fit in pool.map(xbacon.bacon, [x] * 8):
                assert_array_equal(fit.distances, expected)
        assert (threadpool_info(), threading.active_count()) == (before, threads)


def test_threads_follow_affinity_then_the_environment_then_config(monkeypatch):
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: {0, 3, 5}, raising=False)
    for value, expected in [("", 3), ("2", 2), ("2,1", 2), ("64", 3), ("0", 3), ("many", 3)]:
        monkeypatch.setenv("OMP_NUM_THREADS", value)
        assert thread_count() == expected
    with xbacon.config(threads=9):
        assert thread_count() == 9
    assert thread_count() == 3


def test_float32_gives_the_flags_of_float64_far_from_zero(xp):
    x = (shifted(by=5.0) + 10_000).astype(np.float32)
    fit, exact = xbacon.bacon(xp(x)), xbacon.bacon(x.astype(float))
    assert plain(fit.distances).dtype == np.float32
    assert_array_equal(plain(fit.outliers), exact.outliers)
    assert_allclose(plain(fit.distances), exact.distances, rtol=1e-4)


def test_float32_at_ten_million_rows_with_no_float64_copy(rng):
    x = rng.standard_normal((10_000_000, 4), dtype=np.float32)
    x[::10] += 5
    x += 10_000
    tracemalloc.start()
    fit = xbacon.bacon(x)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    exact = xbacon.bacon(x.astype(float))
    assert peak < 2 * x.nbytes  # what a float64 copy alone would take
    assert_allclose(exact.distances[fit.outliers != exact.outliers], exact.cutoff, rtol=1e-5)
    assert_allclose(fit.covariance, exact.covariance, atol=1e-5)
