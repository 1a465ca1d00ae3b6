"""Scoring new rows, and the model file."""

import io
import os
import pickle
import zipfile

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import reference
import xbacon
from libraries import plain
from samples import shifted, with_gaps


@pytest.fixture(scope="module")
def fit():
    return xbacon.bacon(shifted())


@pytest.fixture
def saved(fit, tmp_path):
    fit.model.save(tmp_path / "model.npz")
    return tmp_path / "model.npz"


def test_a_model_scores_on_any_backend(xp, fit):
    x, model = xp(shifted()), fit.model
    scores, flags, parts = model.score(x), model.flag(x), model.explain(x)
    assert xp.holds(scores) and xp.holds(flags) and xp.holds(parts)
    assert_allclose(plain(scores), fit.distances, rtol=xp.tol(1e-12, 1e-5))
    assert_array_equal(plain(flags), fit.outliers)
    z = shifted() - fit.center
    expected = z * np.linalg.solve(fit.covariance, z.T).T
    assert_allclose(plain(parts), expected, atol=xp.tol(1e-10, 1e-3))


def test_a_model_from_any_backend_pickles_small_and_scores_numpy(xp, fit):
    model = xbacon.bacon(xp(shifted())).model
    model.score(xp(shifted()))
    data = pickle.dumps(model)
    assert len(data) < 1500 and not any(n in data for n in (b"cupy", b"torch", b"jax", b"strict"))
    assert_array_equal(pickle.loads(data).flag(shifted()), fit.outliers)


def test_a_row_that_is_not_finite_is_never_good(xp, fit):
    x = shifted(share=0)
    x[0, 1], x[1, 0], x[2, 3], x[3] = np.nan, np.inf, -np.inf, [np.inf, -np.inf, np.nan, 0]
    assert plain(fit.model.score(xp(x)))[:4].tolist() == [np.inf] * 4
    assert plain(fit.model.flag(xp(x)))[:5].tolist() == [True] * 4 + [False]
    assert plain(fit.model.explain(xp(x)))[0].tolist() == [0, np.inf, 0, 0]


def test_a_fitted_row_keeps_its_verdict_in_any_batch(rng):
    x = rng.standard_t(4, (50_000, 6))
    fit = xbacon.bacon(x)
    assert_array_equal(fit.model.score(x), fit.distances)
    closest = np.argsort(abs(fit.distances - fit.cutoff))[:50]
    assert [fit.model.flag(x[i])[0] for i in closest] == fit.outliers[closest].tolist()


def test_batch_shapes(xp, fit):
    assert fit.model.score(xp(np.empty((0, 4)))).shape == (0,)
    assert fit.model.score(xp([1, 2, 3, 4])).shape == (1,)
    with pytest.raises(xbacon.InputError, match=r"shape \(5, 3\).*4 columns"):
        fit.model.score(xp(np.ones((5, 3))))


def test_a_saved_model_is_whole(tmp_path):
    x = with_gaps(shifted(), 0.1)
    x = np.column_stack([x, np.full(1000, 7.0)])
    with pytest.warns(xbacon.DegenerateDataWarning):
        model = xbacon.bacon(x, missing="em").model
    model.save(tmp_path / "no extension")
    loaded = xbacon.load(str(tmp_path / "no extension"))
    assert os.listdir(tmp_path) == ["no extension"]
    assert (loaded.cutoff, loaded.rank) == (model.cutoff, 4)
    assert_array_equal(loaded.score(x), model.score(x))
    with np.load(tmp_path / "no extension", allow_pickle=False) as arrays:
        assert_array_equal(dict(arrays)["center"], model.center)


