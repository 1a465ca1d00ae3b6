"""Which columns of a data frame are measurements, and why the others are not."""

import re
from collections.abc import Hashable
from typing import Any

import narwhals.stable.v2 as nw

from xbacon._errors import DegenerateDataWarning, InputError, Note
from xbacon._inputs._arrays import is_partitioned, looks_like_number, reading_advice
from xbacon._inputs._frames import column_values, labels_of, opened, refuse_unsplit, stored_index
from xbacon._inputs._labels import listed

_ROW_NUMBER = re.compile(
    r"unnamed: \d+|rownames?|row_?(n[or]|num|number)|level_0|__index_level_\d+__|"
)
_IDENTIFIER = {
    "id",
    "uid",
    "guid",
    "uuid",
    "identifier",
    "zip",
    "zipcode",
    "postcode",
    "fips",
    "phone",
}
_IDENTIFIER_IF_UNIQUE = {"no", "nr", "num", "number", "code", "key", "index", "row", "serial"}
_FEWEST_NUMBERED = 20  # fewer whole numbers may well be distinct and close together by chance
_TEXT_SAMPLE = 1000


def measurements(value: Any, name: str) -> tuple[list[Hashable], dict[Hashable, str], list[Note]]:
    """The columns to use, the reason for each other one, and what the user should be told."""
    partitioned = is_partitioned(value)
    frame = opened(value._meta if partitioned else value, name)
    refuse_unsplit(frame, name)
    left_out, notes, index = {}, [], stored_index(frame)
    for series in frame.iter_columns():
        column = series.name
        reason = "the index" if column in index else _by_type(series, empty=not partitioned)
        if reason is None:
            reason = _by_values(value[column] if partitioned else series, str(column), series.dtype)
        elif reason == "text" and (cell := _among_numbers(series)) is not None:
            reason = "numbers as text"
            text = (
                f"Column {column!r} is not screened, because it holds numbers as text, such as "
                f"{cell!r}. {reading_advice(cell)}"
            )
            notes.append(Note(text, DegenerateDataWarning))
        if reason is not None:
            left_out[column] = reason
    used = [column for column in frame.columns if column not in left_out]
    reasons = listed([f"{column!r} ({why})" for column, why in left_out.items()], most=6)
    reasons += ", which are all in left_out" * (len(left_out) > 6 and bool(used))
    if left_out and not used:
        raise InputError(
            f"{name} has no column of measurements, only {reasons}. Check how it was read, or "
            "name the columns to screen with columns=."
        )
    if left_out:
        notes.append(Note(f"Left out: {reasons}. To choose the columns yourself, pass columns=."))
    return used, left_out, notes


def _by_type(series: Any, *, empty: bool) -> str | None:
    dtype = series.dtype
    if dtype.is_numeric() or dtype == nw.Boolean:
        return None
    if empty and len(series) and series.null_count() == len(series):
        return "empty"
    if dtype.is_temporal():
        return "dates or times"
    if dtype in (nw.Categorical, nw.Enum):
        return "categories"
    if dtype == nw.Object and len(series):
        try:
            column_values(series, "", labels_of(series))
        except InputError:
            dated = hasattr(series.drop_nulls()[0], "isoformat")
            return "dates or times" if dated else "text"
        return None
    return "text" if dtype in (nw.String, nw.Object) else "not numbers"


def _among_numbers(series: Any) -> object:
    """If most cells look like numbers, the one that best shows why the column is text."""
    cells = series.drop_nulls()[:_TEXT_SAMPLE].to_list()
    odd = [cell for cell in cells if not (looks_like_number(cell) or isinstance(cell, int | float))]
    if 2 * len(odd) >= len(cells) or _words(str(series.name)) & _IDENTIFIER:
        return None
    plain = re.compile(r"[-+]?\d*\.?\d*")
    return next(iter(odd or [c for c in cells if not plain.fullmatch(str(c))] or cells))


def _words(name: str) -> set[str]:
    """The first and the last word of a name in snake case or camel case, in lower case."""
    words = re.findall(r"[A-Z]+(?![a-z])|[A-Z]?[a-z]+", name)
    return {word.lower() for word in words[:1] + words[-1:]}


def _by_values(series: Any, name: str, dtype: Any) -> str | None:
    """No test here depends on the order of the rows."""
    lazy = is_partitioned(series)

    def known(value: Any) -> Any:
        return value.compute() if lazy else value

    if dtype.is_float() and not lazy:
        series = series.fill_nan(None) if not series.implementation.is_pandas() else series
    if not (count := int(known(series.count()))):
        return "empty" if known(series.size if lazy else len(series)) else None
    words = _words(name)
    numbered = bool(_ROW_NUMBER.fullmatch(name.lower()))
    named = numbered or words & (_IDENTIFIER | _IDENTIFIER_IF_UNIQUE)
    if not (
        dtype.is_integer() or (named and dtype.is_float() and not known((series % 1 > 0).any()))
    ):
        return None
    if words & _IDENTIFIER:
        return "an identifier"
    dense = (
        count >= _FEWEST_NUMBERED
        and int(known(series.max())) - int(known(series.min())) < 2 * count
    )
    if not (numbered or dense or (named and count >= _FEWEST_NUMBERED)):
        return None
    if not numbered and known(series.nunique() if lazy else series.drop_nulls().n_unique()) < count:
        return None
    return "row numbers" if numbered or dense else "an identifier"
