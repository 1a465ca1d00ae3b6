"""Five distributions, each as a straight line: y or ln y against a score of the probability."""

import math
from collections.abc import Callable
from typing import NamedTuple

from xbacon._backend import Array, Backend, host


def _normal(be: Backend, tail: Array, upper: bool) -> Array:
    return -be.normal_quantile(tail) if upper else be.normal_quantile(tail)


def _hazard(be: Backend, tail: Array, upper: bool) -> Array:
    """−ln(1 − P)."""
    return -be.xp.log(tail) if upper else -be.xp.log1p(-tail)


def _log_hazard(be: Backend, tail: Array, upper: bool) -> Array:
    return be.xp.log(_hazard(be, tail, upper))


class Law(NamedTuple):
    """One distribution."""

    score: Callable[[Backend, Array, bool], Array]
    """Of the probability below a value; or if `upper`, of that above it, which keeps its digits."""
    parameters: Callable[[float, float], dict[str, float]]
    """From the line's intercept and slope."""
    logarithmic: bool = True
    positive: bool = True
    through_zero: bool = False


def _location_and_scale(a: float, b: float) -> dict[str, float]:
    return {"mu": a, "sigma": b}


def _exp(value: float) -> float:
    return float(host.exp(value)) if value < 710 else math.inf


LAWS = {
    "lognormal": Law(_normal, _location_and_scale),
    "normal": Law(_normal, _location_and_scale, logarithmic=False, positive=False),
    "exponential": Law(_hazard, lambda _, b: {"lambda": 1 / b}, False, through_zero=True),
    "pareto": Law(_hazard, lambda a, b: {"ym": _exp(a), "alpha": 1 / b}),
    "weibull": Law(_log_hazard, lambda a, b: {"lambda": _exp(a), "k": 1 / b}),
}
