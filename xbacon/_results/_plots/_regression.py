"""The diagnostic plots of a regression."""

from typing import Any

from xbacon._backend import NUMPY, Host, host
from xbacon._results._flagged import Points
from xbacon._results._plots._canvas import GUIDE, Canvas

_STANDARDISED = "standardised residual"


def draw(
    kind: str,
    fitted: Host,
    residuals: Host,
    points: Points,
    *,
    cutoff: float,
    leverage: tuple[Host, float] | None,
    hexbin: bool | None,
    ax: Any,
) -> Any:
    """`leverage` is the regressors' distances with their cutoff, if any regressor has them."""
    if kind == "residuals":
        canvas = Canvas(ax, "Residuals against fitted values", "fitted value", "residual")
        canvas.ax.axhline(0, color=GUIDE, linewidth=0.5)
        return canvas.finish(fitted, residuals, points, hexbin)
    if kind == "scale":
        canvas = Canvas(ax, "Scale against location", "fitted value", f"√|{_STANDARDISED}|")
        canvas.guides("y", [cutoff**0.5], "cutoff")
        return canvas.finish(fitted, host.sqrt(points.scores), points, hexbin)
    signed = host.copysign(points.scores, residuals)
    if kind == "qq":
        return _quantiles(signed, points, bool(hexbin), ax)
    canvas = Canvas(ax, "Residuals against leverage", "distance of the regressors", _STANDARDISED)
    canvas.guides("y", [-cutoff, cutoff], f"cutoff ±{cutoff:.3g}")
    if leverage is None:
        return canvas.finish(0 * fitted, signed, points)
    canvas.guides("x", [leverage[1]], f"leverage cutoff {leverage[1]:.3g}")
    return canvas.finish(leverage[0], signed, points, hexbin, x_bulk=10 * leverage[1])


def _quantiles(signed: Host, points: Points, hexbin: bool, ax: Any) -> Any:
    n = int((~host.isnan(signed)).sum())
    expected = host.full(len(signed), host.nan)
    expected[host.argsort(signed)[:n]] = NUMPY.normal_quantile((host.arange(n) + 0.5) / n)
    canvas = Canvas(ax, "Normal Q-Q plot", "normal quantile", _STANDARDISED)
    diagonal = host.linspace(host.nanmin(expected), host.nanmax(expected))
    canvas.ax.plot(diagonal, diagonal, color=GUIDE, linewidth=1, label="normal errors")
    return canvas.finish(expected, signed, points, hexbin)
