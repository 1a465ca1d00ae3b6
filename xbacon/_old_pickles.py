"""Where the classes and functions that released pickles name have moved to.

A pickle finds a class by its module and its name, so each old place is kept as an alias. A field
that is added to a pickled class needs a default on the class, which old pickles fall back on.
"""

import importlib
import sys
from types import ModuleType

# For each old module: the new one, and the names that pickles take from it, old and new.
_MOVED = {
    "_multivariate._result": ("_multivariate._result", {"_Fitted": "BaconRecord"}),
    "_multivariate._rule": (
        "_engine._rule",
        {name: name for name in ("Rule", "published_cutoff", "onedal_cutoff")},
    ),
    "_multivariate._shape": ("_engine._shape", {"Shape": "Shape"}),
    "_nominated": ("_results._flagged", {"Nominated": "FlaggedRows"}),
    "_regression._result": ("_regression._result", {"Fitted": "RegressionRecord"}),
    "_report": ("_results._report", {"Report": "Report"}),
    "_univariate._column": ("_univariate._column", {"Flagged": "FlaggedValues"}),
}


def keep_old_places() -> None:
    """Make each old name importable."""
    for old, (new, names) in _MOVED.items():
        source = importlib.import_module(f"xbacon.{new}")
        alias = sys.modules.setdefault(f"xbacon.{old}", ModuleType(f"xbacon.{old}"))
        for old_name, new_name in names.items():
            setattr(alias, old_name, getattr(source, new_name))
