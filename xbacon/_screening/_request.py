"""The arguments of `screen`, turned into a table and a choice of powers for each column."""

import numbers
from collections.abc import Hashable, Mapping, Sequence
from typing import Any, NamedTuple

from xbacon._backend import host
from xbacon._errors import InputError, Note
from xbacon._inputs import Table, as_column, as_table, is_table, listed, split_columns
from xbacon._screening._curves import LOGARITHM
from xbacon._screening._learn import Powers
from xbacon._screening._treatments import POWERS

_NAMED = {"auto": POWERS, "log": (LOGARITHM,), "sqrt": (0.5,), "none": None}


class Request(NamedTuple):
    """What is to be screened."""

    table: Table
    weights: Table | None
    keys: list[Hashable]
    """What the user calls each column."""
    powers: Powers
    left_out: dict[Hashable, str]
    notes: list[Note]


def request(data: Any, columns: Any, weights: Any, transform: Any) -> Request:
    """Without `columns`, a frame's measurements are taken."""
    rest, beside = split_columns(data, name="data", weights=weights)
    left_out: dict[Hashable, str] = {}
    notes: list[Note] = []
    if columns is None and is_table(data):
        from xbacon._inputs._frames import column_names
        from xbacon._inputs._measurements import measurements

        data = rest
        if column_names(rest, "data"):
            columns, left_out, notes = measurements(rest, "data")
    table = as_table(data, "data", columns)
    keys = table.labels.column_keys(
        host.arange(len(table.keep or ()) or table.array.shape[1])
    ).tolist()
    return Request(
        table=table,
        weights=None if weights is None else as_column(beside["weights"], "weights"),
        keys=keys,
        powers=_powers(transform, keys),
        left_out=left_out,
        notes=notes,
    )


def _powers(transform: Any, keys: list[Hashable]) -> Powers:
    if isinstance(transform, Mapping):
        if unknown := [repr(key) for key in transform if key not in keys]:
            raise InputError(
                f"transform names {listed(unknown)}, but the columns that are screened are "
                f"{listed(list(map(repr, keys)))}. Correct the name, or add it to columns=."
            )
        return [_choice(transform.get(key, "auto")) for key in keys]
    if not isinstance(transform, list | tuple | host.ndarray):
        return [_choice(transform)] * len(keys)
    if len(transform) != len(keys):
        raise InputError(
            f"transform has {len(transform)} entries, but {len(keys)} columns are screened. "
            "Give one for each, or a dict for some of them."
        )
    return list(map(_choice, transform))


def _choice(value: Any) -> Sequence[float] | None:
    if value is None or (isinstance(value, str) and value in _NAMED):
        return _NAMED[value or "none"]
    if isinstance(value, numbers.Real) and not isinstance(value, bool) and 0 <= float(value) <= 1:
        return (max(float(value), LOGARITHM),)
    raise InputError(
        f'A transform must be "auto", None, "log", "sqrt" or a power from 0 to 1, not {value!r}.'
    )
