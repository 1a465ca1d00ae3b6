"""Models that learn from a stream."""

import dask.array as da
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import xbacon
from libraries import plain
from reference import DATA
from samples import grouped, shifted, with_gaps


def saved(model, tmp_path):
    model.save(tmp_path / "model")
    return xbacon.load(tmp_path / "model")


@pytest.mark.parametrize(("offset", "scale"), [(0, None), (1e8, None), (0, 5), (0, 0.01)])
def test_it_equals_the_moments_of_the_rows_that_passed(offset, scale, rng, tmp_path):
    def weights(n):
        return scale and scale * rng.uniform(1, 3, n)

    x, w = shifted(500) + offset, weights(500)
    fit = xbacon.bacon(x, weights=w)
    model, passed, kept, sizes = fit.model, [x[fit.subset]], [w[fit.subset] if scale else 0], set()
    raised = max(1, 1 / w.mean()) if scale else 1
    for seed in range(1, 41):
        x, w = shifted(n := int(rng.choice([0, 1, 200])), seed=seed) + offset, weights(n)
        passed.append(x[good := ~model.flag(x)])
        kept.append(w[good] if scale else 0)
        model = saved(model.update(x, w), tmp_path)
        sizes.add((tmp_path / "model").stat().st_size)
    x = np.concatenate(passed) - offset
    w = raised * np.concatenate(kept) if scale else np.ones(len(x))
    z = x - (mean := w @ x / w.sum())
    assert_allclose(model.center - offset, mean, atol=1e-12 + 2e-15 * offset)
    assert_allclose(model.covariance, z.T * w @ z / (w.sum() - 1), 1e-11 + 1e-15 * offset)
    assert len(sizes) == 1 and model.cutoff == fit.cutoff
    assert_array_equal(fit.model.center, fit.center)


@pytest.mark.parametrize("gaps", [0, 0.1])
def test_any_backend_and_dask_give_the_same_model(xp, gaps):
    x, keys, _ = grouped([150] * 3)
    x, w = with_gaps(x, gaps), 1.0 + np.arange(450) % 3
    for model, rows, by in (
        (xbacon.bacon(x[keys == 0], missing="em").model, keys == 0, None),
        (xbacon.bacon(x[keys < 2], by=keys[keys < 2], missing="em").model, keys >= 0, keys),
    ):
        own = [] if by is None else [by]
        expected = model.update(x[rows] + 0.3, w[rows], by, 500).score(x[rows], *own)
        assert not np.allclose(expected, model.score(x[rows], *own), 0.01)
        for batch in (xp(x[rows] + 0.3), da.from_array(x[rows] + 0.3, 100))[
            : 1 + (xp.name == "numpy")
        ]:
            scores = model.update(batch, w[rows], by, 500).score(x[rows], *own)
            assert_allclose(plain(scores), expected, xp.tol(1e-8, 1e-3))


def test_the_rate_of_alarms_does_not_creep(rng):
    model = xbacon.bacon(rng.normal(size=(3000, 4)), familywise=False, consistent=True).model
    for _ in range(300):
        model = model.update(rng.normal(size=(500, 4)), half_life=2000)
    assert 0.035 < model.flag(rng.normal(size=(50_000, 4))).mean() < 0.065


def test_a_drift_is_followed_and_errors_do_not_pull(rng, tmp_path):
    model = unsaved = xbacon.bacon(rng.normal(size=(1000, 3))).model
    for step in range(1, 201):
        x = rng.normal([step / 20, 0, 0], size=(200, 3))
        x[:20, 1] += 12
        flags = model.flag(x)
        assert flags[:20].all() and flags[20:].sum() <= 3
        model, unsaved = (
            saved(model.update(x, half_life=600), tmp_path),
            unsaved.update(x, half_life=600),
        )
    assert_allclose(model.center, [10, 0, 0], atol=0.35)
    assert_array_equal(model.covariance, unsaved.covariance)


def test_gaps_leave_the_variance_unbiased(rng):
    model = xbacon.bacon(shifted(300, 3, 0), missing="em").model
    for seed in range(40):
        model = model.update(with_gaps(shifted(500, 3, 0, seed), 0.3, seed), half_life=3000)
    assert_allclose(model.covariance, 0.36 + 0.64 * np.eye(3), atol=0.05)


@pytest.mark.parametrize("size", [1, 100])
def test_a_changed_world_gives_a_warning_however_short_the_batches(size):
    model = xbacon.bacon(shifted()).model
    with pytest.warns(xbacon.DegenerateDataWarning, match="stale. Fit again"):
        for _ in range(10):
            model = model.update(shifted(size, share=1))


