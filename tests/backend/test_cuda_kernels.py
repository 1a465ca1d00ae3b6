"""The CUDA kernels: compiled for real devices, and run on whichever device there is."""

import importlib
import shutil
import subprocess

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import xbacon
from libraries import opened, plain, rows
from samples import linear, messy, shifted, with_gaps
from xbacon import __main__ as command
from xbacon import _device_checks
from xbacon._backend import backend_of
from xbacon._kernels import _cuda


@pytest.fixture
def cupy():
    with opened("cupy"):
        module = importlib.import_module("cupy")
        if not getattr(module.RawKernel, "can_compile", True):
            pytest.skip("there is no C++ compiler")
        yield module


@pytest.mark.parametrize("architecture", ["sm_75", "sm_90"])
@pytest.mark.parametrize(
    "options", [("-DREAL=float", "-DCOLUMNS=10"), ("-DREAL=double", "-DCOLUMNS=70")]
)
def test_the_source_compiles_for_real_devices(architecture, options, tmp_path):
    try:
        nvrtc = importlib.import_module("cupy_backends.cuda.libs.nvrtc")
        program = nvrtc.createProgram(_cuda.source(), "cuda.cu", (), ())
    except (ImportError, RuntimeError):
        if not shutil.which("nvcc"):
            pytest.skip("there is neither NVRTC nor nvcc")
        (tmp_path / "k.cu").write_text(_cuda.source())
        subprocess.run(
            ["nvcc", "-cubin", f"-arch={architecture}", *options, "k.cu"], cwd=tmp_path, check=True
        )
        binary = (tmp_path / "k.cubin").read_bytes()
    else:
        nvrtc.compileProgram(program, [f"-arch={architecture}", "-ftz=true", *options])
        binary = nvrtc.getCUBIN(program)
    assert all(name.encode() in binary for name in _cuda._ROOMY)


@pytest.mark.parametrize("real", ["float", "double"])
@pytest.mark.parametrize("p", [10, 20, 32, 70])
def test_distances_compile_alone_and_spill_nothing(real, p):
    try:
        nvrtc = importlib.import_module("cupy_backends.cuda.libs.nvrtc")
        program = nvrtc.createProgram(_cuda.only("distances", _cuda.source()), "cuda.cu", (), ())
    except (ImportError, RuntimeError):
        pytest.skip("there is no NVRTC")
    options = "-arch=sm_80", "--ptxas-options=-v", f"-DREAL={real}", f"-DCOLUMNS={p}"
    nvrtc.compileProgram(program, list(options))
    report = nvrtc.getProgramLog(program)
    assert report.count("Compiling entry function") == 1 and " 0 bytes spill stores" in report


def test_a_kernel_fills_the_device_or_is_not_launched():
    assert _cuda.blocks_for("distances", 1 << 30, 10) == 1 << 23
    blocks = [_cuda.blocks_for("worst_cells", 10**6, p) for p in range(1, 300)]
    assert all(count == 0 or count >= 96 for count in blocks) and blocks[99] and not blocks[255]


def models(p, offset=0.0):
    x = shifted(max(500, 5 * p), p) + offset
    return [xbacon.bacon(x).model, xbacon.bacon(x, missing="drop").model, xbacon.screen(x).model]


@pytest.mark.gpu
@pytest.mark.parametrize("dtype", [np.float32, np.float64])
@pytest.mark.parametrize(("p", "offset"), [(1, 0), (4, 1e4), (32, 0), (70, 1e4)])
def test_the_kernels_equal_numpy(cupy, p, offset, dtype):
    x = with_gaps(shifted(301, 2 * p, seed=1) + offset, 0.3 / p).astype(dtype)
    x[5], x[6, 0], x[7, 0] = np.nan, np.inf, -np.inf
    for model in models(p, offset):
        for view in (lambda x: x[:, :p], lambda x: x[::-2, ::2], lambda x: x.T.copy().T[:1, p:]):
            expected = model.score(view(x).astype(float))
            assert_allclose(
                plain(model.score(view(cupy.asarray(x)))),
                expected,
                1e-9 if dtype is np.float64 else 1e-3,
                1e-9 if dtype is np.float64 else 3e-3,
            )
    used = {key[0] for key in _cuda.verdicts if key[2:] == (np.dtype(dtype).char, p)}
    assert len(used) == 4 and not any(_cuda.verdicts.values())


@pytest.mark.gpu
def test_the_curves_of_every_kind_of_column(cupy):
    x = np.c_[messy(), np.sinh(3 * shifted(p=1, share=0)), shifted(p=1, share=0).clip(max=0.5)]
    model = xbacon.screen(x).model
    x[30:60] *= np.logspace(-6, 6, 30)[:, None] * (-1) ** np.arange(30)[:, None]
    assert_allclose(plain(model.score(cupy.asarray(x))), model.score(x), 1e-9)


