"""The public function for BACON regression from a formula."""

import inspect
from collections import ChainMap
from typing import Any

from xbacon._errors import InputError
from xbacon._extras import require
from xbacon._inputs import as_column
from xbacon._regression._regress import Specification, regress
from xbacon._regression._result import RegressionResult


def bacon_formula(
    formula: str, data: Any, *, weights: Any = None, **options: Any
) -> RegressionResult:
    """BACON regression from a formula, as in R. It needs the `formula` extra.

    A formula is code: it can call any function that the caller can. Never take one from an
    untrusted source.

    Parameters
    ----------
    formula : str
        In formulaic's language, such as `"np.log(y) ~ a * b + C(region)"`. Put a name with spaces
        in backticks. `- 1` removes the intercept. Categorical terms enter the regression, but not
        the search for high-leverage rows. A date or a duration is one regressor, in days.
    data : data frame or dict of columns
        From pandas, Polars or PyArrow.
    weights : array or column name, optional
        Of the kind that `weight_type` names, by default sampling weights.
    **options
        Those of `bacon_regression`, except `intercept`.

    Returns
    -------
    RegressionResult
        Its `predict`, `predict_interval`, `score` and `flag` take a new frame.

    References
    ----------
    Billor, Hadi and Velleman (2000), algorithms 4 and 5.

    Examples
    --------
    >>> import xbacon
    >>> data = dict(zip(["RES", "INC", "YOUNG", "EXP"], xbacon.datasets.education().T))
    >>> reg = xbacon.bacon_formula("EXP ~ RES + INC + YOUNG", data)
    >>> reg.predict({"RES": [600], "INC": [4500], "YOUNG": [320]}).round(1).tolist()
    [263.6]
    """
    require("formulaic", "formula")
    from xbacon._inputs._reading._formulas import Terms

    if "intercept" in options:
        raise InputError("The formula decides the intercept. Write - 1 in it to leave it out.")
    frame = inspect.currentframe()
    caller = frame and frame.f_back
    scope = ChainMap(dict(caller.f_locals), caller.f_globals) if caller else {}
    terms = Terms(formula, scope)
    x, y, weights = terms.fit(data, weights, options.get("missing", "raise") == "raise")
    specification = Specification(
        f"BACON regression: {formula}",
        terms.regressors,
        terms.response,
        terms.categorical,
        response_name=formula.partition("~")[0].strip().strip("`"),
    )
    weights = None if weights is None else as_column(weights, "weights")
    return regress(x, y, weights, specification, intercept=terms.intercept, **options)