def test_format_version_1_opens():
    """Saved from the bushfire table with named columns, a constant one, and missing="drop"."""
    model = xbacon.load(reference.DATA / "model-v1.npz")
    assert model.columns == ("V1", "V2", "V3", "V4", "V5", "größe")
    assert (model.rank, model.cutoff) == (5, pytest.approx(5.67481393815))
    assert_allclose(model.center, [109.52, 149.52, 272.8, 218.44, 279.6, 1])
    first = [111, 145, 188, 190, 260]
    assert_allclose(model.score([*first, 1]), 2.14977929626)
    assert model.flag([[*first, 2], [np.nan, *first[1:], 1]]).tolist() == [True, False]


def test_a_failed_save_leaves_the_old_file(fit, saved, monkeypatch):
    def disk_full(_):
        raise OSError(28, "No space left on device")

    before = saved.read_bytes()
    monkeypatch.setattr(os, "fsync", disk_full)
    with pytest.raises(OSError, match="No space"):
        xbacon.bacon(shifted(seed=1)).model.save(saved)
    assert saved.read_bytes() == before and os.listdir(saved.parent) == [saved.name]


def test_every_truncation_is_reported(saved):
    data = saved.read_bytes()
    for size in range(0, len(data), 7):
        saved.write_bytes(data[:size])
        with pytest.raises(xbacon.InputError, match="truncated"):
            xbacon.load(saved)


def test_a_changed_byte_is_reported_or_harmless(fit, saved):
    data, x = saved.read_bytes(), shifted(20)
    for i in range(0, len(data), 3):
        saved.write_bytes(data[:i] + bytes([data[i] ^ 0x41]) + data[i + 1 :])
        try:
            model = xbacon.load(saved)
        except xbacon.InputError:
            continue
        assert_array_equal(model.score(x), fit.model.score(x))


def test_foreign_files(saved):
    for write in (lambda: np.savez(saved, a=[1]), lambda: saved.write_text("x,y\n1,2\n")):
        write()
        with pytest.raises(xbacon.InputError, match="not an xbacon model"):
            xbacon.load(saved)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"version": 99}, "newer xbacon, in format version 99"),
        ({"center": np.array([{}] * 4)}, "damaged"),
        ({"root": np.eye(3)}, "damaged"),
        ({"root": np.zeros((4, 4))}, "damaged"),
        ({"cutoff": np.nan}, "damaged"),
    ],
)
def test_altered_contents(saved, change, message):
    with np.load(saved) as arrays:
        contents = dict(arrays) | change
    np.savez(saved, **contents)
    with pytest.raises(xbacon.InputError, match=message):
        xbacon.load(saved)


def test_a_stated_size_is_checked_before_allocating(saved):
    with zipfile.ZipFile(saved) as archive:
        members = {name: archive.read(name) for name in archive.namelist()}
    header = io.BytesIO()
    stated = {"descr": "<f8", "fortran_order": False, "shape": (10**15,)}
    np.lib.format.write_array_header_1_0(header, stated)
    with zipfile.ZipFile(saved, "w") as archive:
        for name, data in (members | {"center.npy": header.getvalue()}).items():
            archive.writestr(name, data)
    with pytest.raises(xbacon.InputError, match="center is stated"):
        xbacon.load(saved)


def test_rows_in_too_few_bits_are_announced(rng):
    parts, keys = rng.normal(50, 1, (500, 3)), np.arange(500) % 2
    x, y = np.c_[parts, parts.sum(axis=1)], parts[:, 0] + rng.normal(size=500)
    with pytest.warns(xbacon.DegenerateDataWarning, match="linear function"):
        total = xbacon.bacon(x).model
    assert not total.flag(x.astype("float32")).any()
    xbacon.bacon(parts).model.flag(parts.astype("float16"))
    far = (parts + 1e9).astype("float32")
    for call in (
        lambda: total.flag(x.astype("float16")),
        lambda: xbacon.bacon(parts + 1e9).model.flag(far),
        lambda: xbacon.bacon(parts + 1e9, by=keys).model.flag(far, keys),
        lambda: xbacon.bacon_regression(parts + 1e9, y).flag(far, y),
    ):
        with pytest.warns(xbacon.DegenerateDataWarning, match="too few digits of column"):
            call()
