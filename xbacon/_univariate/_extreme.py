"""Van der Loo's two methods: limits on the values, and limits on the residuals of a Q-Q plot."""

import math
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any, Literal, TypeAlias, TypeVar

from xbacon._arguments import number, probability
from xbacon._backend import NUMPY, Array, host
from xbacon._errors import DegenerateDataWarning, InputError, Note, announce
from xbacon._inputs import Labels
from xbacon._rows import Rows
from xbacon._univariate._bulk import Bulk, Request, fit_bulk, pair
from xbacon._univariate._column import FlaggedValues, beyond, one_column
from xbacon._univariate._limits import ExtremeValuesResult, QQResult
from xbacon._univariate._line import Line

Distribution: TypeAlias = Literal["lognormal", "normal", "exponential", "pareto", "weibull", "auto"]
Sides: TypeAlias = tuple[float | None, float | None]
Result = TypeVar("Result", ExtremeValuesResult, QQResult)


def extreme_values(
    y: Any,
    *,
    distribution: Distribution = "lognormal",
    rho: float | Sides = 0.1,
    fit_range: tuple[float, float] = (0.5, 0.9),
    version: Literal[1, 2] = 1,
    missing: Literal["raise", "drop"] = "raise",
) -> ExtremeValuesResult:
    """Nominate the values beyond limits that a distribution fitted to the bulk rarely passes.

    Parameters
    ----------
    y : array, series or list, shape (n,)
        A Dask array is gathered into memory.
    distribution : {"lognormal", "normal", "exponential", "pareto", "weibull", "auto"}
        All but the normal need positive values in the fit range. "auto" takes the best R² among
        those that the signs allow, unless one that fits nearly as well nominates fewer values.
    rho : float or (left, right)
        How many good values you expect beyond a limit in a sample of this size. It is a count, not
        a share: at 0.1, about one clean sample in ten has a false alarm, whatever n is. One number
        is for the right tail. In a pair, None leaves that side alone.
    fit_range : (float, float)
        The shares of the sorted values between which the distribution is fitted.
    version : {1, 2}
        The i-th value's plotting position is (i − ½)/n in version 1 of the R package, and
        i/(n + 1) in version 2.
    missing : {"raise", "drop"}
        Refuse NaN, or leave it out. The flags keep their positions.

    Returns
    -------
    ExtremeValuesResult

    Warns
    -----
    DegenerateDataWarning
        If one value fills half of the fit range.

    References
    ----------
    Van der Loo (2010), method I.

    Examples
    --------
    >>> import xbacon
    >>> result = xbacon.extreme_values([1, 2, 2, 3, 4, 5, 7, 9, 12, 20, 25, 900])
    >>> result.outliers.nonzero()[0], round(result.upper_limit)
    (array([11]), 133)
    """
    sides = _sides("rho", rho, partial(number, minimum=0, strict=True), both=False)
    request = Request.of(distribution, fit_range, version, sides[0] is not None)
    with one_column(y, missing) as (rows, values, labels):
        if sum(side or 0 for side in sides) >= rows.n:
            raise InputError(
                f"rho={rho!r} expects as many values beyond the limits as y has ({rows.n}), or "
                "more. It is the number of false alarms to expect: pass a small one, such as 0.1."
            )

        def alarms(line: Line) -> int:
            return rows.count(beyond(rows.be, values, *_limits(line, sides, rows.n)))

        bulk, _ = fit_bulk(rows, values, request, alarms)
        limits = _limits(bulk.line, sides, rows.n)
        result = _result(ExtremeValuesResult, rows, values, labels, bulk, sides, limits, limits)
    announce(bulk.notes)
    return result


