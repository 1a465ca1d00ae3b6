"""The public functions for weighted quantiles."""

from typing import Any, Literal

from xbacon._arguments import choice
from xbacon._backend import Array, to_host
from xbacon._engine._quantiles import quantiles
from xbacon._errors import InputError
from xbacon._inputs import as_values, checked_rows, table_and_columns


def weighted_quantile(
    x: Any, q: Any, *, weights: Any = None, missing: Literal["raise", "drop"] = "raise"
) -> Array:
    """The weighted quantiles of each column.

    A quantile is the smallest value at which the cumulative weight reaches `q` times the total.
    Where it reaches it exactly, it is the mean of that value and the next.

    Parameters
    ----------
    x : array, data frame or list, shape (n,) or (n, p)
        Finite values.
    q : float or sequence of floats
        Probabilities from 0 to 1.
    weights : array or column name, optional
        Sampling weights, one per row. Rows of weight 0 are left out.
    missing : {"raise", "drop"}
        Refuse NaN, or take each column's quantiles over the values that it has.

    Returns
    -------
    array
        On the device of `x`, with an axis for `q` if it is a sequence, then one for the columns
        if `x` is 2-D.

    Examples
    --------
    >>> import xbacon
    >>> xbacon.weighted_quantile([1, 2, 3, 4], [0.25, 0.5], weights=[1, 1, 1, 5])
    array([2.5, 4. ])
    """
    probabilities = to_host(as_values(q, "q").array).astype(float)
    if probabilities.ndim > 1 or not ((probabilities >= 0) & (probabilities <= 1)).all():
        raise InputError(f"q must be a probability from 0 to 1, or a list of them, not {q!r}.")
    table, (weights,) = table_and_columns(x, weights=weights)
    gaps = "em" if choice("missing", missing, ("raise", "drop")) == "drop" else "raise"
    with checked_rows(table, weights, gaps, offers=["drop"]) as rows:
        values = quantiles(rows, probabilities.reshape(-1).tolist())
        shape = probabilities.shape + (() if table.flat else (rows.p,))
        result = rows.deliver(values.reshape(shape))
    if table.flat:
        return table.labels.bare(result) if shape else table.labels.bare(result)[()]
    if probabilities.ndim:
        return table.labels.by_column(result, probabilities.tolist())
    return table.labels.per_column(result, "quantile")


def weighted_median(
    x: Any, *, weights: Any = None, missing: Literal["raise", "drop"] = "raise"
) -> Array:
    """The weighted median of each column: `weighted_quantile` at one half.

    Examples
    --------
    >>> import xbacon
    >>> xbacon.weighted_median([[1, 10], [2, 30], [3, 20]], weights=[1, 1, 3])
    array([ 3., 20.])
    """
    return weighted_quantile(x, 0.5, weights=weights, missing=missing)
