"""Dask arrays and frames on the default scheduler: the answer is that of the table in memory."""

import signal
import threading
import time

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import xbacon
from libraries import opened, plain
from samples import awkward, linear, shifted, with_gaps

dask = pytest.importorskip("dask")
da = pytest.importorskip("dask.array")

CUTS = {
    "even": lambda x: da.from_array(x, (len(x) // 3, -1)),
    "one": lambda x: da.from_array(x, -1),
    "uneven and empty": lambda x: da.from_array(x, ((0, 1, 0, len(x) - 51, 50, 0), -1)),
    "across columns": lambda x: da.from_array(x, (len(x) // 2, 3)),
    "unknown": lambda x: (lambda y: y[~(y[:, 0] == -77)])(
        da.from_array(np.insert(x, [0, 9, 9], -77, axis=0), (len(x) // 3, 2))
    ),
}


def assert_same(fit, expected):
    assert isinstance(fit.outliers, da.Array) and isinstance(fit.distances, da.Array)
    assert_array_equal(plain(fit.outliers), expected.outliers)
    assert_array_equal(plain(fit.subset), expected.subset)
    assert_allclose(plain(fit.distances), expected.distances, 1e-7)
    assert_allclose(fit.center, expected.center, 1e-9, 1e-12)
    assert [size for size, _ in fit.history] == [size for size, _ in expected.history]


@pytest.mark.parametrize("cut", CUTS)
@pytest.mark.parametrize("n", [300, 20_000])
def test_any_chunks(cut, n):
    x = shifted(n)
    chunked, expected = CUTS[cut](x), xbacon.bacon(x)
    before = chunked.chunks
    fit = xbacon.bacon(chunked)
    assert_same(fit, expected)
    assert fit.summary() == expected.summary() and chunked.chunks is before
    assert_array_equal(plain(fit.model.flag(chunked)), expected.outliers)
    assert_allclose(plain(fit.model.explain(chunked)), expected.model.explain(x), 1e-6, 1e-9)
    assert_allclose(plain(fit.projection().values), expected.projection().values, 1e-6, 1e-9)


@pytest.mark.parametrize("seed", range(6))
def test_awkward_tables(seed):
    x, weights = awkward(seed)
    chunked = None if weights is None else da.from_array(weights, 997)
    assert_same(xbacon.bacon(CUTS["even"](x), weights=chunked), xbacon.bacon(x, weights=weights))


@pytest.mark.parametrize("missing", ["drop", "em"])
def test_gaps_and_zero_weights(missing):
    x, w = with_gaps(shifted(10_000), 0.1), np.arange(10_000) % 4
    expected = xbacon.bacon(x, weights=w, missing=missing)
    assert_same(xbacon.bacon(CUTS["uneven and empty"](x), weights=w, missing=missing), expected)
    masked = da.from_array(np.ma.masked_invalid(x), (4000, -1), asarray=False)
    assert_same(xbacon.bacon(masked, weights=da.from_array(w, 900), missing=missing), expected)


def test_singular_data_give_only_their_own_warning():
    x = np.column_stack([shifted(), np.full(1000, 3.0)])
    x[500, 0] = -1e300
    with pytest.warns(xbacon.DegenerateDataWarning, match="column 4 is constant") as caught:
        assert_same(xbacon.bacon(CUTS["even"](x)), xbacon.bacon(x))
    assert len(caught) == 2


def test_imputation():
    x = with_gaps(shifted(3000), 0.2)
    filled = xbacon.impute_em(CUTS["uneven and empty"](x))
    assert_allclose(filled.values.compute(), xbacon.impute_em(x).values, 1e-7, 1e-9)


def test_quantiles_are_exact(rng):
    x, w = rng.standard_t(2, (700_000, 2)), rng.integers(0, 5, 700_000)
    x[:, 1] = np.sort(x[:, 1]).round(1)
    chunked, q = da.from_array(x, (200_000, -1)), [0, 0.3, 1]
    assert_array_equal(xbacon.weighted_median(chunked), np.median(x, axis=0))
    found = xbacon.weighted_quantile(chunked, q, weights=w)
    assert_array_equal(found, xbacon.weighted_quantile(x, q, weights=w))


def test_regression():
    x, y = linear(12_000)
    chunked, expected = CUTS["uneven and empty"](x), xbacon.bacon_regression(x, y)
    reg = xbacon.bacon_regression(chunked, da.from_array(y, 5000))
    assert_array_equal(reg.outliers.compute(), expected.outliers)
    assert_allclose(reg.coefficients, expected.coefficients, 1e-10)
    assert_allclose(reg.residuals.compute(), expected.residuals, atol=1e-9)
    assert_allclose(
        reg.predict_interval(chunked).compute(), expected.predict_interval(x), atol=1e-9
    )
    assert_array_equal(reg.flag(chunked, y).compute(), expected.flag(x, y))
    assert "Nominated rows" in reg.summary()


def test_columns_in_dask_beside_a_table_in_memory():
    (x, y), w = linear(500), 1 + np.arange(500) % 3
    reg = xbacon.bacon_regression(x, da.from_array(y, 99), weights=da.from_array(w, 7))
    assert_array_equal(reg.coefficients, xbacon.bacon_regression(x, y, weights=w).coefficients)


@pytest.mark.parametrize("method", [xbacon.peirce, xbacon.extreme_values, xbacon.qq_outliers])
@pytest.mark.filterwarnings("ignore:.*hide each other")
def test_one_variable_methods_gather(method):
    y = np.exp(shifted(500, share=0.01)[:, 0])
    assert_array_equal(method(da.from_array(y, 99)).outliers, method(y).outliers)


def test_scoring_is_lazy():
    def explode(block):
        raise AssertionError("computed")

    x, y = linear(200)
    model, reg = xbacon.bacon(x).model, xbacon.bacon_regression(x, y)
    bomb = da.from_array(x, (50, -1)).map_blocks(explode, meta=x[:0])
    results = [f(b) for f in (model.score, model.flag, reg.predict) for b in (bomb, bomb[y > 0])]
    results += [model.flag(bomb[bomb[:, 0] > 0]), reg.flag(bomb, y)]
    for result in results:
        with pytest.raises(AssertionError, match="computed"):
            result.compute()


def test_the_graph_does_not_grow(rng):
    sizes, by_round = [], []

    def counting(graph, keys, **options):
        sizes.append(len(graph))
        return dask.get(graph, keys, **options)

    def note(_):
        by_round.append(max(sizes))
        sizes.clear()

    with dask.config.set(scheduler=counting):
        xbacon.bacon(da.from_array(rng.standard_t(4, (40_000, 3)), (5000, -1)), progress=note)
    # At most, each of 8 chunks has its rows, two masks and a task; and one task adds them up.
    assert len(by_round) > 6 and max(by_round) <= 8 * 4 + 1


def test_errors_give_the_row_in_the_whole_table():
    x, w = shifted(1000), np.ones(1000)
    w[612] = -1
    with pytest.raises(xbacon.InputError, match="row 612 has -1"):
        xbacon.bacon(CUTS["even"](x), weights=w)
    with pytest.raises(xbacon.InputError, match="weights has 999 values"):
        xbacon.bacon(CUTS["unknown"](x), weights=w[1:])
    x[777, 2] = np.inf
    for cut in CUTS.values():
        with pytest.raises(xbacon.InputError, match="row 777, column 2"):
            xbacon.bacon(cut(x))
    with pytest.raises(xbacon.InputError, match="no rows"):
        xbacon.bacon(CUTS["even"](x)[np.zeros(1000, bool)])
    with pytest.raises(xbacon.InputError, match="complex"):
        xbacon.bacon(da.ones((50, 2), dtype=complex))


def test_an_interrupt_leaves_no_thread(interruptible):
    started, threads = [], set(threading.enumerate())

    def slow(block):
        started.append(None)
        if len(started) == 3:
            signal.pthread_kill(threading.main_thread().ident, signal.SIGINT)
        time.sleep(0.05)
        return block

    x = shifted(2000)
    with xbacon.config(threads=1), pytest.raises(KeyboardInterrupt):
        xbacon.bacon(da.from_array(x, (10, -1)).map_blocks(slow, meta=x[:0]))
    assert len(started) < 50 and set(threading.enumerate()) <= threads


def test_a_long_fit_shows_a_bar(monkeypatch, capsys):
    monkeypatch.setattr("xbacon._progress._QUIET_SECONDS", 0)
    xbacon.bacon(CUTS["even"](shifted()), progress=True)
    shown = capsys.readouterr().err
    assert "% of a pass" in shown and "round 1" in shown


def test_a_frame_from_parquet(tmp_path):
    dd, pd = pytest.importorskip("dask.dataframe"), pytest.importorskip("pandas")
    frame = pd.DataFrame(shifted(900, 3), columns=["a", "b", "c"]).assign(w=np.arange(900) % 3 + 1)
    frame["c"] = (10 * frame["c"]).round().astype("Int64").mask(frame.index % 50 == 7)
    dd.from_pandas(frame.assign(town=["Hay"] * 300 + ["Ely"] * 600), npartitions=4).to_parquet(
        tmp_path
    )
    stored = dd.read_parquet(tmp_path)
    stored = stored[stored["town"] == "Ely"]  # leaves a partition empty
    expected = xbacon.bacon(frame[300:], weights="w", missing="em")
    fit = xbacon.bacon(stored.drop(columns="town"), weights="w", missing="em")
    assert_allclose(fit.distances.compute(), expected.distances)
    pd.testing.assert_series_equal(fit.center, expected.center)
    assert_array_equal(stored.assign(o=fit.outliers).compute()["o"], expected.outliers)
    reordered = stored[["town", "c", "b", "a"]]
    assert_allclose(fit.model.score(reordered).compute(), expected.distances)
    assert xbacon.weighted_median(stored["a"]) == frame["a"][300:].median()
    with pytest.raises(xbacon.InputError, match="column 'town'"):
        xbacon.bacon(stored)
    with pytest.raises(xbacon.InputError, match="row 7, column 'c'"):
        xbacon.bacon(stored[["a", "c"]])
    with pytest.raises(xbacon.InputError, match="data frame in memory"):
        xbacon.bacon_formula("a ~ b", stored)


@pytest.mark.gpu
def test_cupy_chunks():
    with opened("cupy"):
        import cupy

    def on_gpu(values):
        return da.from_array(values, 7000).map_blocks(cupy.asarray, meta=cupy.asarray(values[:0]))

    def from_gpu(array):
        chunks = dask.compute(*array.to_delayed().flat)
        assert all(isinstance(chunk, cupy.ndarray) for chunk in chunks)
        return np.concatenate([chunk.get() for chunk in chunks])

    (x, y), w = linear(20_000), np.arange(20_000) % 5
    x[:900] += 9
    for data, missing in ((x, "raise"), (with_gaps(x, 0.05), "em")):
        fit = xbacon.bacon(on_gpu(data), weights=w, missing=missing)
        expected = xbacon.bacon(data, weights=w, missing=missing)
        assert_array_equal(from_gpu(fit.outliers), expected.outliers)
        assert_array_equal(from_gpu(fit.model.flag(on_gpu(data))), expected.model.flag(data))
        assert fit.summary() == expected.summary()
    reg = xbacon.bacon_regression(on_gpu(x), y)
    assert_array_equal(from_gpu(reg.outliers), xbacon.bacon_regression(x, y).outliers)
