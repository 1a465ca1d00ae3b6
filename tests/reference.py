"""Other programs' figures. tests/data/README.md says where they come from."""

import csv
import json
import os
from importlib import resources
from pathlib import Path

import numpy as np
import pytest

DATA = Path(__file__).parent / "data"
EXTERNAL = Path(os.environ.get("XBACON_REFERENCE", DATA.parents[2] / "shared" / "reference"))
_PACKAGED = {"bushfire": "bushfire", "education": "education", "hbk": "hbk", "starsCYG": "stars"}
ABSENT = "needs tables that may not be redistributed; set XBACON_REFERENCE to their folder"


def cases(name):
    """The cases of one file as test parameters, with a skip for those that are not here."""
    ours = DATA / f"{name}.json"
    found = json.loads(ours.read_text()) if ours.exists() else []
    theirs = EXTERNAL / f"{name}.json"
    if theirs.exists():
        found += [case for case in json.loads(theirs.read_text()) if case not in found]
    params = [pytest.param(case, id=f"{case['data']}{i}") for i, case in enumerate(found)]
    if not theirs.exists() and name != "extreme_values":
        params.append(pytest.param(None, id="external", marks=pytest.mark.skip(reason=ABSENT)))
    return params


def table(name, columns=None):
    """Columns of a table, or for a single name that column. An empty cell is NaN."""
    path = DATA / f"{name}.csv"
    if name in _PACKAGED:
        path = resources.files("xbacon.datasets") / f"{_PACKAGED[name]}.csv"
    elif not path.exists():
        path = EXTERNAL / "data" / f"{name}.csv"
    records = list(csv.DictReader(path.read_text().splitlines()))
    if isinstance(columns, str):
        return np.array([float(record[columns] or "nan") for record in records])
    return np.array([[float(r[c] or "nan") for c in columns or r] for r in records])


def inputs(case):
    """A case's columns, and its weights or None."""
    weights = table(case["data"], "weight") if case.get("weighted") else None
    return table(case["data"], case["columns"]), weights
