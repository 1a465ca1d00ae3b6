"""Whatever the user passed, turned once into checked rows, labels and weights."""

from xbacon._inputs._labels import Labels, listed
from xbacon._inputs._survey import beside, checked_rows, is_complete
from xbacon._inputs._tables import (
    MAX_COLUMNS,
    Table,
    as_batch,
    as_column,
    as_table,
    as_values,
    table_and_columns,
)

__all__ = [
    "MAX_COLUMNS",
    "Labels",
    "Table",
    "as_batch",
    "as_column",
    "as_table",
    "as_values",
    "beside",
    "checked_rows",
    "is_complete",
    "listed",
    "table_and_columns",
]
