"""Outlier nomination on any array backend."""

from xbacon import datasets
from xbacon._config import config
from xbacon._errors import ConvergenceWarning, DegenerateDataWarning, InputError
from xbacon._multivariate._bacon import bacon
from xbacon._multivariate._impute import Imputation, impute_em
from xbacon._multivariate._model import BaconModel, load
from xbacon._multivariate._result import BaconResult
from xbacon._progress import Round
from xbacon._regression._formula import bacon_formula
from xbacon._regression._regress import bacon_regression
from xbacon._regression._result import RegressionResult
from xbacon._univariate._quantile import weighted_median, weighted_quantile

__version__ = "0.1.0"

__all__ = [
    "BaconModel",
    "BaconResult",
    "ConvergenceWarning",
    "DegenerateDataWarning",
    "Imputation",
    "InputError",
    "RegressionResult",
    "Round",
    "bacon",
    "bacon_formula",
    "bacon_regression",
    "config",
    "datasets",
    "impute_em",
    "load",
    "weighted_median",
    "weighted_quantile",
]
