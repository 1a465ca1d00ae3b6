"""Outlier nomination on any array backend."""

import importlib as _importlib
from types import ModuleType as _Module

from xbacon import compat, datasets, distributions
from xbacon._bacon import bacon
from xbacon._config import config
from xbacon._errors import ConvergenceWarning, DegenerateDataWarning, InputError
from xbacon._groups._model import GroupedModel
from xbacon._groups._result import GroupedResult
from xbacon._multivariate._impute import Imputation, impute_em
from xbacon._multivariate._model import BaconModel
from xbacon._multivariate._projection import Projection
from xbacon._multivariate._result import BaconResult
from xbacon._old_pickles import keep_old_places as _keep_old_places
from xbacon._progress import GroupsDone, Round
from xbacon._regression._formula import bacon_formula
from xbacon._regression._model import RegressionModel
from xbacon._regression._regress import bacon_regression
from xbacon._regression._result import RegressionResult
from xbacon._results._saved import load
from xbacon._results._saved import unpickle_model as _unpickle_model  # noqa: F401
from xbacon._screening._grouped import GroupedScreenModel, GroupedScreenResult
from xbacon._screening._model import ScreenModel
from xbacon._screening._result import ScreenResult
from xbacon._screening._screen import screen
from xbacon._screening._series_model import SeriesScreenModel
from xbacon._univariate._extreme import extreme_values, qq_outliers
from xbacon._univariate._limits import ExtremeValuesResult, QQResult
from xbacon._univariate._peirce import PeirceResult, peirce
from xbacon._univariate._peirce_ratio import PeirceRefit, peirce_ratio, peirce_refit
from xbacon._univariate._quantile import weighted_median, weighted_quantile

__version__ = "0.3.0"

_keep_old_places()

__all__ = [
    "BaconModel",
    "BaconResult",
    "ConvergenceWarning",
    "DegenerateDataWarning",
    "ExtremeValuesResult",
    "GroupedModel",
    "GroupedResult",
    "GroupedScreenModel",
    "GroupedScreenResult",
    "GroupsDone",
    "Imputation",
    "InputError",
    "PeirceRefit",
    "PeirceResult",
    "Projection",
    "QQResult",
    "RegressionModel",
    "RegressionResult",
    "Round",
    "ScreenModel",
    "ScreenResult",
    "SeriesScreenModel",
    "bacon",
    "bacon_formula",
    "bacon_regression",
    "compat",
    "config",
    "datasets",
    "distributions",
    "extreme_values",
    "impute_em",
    "load",
    "peirce",
    "peirce_ratio",
    "peirce_refit",
    "qq_outliers",
    "screen",
    "weighted_median",
    "weighted_quantile",
]


def __getattr__(name: str) -> _Module:
    if name == "sklearn":  # it imports scikit-learn, so only on request
        return _importlib.import_module("xbacon.sklearn")
    raise AttributeError(f"module 'xbacon' has no attribute {name!r}")
