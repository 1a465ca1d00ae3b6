"""The result of `bacon_regression` and `bacon_formula`."""

import math
from collections.abc import Callable, Hashable
from dataclasses import dataclass
from functools import partial
from typing import Any, Literal

from xbacon._arguments import choice, probability
from xbacon._backend import Array, Backend, host, student_upper, to_host
from xbacon._inputs import Table, as_column, beside
from xbacon._multivariate._result import BaconResult
from xbacon._progress import Round
from xbacon._regression._inference import Inference
from xbacon._regression._plane import Plane
from xbacon._results._flagged import BlamedCells, FlaggedRows
from xbacon._results._report import Grid, Report, Summarized
from xbacon._results._source import Source
from xbacon._rows import Column, Out, Part, join, map_batch, rows_of


@dataclass(frozen=True)
class RegressionRecord:
    """What predictions, summaries and plots need."""

    plane: Plane
    inference: Inference
    batch: Callable[[Any], Table]
    """Turns new data into rows of regressors."""
    response: Callable[[Any], Table] | None
    """Finds y in new data, if a formula names it."""
    terms: list[str]
    title: str
    data: str
    ending: str
    weight_unit: float
    nominated: FlaggedRows
    residuals: Column
    fitted: Column
    response_name: Hashable = "y"
    observed: Source | None = None
    """The values of y."""


