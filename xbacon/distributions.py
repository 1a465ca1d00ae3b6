"""The Pareto distribution and the inverse error function, on any backend.

The parameters have the names that `extreme_values` gives them, so a fit's `**parameters` can be
passed on. NaN gives NaN; any other value outside a function's domain raises `InputError`.
"""

import math
from collections.abc import Callable
from typing import Any

from xbacon._arguments import integer, number
from xbacon._backend import Array, Backend, Host, backend_of, gathered, host
from xbacon._errors import InputError
from xbacon._inputs import as_values

__all__ = ["erfinv", "pareto_pdf", "pareto_quantile", "pareto_sample"]


def pareto_pdf(y: Any, ym: float = 1.0, alpha: float = 1.0) -> Array:
    """The density α/y·(ym/y)^α from `ym` on, and 0 below it.

    Examples
    --------
    >>> from xbacon.distributions import pareto_pdf
    >>> pareto_pdf([0.5, 1, 2], alpha=2)
    array([0.  , 2.  , 0.25])
    """
    ym, alpha = _parameters(ym, alpha)
    return _applied(lambda be, y: be.xp.where(y < ym, 0.0, alpha / y * (ym / y) ** alpha), y, "y")


def pareto_quantile(p: Any, ym: float = 1.0, alpha: float = 1.0) -> Array:
    """The value with probability `p` below it: ym·(1 − p)^(−1/α).

    Examples
    --------
    >>> from xbacon.distributions import pareto_quantile
    >>> pareto_quantile([0, 0.75, 1], ym=3, alpha=2)
    array([ 3.,  6., inf])
    """
    ym, alpha = _parameters(ym, alpha)
    return _applied(lambda be, p: ym * be.xp.exp(-be.xp.log1p(-p) / alpha), p, "p", 0, 1)


def pareto_sample(
    size: int | tuple[int, ...], ym: float = 1.0, alpha: float = 1.0, *, rng: Any = None
) -> Host:
    """Random values, as a NumPy array. `rng` is a seed or a `numpy.random.Generator`.

    Examples
    --------
    >>> from xbacon.distributions import pareto_sample
    >>> bool(pareto_sample(1000, ym=3, rng=0).min() >= 3)
    True
    """
    shape = [integer("size", n, minimum=0) for n in (size if isinstance(size, tuple) else [size])]
    try:
        generator = host.random.default_rng(rng)
    except (TypeError, ValueError) as error:
        raise InputError(f"rng must be a seed or a NumPy Generator, not {rng!r}.") from error
    return pareto_quantile(generator.random(shape), ym, alpha)


def erfinv(x: Any) -> Array:
    """The inverse of the error function, from −1 to 1.

    Examples
    --------
    >>> from xbacon.distributions import erfinv
    >>> erfinv([0, 0.5]).round(4)
    array([0.    , 0.4769])
    """
    return _applied(lambda be, x: be.erfinv(x), x, "x", -1, 1)


def _parameters(ym: Any, alpha: Any) -> tuple[float, float]:
    return number("ym", ym, minimum=0, strict=True), number("alpha", alpha, minimum=0, strict=True)


def _applied(
    function: Callable[[Backend, Array], Array],
    values: Any,
    name: str,
    low: float = -math.inf,
    high: float = math.inf,
) -> Array:
    array, labels, *_ = as_values(values, name)
    be = backend_of(array := gathered(array))
    with be.active():
        array = be.cast(array, be.working_dtype(array.dtype))
        flat = be.xp.reshape(array, (-1,))
        if low > -math.inf and (outside := be.positions((flat < low) | (flat > high))).shape[0]:
            i = int(outside[0])
            raise InputError(
                f"{name} must lie from {low} to {high}, but has {float(flat[i])} at position {i}."
            )
        result = function(be, array)
    if not result.ndim:
        return result[()]
    return labels.per_row(result, name) if result.ndim == 1 else labels.per_cell(result)
