"""Writing cells into a copy of a data frame, with every digit and type of the rest kept."""

import sys
from collections.abc import Iterator
from decimal import Decimal
from typing import Any

import narwhals.stable.v2 as nw

from xbacon._backend import Host, host
from xbacon._inputs._reading._frames import opened, plainly_named
from xbacon._inputs._reading._text_columns import read_text_column


def in_partitions(data: Any, rows: Host, columns: Host, values: Host) -> Any:
    """A Dask frame. A column that is to hold gaps gets the same type in every partition."""
    import dask
    import dask.dataframe as dd

    from xbacon._inputs._reading._dask_data import shares_of

    for column in set(columns[host.isnan(values)].tolist()):
        dtype = data.dtype if data.ndim == 1 else data.dtypes[column]
        if isinstance(dtype, host.dtype) and dtype.kind in "iub":
            wide = _nullable(dtype)
            data = data.astype(wide if data.ndim == 1 else {column: wide})
    pieces = [
        dask.delayed(in_frame)(partition, rows[share] - start, columns[share], values[share])
        for partition, start, share in shares_of(data, rows)
    ]
    divisions = data.divisions if data.known_divisions else None
    return dd.from_delayed(pieces, meta=data._meta, divisions=divisions)


def in_frame(data: Any, rows: Host, columns: Host, values: Host) -> Any:
    """A frame or a series in memory."""
    frame = opened(data, "data")
    if isinstance(frame, nw.Series):
        return _in_series(frame, rows, values)
    copy, library = frame.clone().to_native(), frame.implementation
    each = list(frame.iter_columns())
    for j, own in _by_column(frame.columns, columns):
        series = _in_series(each[j], rows[own], values[own])
        if library.is_pandas_like():
            copy.isetitem(j, series)
        elif library.is_pyarrow():
            field = copy.schema.field(j)
            copy = copy.set_column(
                j, field.with_nullable(field.nullable or series.null_count > 0), series
            )
        else:
            copy.replace_column(j, series)
    if library.is_pyarrow() and type(copy) is not type(data):  # a record batch
        return copy.combine_chunks().to_batches()[0]
    return copy


def _by_column(present: list[Any], columns: Host) -> Iterator[tuple[int, Host]]:
    places = {name: j for j, name in enumerate(present)}
    at = host.array([places[column] for column in columns.tolist()], int)
    return ((j, at == j) for j in host.unique(at).tolist())


def _in_series(series: Any, rows: Host, values: Host) -> Any:
    native, cells = series.to_native(), _as_cells(plainly_named(series), rows, values)
    if series.implementation.is_pandas_like():
        return _in_pandas(native, rows, cells)
    # The new cells are appended and then picked, which works for every type.
    slots = host.arange(len(native))
    slots[rows] = len(native) + host.arange(len(rows))
    if series.implementation.is_pyarrow():
        arrow = sys.modules["pyarrow"]
        both = arrow.chunked_array([*native.chunks, arrow.array(cells, native.type)])
        if str(native.type) == "string_view":  # the one type that Arrow cannot pick from
            return both.cast(arrow.large_string()).take(slots).cast(native.type)
        return both.take(slots)
    both = native.alias("values").append(type(native)("values", cells, native.dtype))
    return both.gather(slots).alias(native.name)


def _as_cells(series: Any, rows: Host, values: Host) -> list[Any]:
    """Python values of the column's own kind, and None for a gap."""
    dtype, cells = series.dtype, [None if v != v else v for v in values.tolist()]
    if dtype.is_boolean():
        return [v if v is None else v > 0.5 for v in cells]
    if dtype.is_integer():
        bits, signed = int("".join(filter(str.isdigit, str(dtype)))), dtype.is_signed_integer()
        low, high = -(signed << bits - 1), (1 << bits - signed) - 1
        return [v if v is None else min(max(round(v), low), high) for v in cells]
    if dtype.is_float():
        return cells
    if read := read_text_column(series):
        return [v if v is None else read[1].written(v) for v in cells]
    for i, (old, new) in enumerate(zip(series[rows].to_list(), cells, strict=True)):
        if isinstance(old, Decimal) and new is not None:  # with as many places as the others
            fixed = dtype.is_decimal() or len(repr(new)) > 12
            cells[i] = Decimal(repr(new)) if not fixed else Decimal(f"{new:.{_places(old)}f}")
    return cells


def _places(value: Decimal) -> int:
    exponent = value.as_tuple().exponent
    return max(-exponent, 0) if isinstance(exponent, int) else 0


def _in_pandas(native: Any, rows: Host, cells: list[Any]) -> Any:
    dtype, blank = native.dtype, None in cells
    if hasattr(dtype, "fill_value"):  # a sparse array cannot be written to
        cells = [v if v is None or dtype.subtype.kind == "f" else round(v) for v in cells]
        dense = _in_pandas(native.sparse.to_dense(), rows, cells)
        return dense.astype(type(dtype)(float if blank else dtype.subtype, dtype.fill_value))
    if blank and isinstance(dtype, host.dtype) and dtype.kind in "iub":
        exact = dtype.kind != "b" and max(-int(native.min()), int(native.max())) < 1 << 53
        dtype = host.dtype(float) if exact else _nullable(dtype)
    copy = native.astype(dtype).copy()
    copy.iloc[rows] = type(native)(cells, dtype=dtype).array
    return copy


def _nullable(dtype: Any) -> str:
    """pandas' type for the same values and a gap."""
    return {"b": "boolean", "i": "Int{}", "u": "UInt{}"}[dtype.kind].format(8 * dtype.itemsize)
