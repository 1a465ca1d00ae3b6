"""Dask arrays and data frames as real Dask arrays, with nothing computed."""

import math
from collections.abc import Sequence
from functools import partial
from typing import Any

import dask.array as da

from xbacon._backend import Array, DType, Host, host
from xbacon._inputs._arrays import real_array, wrong_type
from xbacon._inputs._frame_labels import NamedColumns
from xbacon._inputs._frames import frame_values, matched
from xbacon._inputs._labels import Labels
from xbacon._rows._tasks import chunkwise


def real_chunks(array: Array, name: str) -> Array:
    """The array, once its type is known to be real. Masked cells become NaN."""
    meta = da.utils.meta_from_array(array)
    if array.dtype.kind not in "fiub":
        raise wrong_type(name, array.dtype)
    real_array(meta, name)
    if isinstance(meta, host.ma.MaskedArray):
        floats = array if array.dtype.kind == "f" else array.astype(float)
        return da.ma.filled(floats, math.nan)
    return array


def partition_values(frame: Any, name: str, columns: Sequence[str] | None) -> tuple[Array, Labels]:
    """A chunk for each partition, of unknown length. Given `columns`, only those."""
    if frame.ndim == 1:
        names, types = None if frame.name is None else [frame.name], [frame.dtype]
    else:
        if columns is not None:
            frame = frame[[frame.columns[j] for j in matched(list(frame.columns), columns, name)]]
        names, types = list(frame.columns), list(frame.dtypes)
    labels = NamedColumns(names)
    for j, dtype in enumerate(types):
        if dtype.kind not in "fiub" and not str(dtype).startswith("decimal"):
            raise wrong_type(f"In {name}, {labels.columns([j])}" if names else name, dtype)
    single = all(dtype.kind == "f" and dtype.itemsize <= 4 for dtype in types)
    meta = host.empty((0, len(types))[: frame.ndim], host.float32 if single else host.float64)
    # The full optimiser merges partitions, and results would no longer line up with the frame.
    partitions = frame.simplify().to_delayed(optimize_graph=False)
    keys, lengths = [partition.key for partition in partitions], [math.nan] * len(partitions)
    return chunkwise(partial(_values, name, meta.dtype), [keys], lengths, meta, partitions), labels


def _values(name: str, dtype: DType, partition: Any) -> Host:
    return frame_values(partition, name, None)[0].astype(dtype, copy=False)
