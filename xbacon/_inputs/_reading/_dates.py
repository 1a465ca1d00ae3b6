"""Dates and durations in a formula, as numbers of days.

The days get a column of their own, so that a factor such as `C(day.dt.month)` still sees dates.
"""

import re
from typing import Any

import formulaic
import pandas as pd
from formulaic.parser.types import Factor, Term

from xbacon._errors import InputError

SUFFIX = "__in_days"
_DATES, _DURATIONS = ("date", "datetime", "datetime64", "period"), ("timedelta", "timedelta64")
_OF_NUMBERS = re.compile(r"((?:poly|bs|cr|cc|cs|center|scale|standardize)\(`?)(.+?)(`?[,)].*)")


def dated_columns(cells: Any) -> list[str]:
    """The columns that hold dates, times or durations."""
    return [name for name in cells if _kind(cells[name]) in _DATES + _DURATIONS]


def _kind(column: Any) -> str:
    return str(pd.api.types.infer_dtype(column))


def counting_days(side: Any, dated: list[str]) -> Any:
    """One side of a formula, in which the factors that need numbers read the columns of days."""

    def changed(factor: Any) -> Any:
        method, call = factor.eval_method.value, _OF_NUMBERS.fullmatch(factor.expr)
        if method == "lookup" and factor.expr in dated:
            return Factor(factor.expr + SUFFIX, eval_method=method)
        if method == "python" and call and call[2] in dated:
            return Factor(call[1] + call[2] + SUFFIX + call[3], eval_method=method)
        return factor

    if not dated:
        return side
    return formulaic.SimpleFormula([Term(map(changed, term.factors)) for term in side])


def with_days(cells: Any, dated: list[str]) -> Any:
    """The cells, and for each dated column its days: since 1970 in UTC, or of its duration."""
    days = {}
    for name in (name for name in dated if name in cells):
        column, kind = cells[name], _kind(cells[name])
        if len(column) and kind not in _DATES + _DURATIONS:
            raise InputError(
                f"In x_new, column {name!r} holds {column.tolist()[0]!r:.40}, where the fit had "
                "dates or durations. Convert it, as with pandas.to_datetime."
            )
        if kind not in _DURATIONS:
            moments = pd.to_datetime(
                column.infer_objects().dt.to_timestamp() if kind == "period" else column, utc=True
            )
            column = moments - pd.Timestamp(0, unit="s", tz="UTC")
        days[name + SUFFIX] = pd.to_timedelta(column) / pd.Timedelta(days=1)
    return cells.assign(**days)
