"""The plots of a BACON fit."""

from collections.abc import Sequence
from typing import Any

from xbacon._backend import Host, host
from xbacon._results._flagged import Points
from xbacon._results._plots._canvas import GOOD, GUIDE, NOMINATED, PLAIN, Canvas

_BARS = 20


def distances(
    points: Points, cutoff: float, hexbin: bool | None, ax: Any, title: str = "BACON distances"
) -> Any:
    """Distance against row."""
    canvas = Canvas(ax, title, "row", "distance")
    canvas.guides("y", [cutoff], f"cutoff {cutoff:.3g}")
    return canvas.finish(host.arange(len(points.flags)), points.scores, points, hexbin)


def projection(
    points: Points, cutoff: float, values: Host, index: float, hexbin: bool | None, ax: Any
) -> Any:
    """Distance against the projection. An index of NaN says that there is nothing to separate."""
    title, label = f"Separation index {index:.2f}", "separating projection"
    if host.isnan(index):
        title, label = "No rows to separate", "first principal component"
    canvas = Canvas(ax, title, label, "distance")
    canvas.guides("y", [cutoff], f"cutoff {cutoff:.3g}")
    return canvas.finish(values, points.scores, points, hexbin)


def contributions(parts: Host, names: Sequence[str], tag: str, distance: float, ax: Any) -> Any:
    """One row's columns, the largest contribution on top."""
    order = host.argsort(-abs(parts), kind="stable")[:_BARS][::-1]
    title = f"Row {tag}, at distance {distance:.3g}"
    if len(parts) > _BARS:
        title += f": {_BARS} of {len(parts)} columns"
    ax = Canvas(ax, title, "contribution to the squared distance", "").ax
    lengths = parts[order].clip(-1e200, 1e200)
    ax.barh(range(len(order)), lengths, color=[NOMINATED if v > 0 else GOOD for v in lengths])
    ax.set_yticks(range(len(order)), [names[j] for j in order], **PLAIN)
    ax.axvline(0, color=GUIDE, linewidth=1)
    return ax
