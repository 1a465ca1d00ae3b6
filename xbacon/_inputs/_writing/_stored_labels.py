"""Labels as plain values, for pickles that must name no private class."""

import importlib
from typing import Any

from xbacon._inputs._labels import Labels

_HOMES = {
    "Labels": "_labels",
    "MeshLabels": "_labels",
    "ViewLabels": "_labels",
    "PandasLabels": "_frame_labels",
    "ColumnarLabels": "_frame_labels",
    "ChunkLabels": "_reading._dask_data",
    "PartitionLabels": "_reading._dask_data",
}


def stored(labels: Labels) -> dict[str, Any]:
    """Their kind and their attributes."""
    return {"kind": type(labels).__name__, "state": labels.__getstate__()}


def labels_of(fields: dict[str, Any]) -> Labels:
    """What `stored` was given."""
    home = importlib.import_module(f"xbacon._inputs.{_HOMES[fields['kind']]}")
    labels: Labels = object.__new__(getattr(home, fields["kind"]))
    vars(labels).update(fields["state"])
    return labels