def test_frames_and_exact_relations(rng):
    def frame(n):
        return (
            pd.DataFrame(rng.normal(size=(n, 2)), columns=["a", "b"])
            .eval("c = a + b")
            .assign(w=2.0)
        )

    with pytest.warns(xbacon.DegenerateDataWarning):
        model = xbacon.bacon(frame(300), weights="w").model
    for _ in range(30):
        model = model.update(frame(100).iloc[:, ::-1], weights="w", half_life=500)
    new = frame(200)
    assert (
        model.rank == 2
        and model.flag(new).sum() <= 1
        and model.flag(new.eval("c = c + 1e-4")).all()
    )
    for options, words in (
        ({"half_life": 0}, "half_life"),
        ({"by": "a"}, "no groups"),
        ({"weights": -new["w"]}, "negative"),
    ):
        with pytest.raises(xbacon.InputError, match=words):
            model.update(new, **options)


@pytest.mark.parametrize("gaps", [0, 0.05])
def test_groups_update_as_their_own_models_do(gaps, rng, tmp_path):
    x, keys, _ = grouped([120] * 8)
    x, w = with_gaps(x, gaps), rng.uniform(0.1, 1, 960)
    model = xbacon.bacon(x[:600], by=keys[:600], weights=w[:600], missing="em").model
    newer = saved(model, tmp_path).update(x[600:], w[600:], keys[600:], half_life=50)
    for key in range(8):
        first, later = (
            (keys == key) & (np.arange(960) < 600),
            (keys == key) & (np.arange(960) >= 600),
        )
        alone = xbacon.bacon(x[first], weights=w[first], missing="em").model
        assert_allclose(
            newer.group(key).covariance,
            alone.update(x[later], w[later], half_life=50).covariance,
            1e-6,
        )
    with pytest.warns(xbacon.DegenerateDataWarning, match="in the groups 3,"):
        model.update(x + 99 * (keys == 3)[:, None], by=keys)


def test_a_new_group_gets_its_fit_once_enough_rows_have_come(xp, tmp_path):
    x, keys, _ = grouped([100] * 2)
    model, new = xbacon.bacon(x, by=keys + 5).model, shifted(36, 3) + 500
    for start in (0, 12, 24):
        assert model.flag(new, by=[2] * 36).all()
        model = saved(model.update(xp(new[start : start + 12]), by=[2] * 12), tmp_path)
    assert_allclose(model.group(2).center, xbacon.bacon(new).center, xp.tol(1e-9, 1e-6))
    assert plain(model.flag(xp(new), by=xp(np.full(36, 2)))).tolist() == [True] * 3 + [False] * 33


def test_models_of_earlier_releases():
    with pytest.raises(xbacon.InputError, match=r"how many rows.*Fit again"):
        (first := xbacon.load(DATA / "model-v1.npz")).update(first.center)
    model = xbacon.load(DATA / "pickles-0.2.0" / "model.npz")
    assert (model.update(model.center + 1).center > model.center).all()
    with pytest.raises(xbacon.InputError, match="Fit again"):
        model.update(model.center, weights=[2])


def test_partial_fit():
    x, estimator = shifted(), xbacon.sklearn.Bacon()
    estimator.partial_fit(x[::2]).partial_fit(x[1::2])
    assert_allclose(estimator.location_, x[100:].mean(axis=0))
    assert_array_equal(estimator.support_, np.arange(500) >= 50)


@pytest.mark.parametrize("keys", [{}, {"by": np.zeros(250, int)}])
def test_the_cutoff_of_a_short_fit_narrows_as_rows_come(rng, keys):
    first = {name: values[:11] for name, values in keys.items()}
    model = xbacon.bacon(rng.normal(size=(11, 3)), **first).model
    for _ in range(8):
        model = model.update(batch := rng.normal(size=(250, 3)), **keys)
    batch[:50, 0] = 8
    assert_array_equal(model.flag(batch, **keys), np.arange(250) < 50)


@pytest.mark.parametrize("size", [5, 200])
def test_a_lasting_jump_in_part_of_a_stream_is_announced(rng, size):
    model = xbacon.bacon(rng.normal(size=(1000, 3))).model
    with pytest.warns(xbacon.DegenerateDataWarning, match="20% have been flagged"):
        for _ in range(1200 // size):
            batch = rng.normal(size=(size, 3))
            batch[: size // 5, 0] += 20
            model = model.update(batch, half_life=500)
