"""Weighted quantiles."""

from collections.abc import Sequence
from typing import Any

from xbacon._backend import Array, Host, host, to_host
from xbacon._errors import InputError
from xbacon._inputs import as_values, checked_rows, table_and_columns
from xbacon._rows import Rows
from xbacon._univariate._selection import select, select_by_sorting, sorts_all

_TIE = 1e-13  # a cumulative weight this close to its target, relatively, has reached it exactly


def weighted_quantile(x: Any, q: Any, *, weights: Any = None) -> Array:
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
    with checked_rows(table, weights) as rows:
        values = quantiles(rows, probabilities.reshape(-1).tolist())
        shape = probabilities.shape + (() if table.flat else (rows.p,))
        result = rows.deliver(values.reshape(shape))
    if table.flat:
        return result if shape else result[()]
    if probabilities.ndim:
        return table.labels.by_column(result, probabilities.tolist())
    return table.labels.per_column(result, "quantile")


def weighted_median(x: Any, *, weights: Any = None) -> Array:
    """The weighted median of each column: `weighted_quantile` at one half.

    Examples
    --------
    >>> import xbacon
    >>> xbacon.weighted_median([[1, 10], [2, 30], [3, 20]], weights=[1, 1, 3])
    array([ 3., 20.])
    """
    return weighted_quantile(x, 0.5, weights=weights)


def quantiles(rows: Rows, probabilities: Sequence[float]) -> Host:
    """A row of quantiles for each probability, over the observed cells."""
    q = host.array(probabilities)
    if rows.weights is not None and (extreme := (q == 0) | (q == 1)).any():
        # The least and greatest values count, however small their weights.
        values = host.empty((len(q), rows.p))
        values[extreme] = quantiles(rows.but(weights=None, total_weight=rows.n), q[extreme])
        values[~extreme] = quantiles(rows, q[~extreme])
        return values
    if not len(q):
        return host.empty((0, rows.p))

    totals = rows.observed_weights() if rows.gaps else host.full(rows.p, rows.total_weight)
    rough_sums = rows.weights is not None and rows.be.widest == rows.be.xp.float32
    # Just short of each target and just past it: the same value, unless it is reached exactly.
    shares = host.minimum(q[:, None] + [-_TIE, _TIE], 1 - (1e-5 if rough_sums else _TIE))
    targets = host.maximum(shares, _TIE)[:, :, None] * totals
    if sorts_all(rows) or (len(q) > 8 and rows.n * rows.p <= 1 << 24 and not rows.remote):
        pairs = select_by_sorting(rows, targets.reshape(-1, rows.p)).reshape(targets.shape)
    else:
        pairs = host.array([select(rows, pair, totals) for pair in targets])
    lower, upper = pairs[:, 0], pairs[:, 1]
    return host.where(lower == upper, lower, lower / 2 + upper / 2)
