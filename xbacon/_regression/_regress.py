"""The public function for BACON regression."""

from collections.abc import Callable, Collection, Hashable, Iterator
from functools import partial
from typing import Any, Literal, NamedTuple

from xbacon._arguments import choice, integer, probability, switch
from xbacon._engine._loop import Ending
from xbacon._engine._messages import relations
from xbacon._engine._moments import Moments
from xbacon._engine._rule import STARTS, Rule
from xbacon._engine._subset import blanked, verdicts
from xbacon._errors import DegenerateDataWarning, Note, announce
from xbacon._inputs import Labels, Table, as_batch, checked_rows, table_and_columns
from xbacon._progress import Progress, Round
from xbacon._regression import _passes
from xbacon._regression._inference import WEIGHT_TYPES, infer
from xbacon._regression._result import RegressionRecord, RegressionResult
from xbacon._regression._search import RegressionFit, RegressorOptions, find_plane
from xbacon._results._flagged import FlaggedRows
from xbacon._results._source import Source
from xbacon._rows import Out, Rows


class Specification(NamedTuple):
    """How a regression is titled, how it reads new data, and which regressors are categories."""

    title: str
    batch: Callable[[Any], Table]
    response: Callable[[Any], Table] | None = None
    categorical: Collection[int] = ()
    response_name: Hashable = "y"


def bacon_regression(
    x: Any,
    y: Any,
    *,
    weights: Any = None,
    weight_type: Literal["sampling", "frequency", "precision"] = "sampling",
    intercept: bool = True,
    alpha: float = 0.05,
    start: Literal["median", "mahalanobis", "scaled"] = "median",
    collect: int = 4,
    original: bool = False,
    search: Literal["best", "published"] = "best",
    max_iter: int = 100,
    missing: Literal["raise", "drop"] = "raise",
    progress: bool | Callable[[Round], object] = False,
) -> RegressionResult:
    """Fit a linear model to the good rows, and nominate the rows that lie far from it.

    BACON on the regressors gives a first subset without high-leverage rows. From the few rows that
    fit it best, the subset grows to every row whose standardised residual is below a cutoff.

    Parameters
    ----------
    x : array, data frame or list, shape (n, p) or (n,)
        The regressors, without a column of ones.
    y : array or column name, shape (n,)
        The response.
    weights : array or column name, optional
        A row of weight 0 is no part of the fit.
    weight_type : {"sampling", "frequency", "precision"}
        Sampling weights get design-based standard errors, whatever their scale. Frequency weights
        count equal rows, so Σw − k are the degrees of freedom. Precision weights are inverse
        variances, and each residual is judged by its own.
    intercept : bool
        Whether to fit a constant term.
    alpha : float
        About the chance of nominating any good row, if the errors are normal.
    start : {"median", "mahalanobis", "scaled"}
        The start of BACON on the regressors.
    collect : int
        The growth starts from `collect` rows for each coefficient.
    original : bool
        Take only that many rows from BACON on the regressors, as the paper does, and not its whole
        subset.
    search : {"best", "published"}
        "best" also tries two other starts. It keeps the published search's answer unless another
        is clearly better, and then says so in `notes`.
    max_iter : int
        The most rounds of a start.
    missing : {"raise", "drop"}
        Refuse NaN, or leave out the incomplete rows.
    progress : bool or callable
        As in `bacon`.

    Returns
    -------
    RegressionResult

    Warns
    -----
    DegenerateDataWarning
        If a regressor is a function of the others, the fit is exact, or most rows are nominated.

    References
    ----------
    Billor, Hadi and Velleman (2000), algorithms 4 and 5.

    Examples
    --------
    >>> import xbacon
    >>> data = xbacon.datasets.education()
    >>> reg = xbacon.bacon_regression(data[:, :3], data[:, 3])
    >>> reg.outliers.nonzero()[0], round(reg.cutoff, 2), round(reg.leverage.cutoff, 3)
    (array([49]), 3.52, 4.578)
    """
    table, (response, weights) = table_and_columns(x, y=y, weights=weights)
    columns = tuple(map(str, table.labels.names or ())) or None
    specification = Specification(
        "BACON regression",
        partial(as_batch, p=table.array.shape[1], columns=columns),
        response_name=((response and response.labels.names) or ["y"])[0],
    )
    return regress(
        table,
        response,
        weights,
        specification,
        weight_type=weight_type,
        search=search,
        intercept=intercept,
        alpha=alpha,
        start=start,
        collect=collect,
        original=original,
        max_iter=max_iter,
        missing=missing,
        progress=progress,
    )


