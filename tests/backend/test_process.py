"""xbacon leaves the process as it found it. Each case needs a process of its own to show that."""

import os
import subprocess
import sys
import textwrap

import pytest

PRELUDE = """
import os, threading, warnings
from concurrent.futures import ThreadPoolExecutor
import numpy as np, threadpoolctl, xbacon
x = np.random.default_rng(0).standard_normal((20_000, 5))
x[:50] += 9
def blas():
    return {i["num_threads"] for i in threadpoolctl.threadpool_info() if i["user_api"] == "blas"}
"""


def alone(code, prelude=PRELUDE, **environment):
    command = [sys.executable, "-c", prelude + textwrap.dedent(code)]
    limits = "KMP_", "OMP_", "MKL_", "OPENBLAS_"  # an earlier test's Dask cluster sets some
    inherited = {k: v for k, v in os.environ.items() if not k.startswith(limits)}
    done = subprocess.run(command, env=inherited | environment, capture_output=True, text=True)
    assert not done.returncode, done.stderr[-3000:]


def test_the_import_changes_nothing():
    code = """
        import os, threading, warnings, numpy as np
        def state():
            return list(warnings.filters), dict(os.environ), np.geterr(), threading.enumerate()
        before = state()
        import xbacon
        assert state() == before
        xbacon.screen(np.random.default_rng(0).standard_normal((200_000, 5)))
        assert state() == before
    """
    alone(code, prelude="")


@pytest.mark.skipif((os.cpu_count() or 1) < 2, reason="BLAS has only one thread")
def test_blas_gets_its_threads_back():
    alone("""
        import dask.array as da
        before, during = blas(), []
        assert before != {1}
        xbacon.bacon(x, progress=lambda _: during.append(blas()))
        assert during[0] == {1}
        xbacon.bacon(da.from_array(x, (2500, 5)))
        with ThreadPoolExecutor(2) as pool:
            for _ in range(30):
                list(pool.map(xbacon.bacon, [x, x]))
        assert blas() == before

        def limited():
            with threadpoolctl.threadpool_limits(1, "blas"):
                xbacon.bacon(x)
                return blas()
        assert ThreadPoolExecutor(1).submit(limited).result() == {1} and blas() == before

        if hasattr(os, "fork"):
            inside, go_on = threading.Event(), threading.Event()
            wait = lambda _: (inside.set(), go_on.wait())
            fit = ThreadPoolExecutor(1).submit(xbacon.bacon, x, progress=wait)
            inside.wait()
            if not (child := os.fork()):
                at_once, _ = blas(), xbacon.bacon(x)
                os._exit(int(not at_once == blas() == before))
            go_on.set()
            assert os.waitpid(child, 0)[1] == 0 and fit.result().n_outliers
    """)


def test_concurrent_formulas_leak_no_filter():
    alone("""
        import sys
        data = {"y": x[:300, 0], "a": x[:300, 1], "g": np.arange(300) % 3}
        def fit(_):
            return xbacon.bacon_formula("y ~ a + C(g % 2)", data).predict(data)
        fit(0)
        before = list(warnings.filters)
        sys.setswitchinterval(1e-5)
        list(ThreadPoolExecutor(4).map(fit, range(40)))
        assert warnings.filters == before
    """)


def test_a_dask_client_that_is_not_the_default():
    alone("""
        import dask, dask.array as da
        from distributed import Client, LocalCluster
        options = dict(processes=False, host="127.0.0.1", protocol="tcp", dashboard_address=None)
        with LocalCluster(n_workers=1, **options) as cluster:
            with Client(cluster, set_as_default=False) as client, dask.config.set(scheduler=client):
                fit = xbacon.bacon(da.from_array(x, (5000, 5)))
                assert (fit.outliers.compute() == xbacon.bacon(x).outliers).all()
    """)


def test_dask_query_planning():
    pytest.importorskip("dask.array._array_expr", reason="this Dask plans no queries on arrays")
    code = """
        import dask.array as da, dask.dataframe as dd, pandas as pd
        chunked = da.from_array(x, (5000, 3)) * 2
        for method in (xbacon.bacon, xbacon.screen):
            fit = method(chunked, weights=chunked[:, 0] ** 2 + 9)
            expected = method(2 * x, weights=4 * x[:, 0] ** 2 + 9)
            assert type(fit.outliers) is type(chunked) and fit.summary()
            mixed = (fit.distances + chunked[:, 0]).compute()
            assert np.allclose(mixed, expected.distances + 2 * x[:, 0])
            assert (fit.model.flag(chunked).compute() == expected.outliers).all()
        frame = dd.from_pandas(pd.DataFrame(x).add_prefix("c"), npartitions=3)
        expected = xbacon.bacon_regression(x[:, 1:], x[:, 0]).coefficients
        assert np.allclose(xbacon.bacon_regression(frame, "c0").coefficients, expected)
    """
    alone(code, DASK_ARRAY__QUERY_PLANNING="True")


def test_jax_arrays_on_a_mesh():
    pytest.importorskip("jax")
    code = """
        import jax
        mesh = jax.make_mesh((2,), ("i",))
        placed = jax.device_put(x[:400], jax.NamedSharding(mesh, jax.P("i", None)))
        for context in (np.errstate, lambda: jax.set_mesh(mesh)):
            with context():
                fit = xbacon.bacon(placed)
                assert fit.outliers.sharding.mesh == mesh and fit.outliers[:50].all()
                assert fit.summary()
                assert float((fit.model.flag(placed) * placed[:, 0]).sum()) > 400
    """
    alone(code, XLA_FLAGS="--xla_force_host_platform_device_count=2")
