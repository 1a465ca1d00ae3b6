"""What a release promises: its public surface, and the answers of the objects that it pickled.

As a program, it records both in tests/data for the xbacon that it imports.
"""

import dataclasses
import importlib
import inspect
import json
import pickle
from pathlib import Path

import numpy as np

import xbacon
from samples import linear, shifted, with_gaps

DATA = Path(__file__).parent / "data"
MODULES = ["xbacon", *(f"xbacon.{m}" for m in ("compat", "datasets", "distributions", "sklearn"))]


def _parameters(function):
    """The name, kind and default of each parameter. A required one has None for its default."""
    return [
        [p.name, p.kind.name, None if p.default is p.empty else repr(p.default)]
        for p in inspect.signature(function).parameters.values()
    ]


def _members(kind):
    own = [base for base in kind.__mro__ if base.__module__.startswith("xbacon")]
    names = {name for base in own for name in (*vars(base), *inspect.get_annotations(base))}
    return sorted(name for name in names if not name.startswith("_"))


def surface():
    """Each public name, with its parameters if it can be called, and otherwise None."""
    found = {}
    for module in map(importlib.import_module, MODULES):
        for name in module.__all__:
            value, path = getattr(module, name), f"{module.__name__}.{name}"
            found[path] = _parameters(value) if inspect.isfunction(value) else None
            if not inspect.isclass(value):
                continue
            # Results and models are made by the library, so their constructors are not public.
            if inspect.isfunction(value.__init__) and not dataclasses.is_dataclass(value):
                found[path] = _parameters(value)
            for member in _members(value):
                method = getattr(value, member, None)
                is_ours = inspect.isfunction(method) and not member.endswith("_request")
                found[f"{path}.{member}"] = _parameters(method) if is_ours else None
    return found


X, (REGRESSORS, Y) = shifted(60, 3), linear(60, 2)
GAPPY, WEIGHTS, AMOUNTS = with_gaps(X, 0.05), 1.0 + np.arange(60) % 3, np.exp(X[:, 0] / 2)


def _frame(values, library="pandas"):
    columns = dict(zip("abc", values.T, strict=True))
    return importlib.import_module(library).DataFrame(columns)


def _with_y():
    return _frame(np.c_[REGRESSORS, Y]).assign(g=list("uvw") * 20)


def _of_model(model):
    return [model.score(GAPPY), model.flag(X), model.explain(X), model.center, model.cutoff]


def _of_bacon(fit):
    return [fit.distances, fit.outliers, fit.projection().values, *_of_model(fit.model)]


def _of_regression(reg, x=REGRESSORS, y=Y):
    intervals = [reg.predict_interval(x, kind) for kind in ("confidence", "prediction")]
    return [reg.standard_errors, reg.predict(x), reg.score(x, y), reg.flag(x, y), *intervals]


# For each pickle: how it is made, and how its answers are read.
PICKLED = {
    "model": (lambda: xbacon.bacon(GAPPY, missing="em").model, _of_model),
    "bacon": (lambda: xbacon.bacon(X, weights=WEIGHTS), _of_bacon),
    "bacon-pandas": (lambda: xbacon.bacon(_frame(GAPPY), missing="em"), _of_bacon),
    "bacon-polars": (lambda: xbacon.bacon(_frame(X, "polars")), _of_bacon),
    "regression": (lambda: xbacon.bacon_regression(REGRESSORS, Y, weights=WEIGHTS), _of_regression),
    "formula": (
        lambda: xbacon.bacon_formula("c ~ a + b + g", _with_y()),
        lambda reg: _of_regression(reg, _with_y(), None),
    ),
    "sklearn-bacon": (
        lambda: xbacon.sklearn.Bacon().fit(X),
        lambda e: [e.predict(X), e.decision_function(X), e.fit(X[5:]).location_],
    ),
    "sklearn-regressor": (
        lambda: xbacon.sklearn.BaconRegressor().fit(REGRESSORS, Y),
        lambda e: [e.predict(REGRESSORS), e.inlier_mask_, e.fit(REGRESSORS[5:], Y[5:]).coef_],
    ),
    "imputation": (lambda: xbacon.impute_em(GAPPY), lambda r: [r.values, r.covariance]),
    "peirce": (lambda: xbacon.peirce(Y), lambda r: [r.outliers, r.margins]),
    "extreme-values": (lambda: xbacon.extreme_values(AMOUNTS), lambda r: [r.flag(AMOUNTS)]),
    "qq": (lambda: xbacon.qq_outliers(AMOUNTS, alpha=1e-9), lambda r: [r.outliers, r.upper_limit]),
    "summary": (lambda: xbacon.bacon(X).summary(), lambda r: [len(r), len(r._repr_html_())]),
    "onedal": (lambda: xbacon.compat.bacon_outlier_detection(), lambda a: [a.compute(X).weights]),
}


def answers(name, value):
    """All the numbers that a pickled object gives, end to end."""
    return np.concatenate([np.asarray(a, float).ravel() for a in PICKLED[name][1](value)])


if __name__ == "__main__":
    lines = (f"{json.dumps(name)}: {json.dumps(value)}" for name, value in surface().items())
    (DATA / f"api-{xbacon.__version__}.json").write_text("{\n" + ",\n".join(lines) + "\n}\n")
    (folder := DATA / f"pickles-{xbacon.__version__}").mkdir(exist_ok=True)
    recorded = {}
    for name, (make, _) in PICKLED.items():
        (folder / f"{name}.pickle").write_bytes(pickle.dumps(value := make()))
        recorded[name] = answers(name, value)
    np.savez_compressed(folder / "answers.npz", **recorded)
