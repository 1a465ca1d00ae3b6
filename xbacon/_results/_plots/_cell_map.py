"""A map of the cells of the worst rows."""

from collections.abc import Sequence
from typing import Any

from xbacon._backend import Host, host
from xbacon._extras import require
from xbacon._results._plots._canvas import GOOD, NOMINATED, PLAIN, Canvas, shortened

_PALE, _FULL = 2.0, 10.0  # deviations up to the first stay white, and from the second are darkest
_FONT = 8.0
_CELL = 4.4 * _FONT  # the points of width that a number needs


def draw(
    values: Host,
    deviations: Host,
    verdicts: Host,
    tags: Sequence[str],
    names: Sequence[str],
    ax: Any,
) -> Any:
    """A row for each tag. Of more columns than can be read, those with listed cells are drawn.

    A verdict is 0 for a cell that is not listed, 1 if it is unusual, and 2 for an error.
    """
    ax = Canvas(ax, "Cells of the worst rows" if tags else "No row is nominated", "", "row").ax
    if not tags:
        return ax
    points = 0.8 * 72 * ax.get_position().size * ax.figure.get_size_inches()
    most = max(int(points[1] / _FONT), 5)
    values, deviations, wrong, tags = values[:most], deviations[:most], verdicts[:most], tags[:most]
    interest = 100 * _FULL * wrong.sum(axis=0) + host.fmin(abs(deviations), _FULL).sum(axis=0)
    shown = host.sort(host.argsort(-interest, kind="stable")[: max(int(points[0] / _CELL), 4)])
    part = f"{len(shown)} of {len(names)} columns. " if len(shown) < len(names) else ""
    ax.set_xlabel(f"{part}Solid frames: errors. Dotted: unusual.")
    values, deviations, wrong = values[:, shown], deviations[:, shown], wrong[:, shown]

    pale = _PALE / _FULL / 2
    stops = [(0, GOOD), (0.5 - pale, "white"), (0.5 + pale, "white"), (1, NOMINATED)]
    colours = require("matplotlib.colors", "plot").LinearSegmentedColormap.from_list("cells", stops)
    colours = colours.with_extremes(bad="#d9d9d9")
    image = ax.imshow(
        deviations.clip(-_FULL, _FULL), colours, vmin=-_FULL, vmax=_FULL, aspect="auto"
    )
    label = "standard deviations from the expected value"
    ax.figure.colorbar(image, ax=ax, extend="both", label=label)
    frame = require("matplotlib.patches", "plot").Rectangle
    for i, k in zip(*wrong.nonzero(), strict=True):
        line = "-" if wrong[i, k] > 1 else ":"
        ax.add_patch(frame((k - 0.5, i - 0.5), 1, 1, fill=False, linewidth=1.2, linestyle=line))
    for i, k in zip(*(~host.isnan(values)).nonzero(), strict=True):
        dark = abs(deviations[i, k]) > 0.75 * _FULL
        colour = "white" if dark else "black" if wrong[i, k] else "#555555"
        weight = "bold" if wrong[i, k] > 1 else "normal"
        text = _short(values[i, k])
        ax.text(k, i, text, ha="center", va="center", fontsize=_FONT, color=colour, weight=weight)
    style = {"fontsize": _FONT, **PLAIN}
    headings = [shortened(names[j]) for j in shown]
    ax.set_xticks(
        range(len(shown)), headings, rotation=45, ha="right", rotation_mode="anchor", **style
    )
    ax.set_yticks(range(len(tags)), list(map(shortened, tags)), **style)
    return ax


def _short(value: float) -> str:
    """At most about seven characters."""
    for size, suffix in ((1e9, "G"), (1e6, "M")):
        if size <= abs(value) < 1e3 * size:
            return f"{value / size:.4g}{suffix}"
    return f"{value:,.0f}" if 1e4 <= abs(value) < 1e6 else f"{value:.{3 if abs(value) < 1 else 4}g}"
