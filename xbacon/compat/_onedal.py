"""daal4py's BACON, as it was up to release 2024.7."""

import math
import os
from dataclasses import dataclass
from typing import Any

from xbacon._arguments import choice, number, probability
from xbacon._backend import Array, backend_of, host
from xbacon._engine._rule import onedal_rule
from xbacon._errors import InputError, announce
from xbacon._inputs import as_table, checked_rows
from xbacon._multivariate._nominate import nominate
from xbacon._rows import Out

_STARTS = {
    "": "median",
    "baconMedian": "median",
    "baconMahalanobis": "mahalanobis",
    "defaultDense": "mahalanobis",
}


@dataclass(frozen=True, eq=False)
class bacon_outlier_detection_result:
    """The result of `bacon_outlier_detection.compute`.

    Attributes
    ----------
    weights : array, shape (n, 1)
        0 for an outlier and 1 for any other row.
    """

    weights: Array


class bacon_outlier_detection:
    """A stand-in for `daal4py.bacon_outlier_detection`.

    Parameters
    ----------
    fptype : {"double", "float"}
        The type of the weights. With "double", float32 data are also fitted in float64.
    method : {"defaultDense"}
    initMethod : {"baconMedian", "baconMahalanobis", "defaultDense"}
        The start. The last two are the same.
    alpha : float
        The false-alarm rate of each row, not of the whole table.
    toleranceToConverge : float
        Stop when the subset's size changes by less than this share.

    Examples
    --------
    >>> import xbacon
    >>> import xbacon.compat as d4p
    >>> weights = d4p.bacon_outlier_detection().compute(xbacon.datasets.hbk()[:, :3]).weights
    >>> weights.shape, int(weights.sum())
    ((75, 1), 61)
    """

    def __init__(
        self,
        fptype: str = "double",
        method: str = "defaultDense",
        initMethod: str = "baconMedian",
        alpha: float = 0.05,
        toleranceToConverge: float = 0.005,
    ) -> None:
        self._single = choice("fptype", fptype, ("double", "float")) == "float"
        choice("method", method, ("defaultDense",))
        self._rule = onedal_rule(
            _STARTS[choice("initMethod", initMethod, _STARTS)],
            probability("alpha", _given(alpha, 0.05)),
            number("toleranceToConverge", _given(toleranceToConverge, 0.005), minimum=0),
        )

    def compute(self, data: Any) -> bacon_outlier_detection_result:
        """Fit an array, a data frame, or a file of comma-separated numbers without a header."""
        table = as_table(_read(data) if isinstance(data, str | os.PathLike) else data, "data")
        with checked_rows(table) as checked:
            rows = checked if self._single else checked.in_float64()
            found = nominate(rows, self._rule, table.labels, lambda _: None)
            weights = rows.elementwise(_ones, found.subset, out=Out.VALUE, single=self._single)
        announce(found.notes)
        return bacon_outlier_detection_result(weights[:, None])


def _given(value: Any, default: float) -> Any:
    """daal4py takes NaN for an argument that is left out."""
    return default if isinstance(value, float) and math.isnan(value) else value


def _read(path: str | os.PathLike[str]) -> Array:
    try:
        return host.loadtxt(path, delimiter=",", ndmin=2, encoding="utf-8-sig")
    except ValueError as error:
        raise InputError(
            f"{os.fspath(path)} must hold only comma-separated numbers, but: {error} "
            "Read it with a data frame library, and pass the frame."
        ) from error


def _ones(xp: Any, subset: Array, *, single: bool) -> Array:
    be = backend_of(subset)
    return be.cast(subset, xp.float32 if single else be.widest)
