"""BACON from NAG's Data Mining Components. It follows their manual: no binary was compared."""

import math
import numbers
from collections.abc import Sequence
from contextlib import ExitStack
from typing import Any

from xbacon._arguments import choice, integer, number, probability
from xbacon._backend import Array, Backend, backend_of, gathered, to_host
from xbacon._engine._rule import STARTS, Rule, nag_rule
from xbacon._errors import InputError, announce
from xbacon._inputs import Labels, Table, as_column, as_table, as_values, checked_rows
from xbacon._multivariate._impute import impute_em
from xbacon._multivariate._nominate import nominate
from xbacon._progress import Round
from xbacon.compat._codes import code


def nagdmc_bacon(
    data: Any,
    *,
    rec1: int = 0,
    nrec: int | None = None,
    xvar: Sequence[int] | None = None,
    wt: Any = None,
    c: int = 3,
    alpha: float | None = None,
    method: int = 0,
    opt: int = 0,
    mval: float = math.nan,
    maxit: int = 500,
    tol: float = 1e-6,
) -> Array:
    """A stand-in for `nagdmc_bacon`. It follows NAG's manual, and was not compared with the binary.

    Parameters
    ----------
    data : array or data frame, shape (dblk, nvar)
    rec1, nrec : int
        Use `nrec` rows from row `rec1` on, by default all.
    xvar : sequence of int, optional
        The columns to use, from 0. By default all.
    wt : array, shape (dblk,), optional
        A weight for every row of `data`.
    c : int
        The first subset has `c` rows for each column.
    alpha : float, optional
        The false-alarm rate of each row. By default 1/nrec.
    method : {0, 1}
        Start from the median and leave out incomplete rows; or start from the mean and covariance,
        after filling the gaps by EM.
    opt : {0, 1}
        Whether there may be missing values.
    mval : float
        With `opt=1`, the value that marks a gap. NaN always does.
    maxit, tol
        EM's limit and tolerance, for `method=1` with `opt=1`.

    Returns
    -------
    indwt : array, shape (nrec,)
        0 for an outlier, −1 for a row that was left out, and otherwise the row's weight or 1.

    Raises
    ------
    InputError
        Its `info` is NAG's code: the number of the parameter at fault, 25 if EM fails, 30 if there
        are too few rows for a covariance, or 42 if every row is an outlier.

    Examples
    --------
    >>> import xbacon
    >>> indwt = xbacon.compat.nagdmc_bacon(xbacon.datasets.hbk(), xvar=[0, 1, 2])
    >>> (indwt == 0).nonzero()[0]
    array([ 0,  1,  2,  3,  4,  5,  6,  7,  8,  9, 10, 11, 12, 13])
    """
    with code(5):
        whole, labels, *_ = as_values(data, "data")
        whole = gathered(whole)
        if whole.ndim == 2 and not whole.shape[1]:
            raise InputError("data must have at least 1 column.", 2)
        whole = as_table(whole, "data").array if 0 not in whole.shape else whole
    records = _records(whole.shape[0], rec1, nrec)
    columns = _columns(whole.shape[1], xvar)
    with code(11):
        method = choice("method", method, (0, 1))
    with code(12):
        opt = choice("opt", opt, (0, 1))
    rule = _rule(len(records), len(columns), c, alpha, STARTS[method])

    be = backend_of(whole)
    with be.active():
        x = be.take_columns(whole[records.start : records.stop, :], columns)
        x = be.cast(x, be.working_dtype(x.dtype))
        x = _with_gaps(be, x, mval) if opt else x
        weights = None if wt is None else _weights(be, wt, whole.shape[0], records)
        table = Table(x, _Records(labels.picked(columns), records.start), "data")
        if not opt and be.xp.any(be.xp.isnan(x)):
            raise InputError("data has missing values (NaN). Pass opt=1, or fill them in.", 12)
        if opt and method:
            table = table._replace(array=_imputed(x, weights, maxit, tol))
        return _indicative_weights(be, table, weights, rule)