def qq_outliers(
    y: Any,
    *,
    distribution: Distribution = "lognormal",
    alpha: float | Sides = (0.05, 0.05),
    fit_range: tuple[float, float] = (0.1, 0.9),
    missing: Literal["raise", "drop"] = "raise",
) -> QQResult:
    """Nominate the values at either end that leave the line of the bulk's Q-Q plot.

    From each end of the sorted data, the unbroken run of residuals beyond a limit is nominated, up
    to the fit range. Equal values always get the same verdict.

    Parameters
    ----------
    y, distribution, fit_range, missing
        As in `extreme_values`. Plotting positions are those of its version 2.
    alpha : float or (left, right)
        The normal tail probability that sets each limit of the residuals. One number is for both
        sides. In a pair, None leaves that side alone.

    Returns
    -------
    QQResult

    Warns
    -----
    DegenerateDataWarning
        If it nominates a twentieth of the values or more, and most of those are ordinary.

    References
    ----------
    Van der Loo (2010), method II.

    Examples
    --------
    >>> import xbacon
    >>> xbacon.qq_outliers([1.5, 2, 2.5, 3, 4, 5, 7, 9, 12, 17, 25, 900]).outliers.nonzero()[0]
    array([11])
    """
    sides = _sides("alpha", alpha, probability, both=True)
    request = Request.of(distribution, fit_range, 2, sides[0] is not None)
    with one_column(y, missing) as (rows, values, labels):
        bulk, ordered = fit_bulk(rows, values, request)
        line = bulk.line
        # Data that lie on the line exactly still have residuals, from rounding.
        noise = 4 * rows.eps * (1 if line.law.logarithmic else 1 + abs(line.origin) / line.unit)
        reach = [-max(line.spread, noise) * NUMPY.normal_quantile(side or 0.0) for side in sides]
        lower, upper = -float(reach[0]), float(reach[1])
        limits = lower * line.residual_unit, upper * line.residual_unit
        kept = _kept(rows, ordered, bulk, lower, upper)
        bulk.notes.extend(_flood(rows, values, bulk, kept))
        result = _result(QQResult, rows, values, labels, bulk, sides, limits, kept)
    announce(bulk.notes)
    return result


def _limits(line: Line, sides: Sides, n: int) -> tuple[float, float]:
    left, right = sides
    return (
        float(line.quantile(left / n)) if left else -math.inf,
        float(line.quantile(right / n, upper=True)) if right else math.inf,
    )


def _sides(name: str, value: Any, check: Callable[[str, Any], float], *, both: bool) -> Sides:
    if not (isinstance(value, list | tuple) or getattr(value, "ndim", False)):
        return check(name, value) if both else None, check(name, value)
    sides = pair(name, value, lambda name, side: None if side is None else check(name, side))
    if sides == (None, None):
        raise InputError(f"{name} leaves both sides alone. Give a number for at least one.")
    return sides


def _kept(
    rows: Rows, ordered: Array, bulk: Bulk, lower: float, upper: float
) -> tuple[float, float]:
    """The least and the greatest value that the runs of large residuals do not reach."""
    be, line, first, last = rows.be, bulk.line, bulk.ranks[0], bulk.ranks[-1]
    within = be.positions(line.residuals(be, ordered[:first], 0) >= lower)
    first = int(within[0]) if within.shape[0] else first
    within = be.positions(line.residuals(be, ordered[last : rows.n], last) <= upper)
    last += int(within[-1]) if within.shape[0] else 0
    least, greatest = host.asarray(be.to_host(be.take(ordered, be.index([first, last]))), float)
    return float(least), float(greatest)


def _flood(rows: Rows, values: Array, bulk: Bulk, kept: tuple[float, float]) -> Iterator[Note]:
    """Neighbouring residuals rise and fall together, so a whole tail may leave the line."""
    flags = beyond(rows.be, values, *kept)
    if (count := rows.count(flags)) < max(3, rows.n / 20):
        return
    usual = (float(bulk.line.quantile(0.1 / rows.n, upper=upper)) for upper in (False, True))
    if 2 * (ordinary := rows.count(flags & ~beyond(rows.be, values, *usual))) > count:
        yield Note(
            f"{count:,} of {rows.n:,} values are nominated, and {ordinary:,} of those are ordinary "
            "for the fitted distribution. This method does that to many clean samples. Use "
            "extreme_values, whose rho sets the number of false alarms.",
            DegenerateDataWarning,
        )


def _result(
    kind: type[Result],
    rows: Rows,
    values: Array,
    labels: Labels,
    bulk: Bulk,
    sides: Sides,
    limits: tuple[float, float],
    kept: tuple[float, float],
) -> Result:
    outliers, line = beyond(rows.be, values, *kept), bulk.line
    flagged = FlaggedValues(values, outliers, rows.count(outliers), rows.n, bulk.marks[1], labels)
    return kind(
        outliers=labels.per_row(outliers, "outlier"),
        n_outliers=flagged.count,
        lower_limit=limits[0],
        upper_limit=limits[1],
        distribution=line.name,
        parameters=line.parameters,
        r_squared=line.r_squared,
        notes=tuple(note.text for note in bulk.notes),
        _settings=sides,
        _bulk=bulk,
        _flagged=flagged,
    )