@pytest.mark.simulated
@pytest.mark.parametrize("offset", [0, 1e6])
@pytest.mark.parametrize(("p", "most"), [(10, 1.2), (32, 1.2), (70, 1.2), (260, 3.2)])
def test_scoring_reads_the_batch_about_once(cupy, p, offset, most):
    x = shifted(6 * p + 6000, p) + offset
    model, batch = xbacon.bacon(x).model, cupy.asarray(x)
    assert_allclose(model.score(batch).get(), model.score(x), 1e-8)
    cupy.ledger.reset()
    model.score(batch)
    assert 1 < cupy.ledger.traffic / batch.nbytes <= most


@pytest.mark.simulated
def test_models_for_gaps_and_screening_gain_too(cupy):
    batch = cupy.asarray(with_gaps(shifted(5000, 10), 0.05))
    for model, most in zip(models(10)[1:], (1.2, 3.2), strict=True):
        model.score(batch)
        cupy.ledger.reset()
        model.score(batch)
        assert cupy.ledger.traffic / batch.nbytes <= most and not cupy.ledger.synchronisations


@pytest.mark.simulated
def test_gaps_in_a_wide_table_take_no_loop_over_the_rows(cupy):
    model, x = (
        xbacon.bacon(shifted(2000, 260), missing="drop").model,
        with_gaps(shifted(40, 260), 0.1),
    )
    cupy.ledger.reset()
    scores = model.score(cupy.asarray(x))
    assert len(cupy.ledger.operations) < 80 and not cupy.ledger.synchronisations
    assert_allclose(scores.get(), model.score(x), 1e-9)


@pytest.mark.gpu
@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ("sums[s] += z", "sums[s] += 1.01f * z", "disagrees"),
        ("T total", "no total", "does not compile"),
    ],
)
def test_a_faulty_kernel_is_set_aside(cupy, monkeypatch, old, new, words):
    broken = _cuda.source().replace(old, new)
    for name, value in (("source", lambda: broken), ("verdicts", {}), ("_compiled", {})):
        monkeypatch.setattr(_cuda, name, value)
    fit, batch = xbacon.bacon(shifted()), cupy.asarray(shifted())
    with pytest.warns(RuntimeWarning, match=words):
        fit.model.score(batch)
    assert_allclose(plain(fit.model.score(batch)), fit.distances)


@pytest.mark.simulated
def test_constants_are_safe_on_another_stream(cupy):
    fit = xbacon.bacon(shifted())
    for _ in range(2):
        with cupy.cuda.Stream():
            batch = cupy.asarray(shifted())
            assert_array_equal(fit.model.flag(batch).get(), fit.outliers)
    with pytest.raises(RuntimeError, match="another stream"):
        batch + 1


@pytest.mark.simulated
def test_tf32_changes_nothing(cupy, monkeypatch):
    x = shifted(6000, 3, share=0.01) + 5
    x = cupy.asarray(np.c_[x, x.sum(axis=1)].astype(np.float32))
    regressors, y = (cupy.asarray(a.astype(np.float32)) for a in linear(6000))

    def answers():
        with pytest.warns(xbacon.DegenerateDataWarning, match="linear function"):
            fit = xbacon.bacon(x)
        reg = xbacon.bacon_regression(regressors, y, weights=y * y + 100)
        assert rows(fit.outliers) == list(range(60))
        found = fit.covariance, fit.model.explain(x), reg.standard_errors, reg.fitted
        return [
            plain(a) for a in (*found, reg.predict_error(regressors), xbacon.screen(x).distances)
        ]

    exact = answers()
    monkeypatch.setattr(cupy.ledger, "tf32", True)
    assert not np.allclose((x[:9] @ x[:9].T).get(), x.get()[:9] @ x.get()[:9].T, 1e-5)
    for a, b in zip(answers(), exact, strict=True):
        assert_allclose(a, b, 2e-5, 2e-5 * abs(b).max())


@pytest.mark.simulated
def test_the_simulation_flushes_subnormals_and_refuses_slow_sums(cupy):
    assert (cupy.asarray(np.float32([1e-30])) * 1e-10).get() == 0
    for axis in (0, 1):
        with pytest.raises(RuntimeError, match="slow"):
            cupy.sum(cupy.ones((5000, 3)), axis=axis)


@pytest.mark.simulated
def test_float32_moments_are_summed_in_short_pieces(cupy):
    z = shifted(50_001, 3).astype(np.float32)
    batch = cupy.asarray(z)
    cupy.ledger.reset()
    first, second = backend_of(batch).moments(batch, None)
    assert max(shape[-1] for name, shape in cupy.ledger.operations if name == "matmul") <= 2048
    assert_allclose(second.get(), z.T.astype(float) @ z, 1e-6)
    assert_allclose(first.get(), z.sum(axis=0, dtype=float), 1e-6)


@pytest.mark.gpu
def test_the_command_checks_the_device(cupy, monkeypatch, capsys):
    monkeypatch.setattr(_device_checks, "ROWS", 20_000)
    monkeypatch.setattr(command, "installed_backends", lambda: [("cupy", cupy.asarray)])
    assert command.main() == 0
    report = capsys.readouterr().out
    assert report.count("agrees") == 7 and report.count("rows a second") == 6 and report.isascii()
    monkeypatch.setitem(_cuda.verdicts, ("curves", 0, "f", 10), "is wrong")
    assert command.main() == 1 and "FAILED: curves is wrong" in capsys.readouterr().out