class _Records(Labels):
    """Messages count rows from the top of the data."""

    def __init__(self, columns: Labels, first: int) -> None:
        super().__init__(columns.names)
        self._numbers, self._first = columns._numbers, first

    def row(self, i: int) -> str:
        return f"row {self._first + i}"


def _records(dblk: int, rec1: Any, nrec: Any) -> range:
    with code(1):
        first = integer("rec1", rec1, minimum=0)
    with code(3):
        count = integer("nrec", dblk - first if nrec is None else nrec, minimum=2)
    if first + count > dblk:
        raise InputError(f"rec1 + nrec is {first + count}, but data has only {dblk} rows.", 4)
    return range(first, first + count)


def _columns(nvar: int, xvar: Any) -> list[int]:
    with code(7):
        given = [] if xvar is None else to_host(as_values(xvar, "xvar").array).reshape(-1).tolist()
        columns = [integer("Each entry of xvar", j, minimum=0) for j in given]
    if len(columns) > nvar:
        raise InputError(f"xvar lists {len(columns)} columns, but data has only {nvar}.", 6)
    if max(columns, default=0) >= nvar:
        raise InputError(f"xvar lists column {max(columns)}, but data's last is {nvar - 1}.", 7)
    return columns or list(range(nvar))


def _rule(n: int, p: int, c: Any, alpha: Any, start: str) -> Rule:
    with code(9):
        if (collect := integer("c", c)) * p >= n:
            raise InputError(f"c must be below nrec/p, which is {n / p:g}, not {c}.")
    with code(10):
        return nag_rule(start, probability("alpha", 1 / n if alpha is None else alpha), collect)


def _with_gaps(be: Backend, x: Array, mval: Any) -> Array:
    if not isinstance(mval, numbers.Real):
        raise InputError(f"mval must be a number, not {mval!r}.", 13)
    marker = be.from_host(mval, x.dtype)
    near = be.xp.abs(x - marker) <= float(be.xp.finfo(x.dtype).eps) * be.xp.abs(marker)
    return be.xp.where(near if math.isfinite(mval) else x == marker, math.nan, x)


def _weights(be: Backend, wt: Any, dblk: int, records: range) -> Array:
    with code(8):
        weights = be.cast(be.adopt(gathered(as_column(wt, "wt").array)), be.widest)
        if weights.shape[0] != dblk:
            raise InputError(f"wt has {weights.shape[0]} values. Pass one for each of {dblk} rows.")
        weights = weights[records.start : records.stop]
        probe = Table(be.xp.zeros_like(weights)[:, None], _Records(Labels(), records.start), "data")
        with checked_rows(probe, Table(weights, Labels(), "wt")):
            return weights


def _imputed(x: Array, weights: Array | None, maxit: Any, tol: Any) -> Array:
    with code(14):
        integer("maxit", maxit)
    with code(15):
        number("tol", tol, minimum=0, strict=True)
    with code(25):
        return impute_em(x, weights=weights, tol=tol, max_iter=maxit).values


def _indicative_weights(be: Backend, table: Table, weights: Array | None, rule: Rule) -> Array:
    xp, column = be.xp, None if weights is None else Table(weights, Labels(), "wt")
    with ExitStack() as stack:
        with code(5):
            rows = stack.enter_context(checked_rows(table, column, "drop"))
        with code(30):
            found = nominate(rows, rule, table.labels, _refuse_empty)
    announce(found.notes)
    good = be.cast(found.subset, table.array.dtype if weights is None else weights.dtype)
    return xp.where(xp.isnan(found.distances), -1.0, good if weights is None else good * weights)


def _refuse_empty(latest: Round) -> None:
    if not latest.size:
        raise InputError("Every row is an outlier, because alpha is too high. Lower it.", 42)
