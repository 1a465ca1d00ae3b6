"""Dask arrays and data frames as real Dask arrays, with nothing computed."""

import math
from collections.abc import Hashable, Iterator, Sequence
from functools import partial
from typing import Any

import dask
from dask.array.utils import meta_from_array

from xbacon._backend import Array, DType, Host, host
from xbacon._inputs._frame_labels import NamedColumns, PandasLabels
from xbacon._inputs._labels import Labels
from xbacon._inputs._reading._arrays import real_array, wrong_type
from xbacon._inputs._reading._frames import frame_values, matched
from xbacon._rows._tasks import as_graph, as_planned, chunkwise


def real_chunks(array: Array, name: str) -> Array:
    """The array, once its type is known to be real. Masked cells become NaN."""
    array = as_graph(array)
    meta = meta_from_array(array)
    if array.dtype.kind not in "fiub":
        raise wrong_type(name, array.dtype)
    real_array(meta, name)
    if isinstance(meta, host.ma.MaskedArray):
        floats = array if array.dtype.kind == "f" else array.astype(float)
        return floats.map_blocks(
            host.ma.filled, math.nan, meta=host.empty(meta.shape, floats.dtype)
        )
    return array


class ChunkLabels(Labels):
    """The labels of a Dask array."""

    def per_row(self, values: Array, name: str) -> Any:
        return as_planned(values)

    def per_cell(self, values: Array) -> Any:
        return as_planned(values)


class PartitionLabels(ChunkLabels, NamedColumns):
    """The labels of a Dask frame. Its index is read only for the rows of a table."""

    def __init__(self, names: Sequence[Hashable] | None, frame: Any) -> None:
        super().__init__(names)
        self._frame = frame

    def of_rows(self, positions: Host) -> Labels:
        return PandasLabels(self.names, self.row_keys(positions), "pandas")

    def row_keys(self, positions: Host) -> Any:
        order = positions.argsort()
        pieces = [
            partition.index[positions[order[share]] - start]
            for partition, start, share in shares_of(self._frame, positions[order])
        ]
        first, *others = dask.compute(*pieces)
        return first.append(others)[order.argsort()].to_flat_index()


def partitions_of(frame: Any) -> list[Any]:
    """The partitions, each delayed."""
    # The full optimiser merges partitions, and results would no longer line up with the frame.
    return list(frame.simplify().to_delayed(optimize_graph=False))


def shares_of(frame: Any, positions: Host) -> Iterator[tuple[Any, int, slice]]:
    """Each partition, the number of its first row, and its share of the ascending positions."""
    partitions = partitions_of(frame)
    starts = host.cumsum([0, *dask.compute(*map(dask.delayed(len), partitions))])
    bounds = positions.searchsorted(starts)
    return zip(partitions, starts.tolist(), map(slice, bounds, bounds[1:]), strict=False)


def partition_values(frame: Any, name: str, columns: Sequence[str] | None) -> tuple[Array, Labels]:
    """A chunk for each partition, of unknown length. Given `columns`, only those."""
    if frame.ndim == 1:
        names, types = None if frame.name is None else [frame.name], [frame.dtype]
    else:
        if columns is not None:
            frame = frame[[frame.columns[j] for j in matched(list(frame.columns), columns, name)]]
        names, types = list(frame.columns), list(frame.dtypes)
    labels = PartitionLabels(names, frame)
    for j, dtype in enumerate(types):
        if dtype.kind not in "fiub" and not str(dtype).startswith("decimal"):
            raise wrong_type(f"In {name}, {labels.columns([j])}" if names else name, dtype)
    single = all(dtype.kind == "f" and dtype.itemsize <= 4 for dtype in types)
    meta = host.empty((0, len(types))[: frame.ndim], host.float32 if single else host.float64)
    partitions = partitions_of(frame)
    keys, lengths = [partition.key for partition in partitions], [math.nan] * len(partitions)
    return chunkwise(partial(_values, name, meta.dtype), [keys], lengths, meta, partitions), labels


def _values(name: str, dtype: DType, partition: Any) -> Host:
    return frame_values(partition, name, None)[0].astype(dtype, copy=False)