@dataclass(frozen=True, eq=False, repr=False)
class RegressionResult(Summarized):
    """The result of `bacon_regression`. Arrays are in the namespace of `x` and on its device.

    Inference is that of weighted least squares on the subset, as if it had been chosen in advance.

    Attributes
    ----------
    outliers, subset : array of bool, shape (n,)
        The nominated rows, `discrepancies >= cutoff`; and the good ones.
    discrepancies : array, shape (n,)
        Absolute standardised residuals. A dropped row has NaN.
    residuals, fitted : array, shape (n,)
        For every row, nominated or not.
    cutoff : float
        The discrepancy from which a row is nominated.
    coefficients, standard_errors, t_values, p_values : array, shape (k,)
        The intercept comes first. A regressor that is a function of the others has NaN.
    covariance : array, shape (k, k)
        That of the coefficients.
    sigma : float
        The residual standard error. It is 0 in an exact fit.
    df_residual : float
        Σw − k on the subset.
    r_squared, adjusted_r_squared, f_statistic, f_p_value : float
        Against a constant; or against zero if the model cannot fit a constant.
    leverage : BaconResult or None
        BACON on the regressors that have more than two values and are not categorical, if any.
    n_outliers, n_iter, converged, cycled, history, notes
        As in `BaconResult`.
    """

    outliers: Array
    subset: Array
    discrepancies: Array
    residuals: Array
    fitted: Array
    cutoff: float
    coefficients: Array
    standard_errors: Array
    t_values: Array
    p_values: Array
    covariance: Array
    sigma: float
    df_residual: float
    r_squared: float
    adjusted_r_squared: float
    f_statistic: float
    f_p_value: float
    leverage: BaconResult | None
    n_outliers: int
    n_iter: int
    converged: bool
    cycled: bool
    history: list[Round]
    notes: tuple[str, ...]
    _fitted: RegressionRecord

    def predict(self, x_new: Any) -> Array:
        """The predicted y of each row, on the device of `x_new`. A row with NaN gets NaN.

        Examples
        --------
        >>> import xbacon
        >>> stars = xbacon.datasets.stars()
        >>> xbacon.bacon_regression(stars[:, 0], stars[:, 1]).predict([4.3, 4.5]).round(2)
        array([4.74, 5.15])
        """
        x, labels, *_ = self._fitted.batch(x_new)
        return labels.per_row(map_batch(x, self._fitted.plane.fitted), "predicted")

    def predict_interval(
        self,
        x_new: Any,
        kind: Literal["confidence", "prediction"] = "confidence",
        level: float = 0.95,
    ) -> Array:
        """A lower and an upper column, for the mean of y at each row or for one new y."""
        new = choice("kind", kind, ("confidence", "prediction")) == "prediction"
        width = self.sigma * student_upper(self.df_residual, (1 - probability("level", level)) / 2)
        x, labels, *_ = self._fitted.batch(x_new)
        plane = self._fitted.plane
        share = 1 / (plane.weight * self._fitted.weight_unit)
        bounds = partial(_interval, plane=plane, share=share, own=float(new), width=width)
        return labels.with_names(["lower", "upper"]).per_cell(map_batch(x, bounds, width=2))

    def score(self, x_new: Any, y_new: Any = None) -> Array:
        """The discrepancy of each new pair, as a row of average weight outside the subset.

        A pair with NaN or infinity gets infinity. After a formula, y is read from the frame.
        """
        return self._pairs(x_new, y_new, None)

    def flag(self, x_new: Any, y_new: Any = None) -> Array:
        """Whether each new pair is an outlier: `score(x_new, y_new) >= cutoff`."""
        return self._pairs(x_new, y_new, self.cutoff)

    def _pairs(self, x_new: Any, y_new: Any, cutoff: float | None) -> Array:
        table, response = self._fitted.batch(x_new), self._fitted.response
        y = response(x_new) if response and y_new is None else as_column(y_new, "y_new")
        out, name = (Out.VALUE, "discrepancy") if cutoff is None else (Out.FLAG, "outlier")
        rows = rows_of(table.array, lazy=True)
        with rows.with_response(beside(rows, table, y)) as paired:
            regressors = paired.with_columns(range(paired.p - 1), response=False)
            values = regressors.map(_new, paired.y, out=out, plane=self._fitted.plane, cut=cutoff)
        return table.labels.per_row(values, name)

    def summary(self) -> Report:
        """The fit on one page, as a string: coefficients, their tests, and the nominated rows."""
        fitted, found, nominated = self._fitted, self._fitted.inference, self._fitted.nominated
        dof = f"{found.df_residual:,.6f}".rstrip("0").rstrip(".")
        facts: dict[str, object] = {
            "Data": fitted.data,
            "Rounds": f"{self.n_iter}, {fitted.ending}",
            "Cutoff": self.cutoff,
            "Subset": f"{fitted.plane.size:,} rows",
            "Nominated": nominated.describe(),
            "Residual std. error": f"{self.sigma:.5g} on {dof} degrees of freedom",
            "R-squared": f"{self.r_squared:.4f}, adjusted {self.adjusted_r_squared:.4f}",
            "F-statistic": f"{self.f_statistic:.5g} on {found.df_model} and {dof} degrees of "
            f"freedom, p = {self.f_p_value:.3g}",
        }
        tests = found.coefficients, found.standard_errors, found.t_values
        coefficients = Grid(
            "Coefficients",
            ["", "Estimate", "Std. Error", "t value", "Pr(>|t|)"],
            zip(fitted.terms, *tests, (f"{p:.3g}" for p in found.p_values), strict=True),
        )
        positions, t = nominated.worst()
        rows = zip(map(nominated.labels.tag, positions), t, strict=True)
        farthest = Grid(nominated.caption(), ["row", "discrepancy"], rows)
        return Report.of(fitted.title, facts, [coefficients, farthest], self.notes)

    def table(self) -> Any:
        """The nominated rows, worst first, as in `BaconResult.table`.

        `distance` is the discrepancy, `column` names the response, and `expected` is its
        fitted value.
        """
        record, nominated = self._fitted, self._fitted.nominated
        positions, t = nominated.worst(None)

        def listed(column: Column) -> Array:
            return Source.lasting(column[:, None], nominated.flags).nominated(positions)[:, 0]

        expected = listed(record.fitted)
        values = (
            expected + listed(record.residuals)
            if record.observed is None
            else record.observed.nominated(positions)[:, 0]
        )
        names = host.fromiter([record.response_name] * len(t), object)
        cells = BlamedCells(
            rows=positions, distances=t, columns=names, values=values, expected=expected
        )
        return nominated.table(cells)

    def plot(
        self, kind: Literal["residuals", "qq", "scale", "leverage"] = "residuals", ax: Any = None
    ) -> Any:
        """Draw a diagnostic plot, and return its Matplotlib axes.

        Parameters
        ----------
        kind : {"residuals", "qq", "scale", "leverage"}
            Residuals against fitted values; the normal Q-Q plot; scale against location; or
            standardised residuals against the robust distance of the regressors.
        ax : Axes, optional
            By default, those of a new figure.
        """
        choice("kind", kind, ("residuals", "qq", "scale", "leverage"))
        from xbacon._results._plots import _regression

        fitted, leverage = self._fitted, None
        if kind == "leverage" and self.leverage is not None:
            leverage = to_host(self.leverage._fitted.nominated.scores), self.leverage.cutoff
        values = to_host(fitted.fitted), to_host(fitted.residuals), fitted.nominated.points()
        return _regression.draw(kind, *values, self.cutoff, leverage, ax)

    def __repr__(self) -> str:
        return (
            f"RegressionResult({self.n_outliers} of {self._fitted.nominated.n_rows} rows "
            f"nominated, sigma={self.sigma:.5g}, r_squared={self.r_squared:.4f})"
        )


def _interval(
    be: Backend, x: Array, *, plane: Plane, share: float, own: float, width: float
) -> Array:
    fitted, half = plane.fitted(be, x), width * be.xp.sqrt(plane.leverage(be, x) * share + own)
    return be.xp.stack([fitted - half, fitted + half], axis=1)


def _new(part: Part, y: Array, *, plane: Plane, cut: float | None) -> Array:
    be, y = part.be, part.be.cast(y, part.dtype)
    t: Array = join(
        [
            plane.discrepancies(be, part.read(rows), part.pick(y, rows), 1 / plane.size, None)
            for rows in part.spans()
        ]
    )
    t = part.xp.where(part.xp.isfinite(y), t, math.inf)
    return t if cut is None else t >= cut
