"""Streams and files that could ruin a model."""

from dataclasses import replace

import numpy as np
import pytest

import xbacon


@pytest.mark.parametrize("level", [0.0, 0.7])
@pytest.mark.parametrize("keys", [{}, {"by": np.arange(400) % 2}], ids=["plain", "by"])
def test_a_column_that_sticks_leaves_a_sound_model(level, keys, rng, tmp_path):
    model = xbacon.bacon(rng.normal(size=(400, 3)), **keys).model
    for _ in range(300):
        batch = rng.normal(size=(400, 3)) * [1, 0, 1] + level
        model = model.update(batch, half_life=20, **keys)
    model.save(tmp_path / "model.npz")
    assert xbacon.load(tmp_path / "model.npz").flag(batch, **keys).mean() < 0.01


@pytest.mark.parametrize("keys", [{}, {"by": np.arange(400) % 2}], ids=["plain", "by"])
def test_a_batch_without_the_weights_of_the_fit_is_doubted(keys, rng):
    x = rng.normal(size=(400, 2))
    model = xbacon.bacon(x, weights=np.full(400, 50.0), **keys).model
    with pytest.warns(UserWarning, match="mean weight of 50"):
        model.update(x, **keys)


def test_a_model_that_would_not_load_is_not_saved(rng, tmp_path):
    model = replace(xbacon.bacon(rng.normal(size=(50, 2))).model, cutoff=np.nan)
    with pytest.raises(xbacon.InputError, match="would not load"):
        model.save(tmp_path / "model.npz")
    assert not list(tmp_path.iterdir())


def test_an_optional_array_whose_name_is_damaged_is_not_overlooked(rng, tmp_path):
    xbacon.bacon(rng.normal(size=(50, 2))).model.save(path := tmp_path / "model.npz")
    before, _, after = path.read_bytes().rpartition(b"size.npy")
    path.write_bytes(before + b"sixe.npy" + after)
    with pytest.raises(xbacon.InputError, match="damaged"):
        xbacon.load(path)
