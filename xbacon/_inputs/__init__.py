"""Whatever the user passed, turned once into checked rows, labels and weights."""

from xbacon._inputs._labels import Labels, listed
from xbacon._inputs._survey import any_not_finite, beside, checked_rows, is_complete
from xbacon._inputs._tables import (
    MAX_COLUMNS,
    Selection,
    Table,
    as_batch,
    as_column,
    as_table,
    as_values,
    is_table,
    one_or_more,
    split_columns,
    table_and_columns,
    viewed,
)
from xbacon._inputs._weights import refuse_bad_weights
from xbacon._inputs._writing._repair import (
    holds_whole_numbers,
    refuse_changed,
    replaced,
    rows_taken,
)

__all__ = [
    "MAX_COLUMNS",
    "Labels",
    "Selection",
    "Table",
    "any_not_finite",
    "as_batch",
    "as_column",
    "as_table",
    "as_values",
    "beside",
    "checked_rows",
    "holds_whole_numbers",
    "is_complete",
    "is_table",
    "listed",
    "one_or_more",
    "refuse_bad_weights",
    "refuse_changed",
    "replaced",
    "rows_taken",
    "split_columns",
    "table_and_columns",
    "viewed",
]
