"""Programs written against a release keep working, and what it pickled keeps its answers."""

import json
import pickle
import subprocess
import sys
import warnings

import numpy as np
import pytest
from numpy.testing import assert_allclose

import release
import xbacon

PICKLES = sorted(release.DATA.glob("pickles-*/*.pickle"))
SAVED = sorted(release.DATA.glob("pickles-*/*model.npz"))


def _by_position(parameters):
    return [p for p in parameters if p[1] not in ("KEYWORD_ONLY", "VAR_KEYWORD")]


@pytest.mark.parametrize("file", sorted(release.DATA.glob("api-*.json")), ids=lambda f: f.stem)
def test_every_released_name_argument_and_default(file):
    now = release.surface()
    for name, released in json.loads(file.read_text()).items():
        assert name in now
        if released is None:
            continue
        assert [p for p in released if p not in now[name]] == [], name
        assert _by_position(now[name])[: len(_by_position(released))] == _by_position(released), (
            name
        )
        assert all(p[2] is not None for p in now[name] if p not in released), name


@pytest.mark.parametrize("file", PICKLES, ids=lambda f: f"{f.parent.name}-{f.stem}")
def test_a_released_pickle_gives_its_old_answers(file):
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Trying to unpickle estimator")  # another scikit-learn's
        value = pickle.loads(file.read_bytes())
    again = pickle.loads(pickle.dumps(value))
    with np.load(file.with_name("answers.npz")) as recorded:
        for loaded in (value, again):
            assert repr(loaded) and (not hasattr(loaded, "summary") or loaded.summary())
            assert_allclose(release.answers(file.stem, loaded), recorded[file.stem], 1e-8, 1e-10)


@pytest.mark.parametrize("file", SAVED, ids=lambda f: f"{f.parent.name}-{f.stem}")
def test_a_released_file_gives_its_old_answers(file, tmp_path):
    (model := xbacon.load(file)).save(tmp_path / "again")
    with np.load(file.with_name("answers.npz")) as recorded:
        for loaded in (model, xbacon.load(tmp_path / "again")):
            assert_allclose(release.answers(file.stem, loaded), recorded[file.stem], 1e-8, 1e-10)


def test_each_opens_where_nothing_of_xbacon_is_imported():
    program = """
import pickle, sys
for name in sys.argv[1:]:
    for module in [m for m in sys.modules if m.partition(".")[0] == "xbacon"]:
        del sys.modules[module]
    with open(name, "rb") as file:
        value = __import__("xbacon").load(name) if name.endswith(".npz") else pickle.load(file)
    print(type(value).__name__)
"""
    run = subprocess.run([sys.executable, "-c", program, *PICKLES, *SAVED], capture_output=True)
    assert len(run.stdout.split()) == len(PICKLES + SAVED), run.stderr.decode()[-2000:]


def test_no_pickle_is_missing():
    kinds = {type(xbacon.load(file)).__name__ for file in SAVED}
    assert kinds == {name for name in xbacon.__all__ if name.endswith("Model")}
    assert {file.stem for file in PICKLES} == set(release.PICKLED)


def test_a_model_pickles_through_its_versioned_format():
    model = release.PICKLED["model"][0]()
    rebuild, (fields,) = model.__reduce__()
    assert (fields["format"], fields["version"]) == ("xbacon.BaconModel", 1)
    assert b"xbacon._" not in pickle.dumps(model)
    with pytest.raises(ValueError, match="newer xbacon"):
        rebuild(fields | {"version": 99})
    for name in ("bacon", "BaconResult", "compat", "sklearn", "_bacon", "Unknown"):
        with pytest.raises(ValueError, match="not an xbacon model"):
            rebuild(fields | {"format": f"xbacon.{name}"})
