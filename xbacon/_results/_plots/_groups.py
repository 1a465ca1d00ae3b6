"""The plot of a fit by groups."""

from collections.abc import Callable
from typing import Any

from xbacon._backend import Host, host
from xbacon._results._flagged import Points
from xbacon._results._plots._canvas import GUIDE, PLAIN, Canvas, shortened
from xbacon._results._plots._squeeze import size_in_points


def distances(
    points: Points,
    codes: Host,
    tag: Callable[[int], str],
    cutoffs: Host,
    *,
    title: str,
    hexbin: bool | None,
    ax: Any,
) -> Any:
    """Each group has a band, in which its rows lie in their order, with its cutoff across it."""
    canvas, count = Canvas(ax, title, "group", "distance"), len(cutoffs)
    sizes = host.bincount(codes, minlength=count)
    turns = codes.argsort(kind="stable").argsort() - (sizes.cumsum() - sizes)[codes]
    places = codes + 0.8 * ((turns + 0.5) / sizes[codes] - 0.5)
    edges = host.arange(count)[:, None] + [-0.5, 0.5]
    canvas.ax.plot(
        edges.reshape(-1), cutoffs.repeat(2), "--", color=GUIDE, linewidth=1, label="cutoff"
    )
    canvas.include("x", edges)
    canvas.include("y", cutoffs[~host.isnan(cutoffs)])
    width = size_in_points(canvas.ax)[0]
    longest = max(len(shortened(tag(group), 16)) for group in range(min(count, 100)))
    slanted = count * (6 * longest + 6) > width and longest > 3
    shown = range(0, count, int(count * (16 if slanted else 6 * longest + 6) // width) + 1)
    style = {"rotation": 40, "ha": "right", "fontsize": "x-small"} if slanted else {}
    canvas.ax.set_xticks(shown, [shortened(tag(group), 16) for group in shown], **style, **PLAIN)
    canvas.legend_drop += 2.7 * longest * slanted
    return canvas.finish(places, points.scores, points, hexbin)
