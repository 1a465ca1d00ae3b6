"""A copy of the user's data with some cells replaced, in the library and the types it came in."""

from collections.abc import Hashable
from typing import Any

from xbacon._backend import Host, backend_of, host, is_array, is_chunked, is_mapped
from xbacon._inputs._arrays import axis_labels, is_partitioned
from xbacon._inputs._tables import as_values, is_table
from xbacon._rows import rows_at, with_cells


def holds_whole_numbers(data: Any, columns: Host) -> Host:
    """For each of the columns, which are names or positions, whether its type has no fractions."""
    if not is_table(data):
        array = as_values(data, "data").array
        numpy_like = is_chunked(array) or isinstance(array, host.ndarray)
        real = (
            array.dtype.kind == "f"
            if numpy_like
            else backend_of(array).xp.isdtype(array.dtype, "real floating")
        )
        return host.full(len(columns), not real)
    from xbacon._inputs._frames import opened

    frame = opened(data._meta if is_partitioned(data) else data, "data")
    types = [frame.schema[c] if hasattr(frame, "schema") else frame.dtype for c in columns]
    return host.array([dtype.is_integer() or dtype.is_boolean() for dtype in types], bool)


def rows_taken(data: Any, positions: Host) -> Any:
    """Some ascending rows of the user's data, in its library and types; from Dask, in memory."""
    if is_partitioned(data):
        import dask
        import pandas as pd

        from xbacon._inputs._dask_data import shares_of

        pieces = [
            part.iloc[positions[share] - start] for part, start, share in shares_of(data, positions)
        ]
        return pd.concat(dask.compute(*pieces))
    if is_table(data):
        from xbacon._inputs._frames import opened

        return opened(data, "data")[positions].to_native()
    if hasattr(data, "coords") or isinstance(data, host.ndarray):
        return data[positions]
    if is_chunked(array := as_values(data, "data").array):
        return rows_at(array, positions)
    with (be := backend_of(array)).active():
        return be.take(array, be.index(positions))


def replaced(data: Any, rows: Host, columns: Host, values: Host) -> Any:
    """`rows` are ascending positions, and `columns` names in a frame or positions in an array."""
    if is_partitioned(data):
        import dask
        import dask.dataframe as dd

        from xbacon._inputs._dask_data import shares_of

        pieces = [
            dask.delayed(replaced)(partition, rows[share] - start, columns[share], values[share])
            for partition, start, share in shares_of(data, rows)
        ]
        divisions = data.divisions if data.known_divisions else None
        return dd.from_delayed(pieces, meta=data._meta, divisions=divisions)
    if is_table(data):
        return _in_frame(data, rows, columns, values)
    if is_array(data) and (not isinstance(data, host.ndarray) or is_mapped(data)):
        array, labels, *_ = as_values(data, "data")
        return labels.per_cell(with_cells(array, rows, columns, values))
    copy = host.array(data, subok=True)
    if names := axis_labels(data):
        columns = host.array([names.index(c) if c in names else 0 for c in columns.tolist()], int)
    copy[(rows, columns)[: copy.ndim]] = values
    return data.copy(data=copy) if hasattr(data, "coords") else copy


def _in_frame(data: Any, rows: Host, columns: Host, values: Host) -> Any:
    import narwhals.stable.v2 as nw

    from xbacon._inputs._frames import opened

    frame = opened(data, "data")
    if isinstance(frame, nw.Series):
        return _in_series(frame, rows, values)
    pandas_like = frame.implementation.is_pandas_like()
    copy = frame.to_native().copy() if pandas_like else frame
    column: Hashable
    for column in dict.fromkeys(columns.tolist()):
        own = host.array([other == column for other in columns.tolist()])
        series = _in_series(frame[:, frame.columns.index(column)], rows[own], values[own])
        if pandas_like:
            copy.isetitem(frame.columns.index(column), series.array)
        else:
            copy = copy.with_columns(nw.from_native(series, series_only=True).alias(column))
    return copy if pandas_like else copy.clone().to_native()


def _in_series(series: Any, rows: Host, values: Host) -> Any:
    import narwhals.stable.v2 as nw

    dtype = series.dtype
    if dtype.is_integer() or dtype.is_boolean():
        values = values.astype(bool if dtype.is_boolean() else host.int64)
    elif dtype == nw.Float32:
        values = values.astype(host.float32)
    if series.implementation.is_pandas_like():
        copy = series.to_native().copy()
        copy.iloc[rows] = (
            values.astype(copy.dtype) if isinstance(copy.dtype, host.dtype) else values
        )
        return copy
    if not len(rows):
        return series.to_native()
    new = nw.Series.from_numpy(series.name, values, backend=series.implementation).cast(dtype)
    return series.scatter(rows.tolist(), new).to_native()
