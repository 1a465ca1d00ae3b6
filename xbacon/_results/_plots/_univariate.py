"""The plots of the one-variable methods."""

from typing import Any, NamedTuple

from xbacon._backend import Host, host
from xbacon._results._flagged import Points
from xbacon._results._plots._canvas import CROWD, GUIDE, Canvas


class Stretch(NamedTuple):
    """The sorted values' rows and plotting positions, the fit range and the limits."""

    order: Host
    positions: Host
    fit_range: tuple[float, float]
    limits: tuple[float, float]


def peirce(values: Host, mean: float, order: Host, cutoffs: Host, points: Points, ax: Any) -> Any:
    """Deviations by rank, with the cutoff of each test that was made."""
    canvas = Canvas(ax, "Peirce's criterion", "rank of the deviation", "deviation from the mean")
    ranks = _by_row(host.arange(1, len(order) + 1), order, points)
    if len(order) > CROWD // 50:
        canvas.logarithmic("x")
    marker = "_" if len(cutoffs) < 100 else ""
    steps = host.arange(1, len(cutoffs) + 1)
    style = {"marker": marker, "markersize": 14, "linewidth": 1, "color": GUIDE}
    canvas.ax.plot(steps, cutoffs, "--", label="cutoff of each test", **style)
    canvas.include("y", cutoffs)
    return canvas.finish(ranks, abs(values - mean), points)


def limits(
    values: Host, fitted: Host, name: str, positive: bool, stretch: Stretch, points: Points, ax: Any
) -> Any:
    """The sorted values, and what the fitted distribution expects of them."""
    canvas = Canvas(ax, f"Fitted {name} distribution", "share of values below", "value")
    if positive and 0 < values[0] < values[-1] / 30:
        canvas.logarithmic("y")
    canvas.ax.plot(stretch.positions, fitted, color=GUIDE, linewidth=1, label="fitted", zorder=3)
    return _along(canvas, values, stretch, points)


def residuals(
    values: Host, name: str, logarithmic: bool, stretch: Stretch, points: Points, ax: Any
) -> Any:
    """The residuals of the sorted values."""
    label = "residual of the logarithm" if logarithmic else "residual"
    canvas = Canvas(ax, f"Residuals from the {name} distribution", "share of values below", label)
    if (lost := host.isinf(values)).any():  # they go on a line of their own, below all others
        finite = host.append(values[~lost], [v for v in stretch.limits if host.isfinite(v)])
        values = host.where(lost, edge := finite.min() - host.ptp(finite) / 5, values)
        canvas.ax.axhline(edge, color=GUIDE, linestyle=":", linewidth=1, label="no logarithm")
    return _along(canvas, values, stretch, points)


def _along(canvas: Canvas, values: Host, stretch: Stretch, points: Points) -> Any:
    canvas.ax.axvspan(*stretch.fit_range, color=GUIDE, alpha=0.1, linewidth=0, label="fit range")
    canvas.guides("y", stretch.limits, "limit")
    x, y = (_by_row(v, stretch.order, points) for v in (stretch.positions, values))
    return canvas.finish(x, y, points)


def _by_row(values: Host, order: Host, points: Points) -> Host:
    """Sorted values back in the order of the rows, with NaN for rows that took no part."""
    placed = host.full(len(points.flags), host.nan)
    placed[order] = values
    return placed