def regress(
    table: Table,
    response: Table | None,
    weights: Table | None,
    specification: Specification,
    *,
    weight_type: str = "sampling",
    search: str = "best",
    intercept: bool = True,
    alpha: float = 0.05,
    start: str = "median",
    collect: int = 4,
    original: bool = False,
    max_iter: int = 100,
    missing: str = "raise",
    progress: Any = False,
) -> RegressionResult:
    """Check the options, and fit."""
    rule = Rule(
        alpha=probability("alpha", alpha),
        start=choice("start", start, STARTS),
        collect=integer("collect", collect),
        max_iter=integer("max_iter", max_iter),
    )
    kind, labels = choice("weight_type", weight_type, WEIGHT_TYPES), table.labels
    design = RegressorOptions(
        labels=labels,
        names=list(labels.names or map(labels.name, range(table.array.shape[1]))),
        weight_type=None if weights is None else kind,
        challenged=choice("search", search, ("best", "published")) == "best",
        intercept=switch("intercept", intercept),
        original=switch("original", original),
        categorical=specification.categorical,
    )
    gaps, report = choice("missing", missing, ("raise", "drop")), Progress(progress)
    opened = checked_rows(
        table, weights, gaps, response=response, offers=["drop"], watch=report.watch
    )
    with report, opened as rows:
        found = find_plane(rows, design, rule, report)
        notes = [*_remarks(found, rows, table.labels), *found.notes]
        result = _result(found, rows, design, specification, notes)
    announce(notes)
    return result


def _remarks(found: RegressionFit, rows: Rows, labels: Labels) -> Iterator[Note]:
    plane = found.plane
    if unknown := plane.shape.dependent[:-1].nonzero()[0].tolist():
        clauses = relations(plane.shape, unknown, labels, found.scales)
        yield Note(
            f"In the rows of the fit, {clauses}. The coefficient of such a regressor cannot be "
            "estimated: it is NaN, and predictions ignore the column. Leave it out.",
            DegenerateDataWarning,
        )
    if plane.exact:
        yield Note(
            f"Exact fit: {plane.size:,} of {rows.n:,} rows lie on the regression, so sigma is 0 "
            "and the tests mean nothing. Every row off it is nominated.",
            DegenerateDataWarning,
        )


def _result(
    found: RegressionFit,
    rows: Rows,
    design: RegressorOptions,
    specification: Specification,
    notes: list[Note],
) -> RegressionResult:
    plane, loop, labels, terms = found.plane, found.search, design.labels, design.terms
    centered = plane.shape
    if not plane.intercept:
        centered = Moments(rows, found.scales, ddof=0).shape(found.subset)
    inference = infer(rows, plane, found.subset, centered, design.weight_type)
    regressors = rows.with_columns(range(rows.p - 1), response=False).but(spills=True)
    t, outliers, subset = verdicts(rows, found.discrepancies, found.cutoff)
    fitted = blanked(rows, regressors.apply(plane.fitted), rows.scored)
    residuals = regressors.map(_passes.residuals, rows.y, out=Out.VALUE, plane=plane)
    nominated = FlaggedRows(t, outliers, rows.count(outliers), labels)

    estimates = {
        name: terms.per_column(rows.deliver(getattr(inference, name)), name)
        for name in ("coefficients", "standard_errors", "t_values", "p_values")
    }
    return RegressionResult(
        outliers=labels.per_row(outliers, "outlier"),
        subset=labels.per_row(subset, "subset"),
        discrepancies=labels.per_row(t, "discrepancy"),
        residuals=labels.per_row(residuals, "residual"),
        fitted=labels.per_row(fitted, "fitted"),
        cutoff=found.cutoff,
        **estimates,
        covariance=terms.by_column(rows.deliver(inference.covariance)),
        sigma=inference.sigma,
        df_residual=inference.df_residual,
        r_squared=inference.r_squared,
        adjusted_r_squared=inference.adjusted_r_squared,
        f_statistic=inference.f_statistic,
        f_p_value=inference.f_p_value,
        leverage=found.leverage,
        n_outliers=nominated.count,
        n_iter=len(loop.history),
        converged=loop.ending is Ending.SETTLED,
        cycled=loop.ending is Ending.CYCLE,
        history=loop.history,
        notes=tuple(note.text for note in notes),
        _fitted=RegressionRecord(
            plane=plane,
            inference=inference,
            batch=specification.batch,
            response=specification.response,
            terms=list(map(str, terms.names or ())),
            title=specification.title,
            data=nominated.describe_rows(rows.n, rows.is_weighted),
            ending=loop.ending.value,
            weight_unit=rows.weight_unit,
            nominated=nominated,
            residuals=residuals,
            fitted=fitted,
            response_name=specification.response_name,
            observed=Source.of(rows.over(rows.y), outliers, nominated.count),
        ),
    )
