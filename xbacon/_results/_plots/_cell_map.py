"""A map of the cells of the worst rows."""

from collections.abc import Sequence
from typing import Any

from xbacon._backend import Host, host
from xbacon._extras import require
from xbacon._results._plots._canvas import GOOD, NOMINATED, PLAIN, Canvas, shortened

_COLUMNS = 20
_PALE, _FULL = 2.0, 10.0  # deviations up to the first stay white, and from the second are darkest


def draw(
    values: Host, deviations: Host, blamed: Host, tags: Sequence[str], names: Sequence[str], ax: Any
) -> Any:
    """A row for each tag. Of many columns, those that are blamed or deviate the most are drawn."""
    ax = Canvas(ax, "Cells of the worst rows" if tags else "No row is nominated", "", "row").ax
    if not tags:
        return ax
    interest = host.nan_to_num(abs(deviations)).clip(max=_FULL).sum(axis=0)
    interest[blamed] = host.inf
    shown = host.sort(host.argsort(-interest, kind="stable")[:_COLUMNS])
    pale = _PALE / _FULL / 2
    stops = [(0, GOOD), (0.5 - pale, "white"), (0.5 + pale, "white"), (1, NOMINATED)]
    colours = require("matplotlib.colors", "plot").LinearSegmentedColormap.from_list("cells", stops)
    colours = colours.with_extremes(bad="#d9d9d9")
    image = ax.imshow(
        deviations[:, shown].clip(-_FULL, _FULL), colours, vmin=-_FULL, vmax=_FULL, aspect="auto"
    )
    label = "standard deviations from the expected value"
    ax.figure.colorbar(image, ax=ax, extend="both", label=label)
    frame = require("matplotlib.patches", "plot").Rectangle
    points = ax.get_position().width * ax.figure.get_figwidth() * 72 / len(shown)
    for i, j in enumerate(blamed):
        for k in (shown == j).nonzero()[0]:
            ax.add_patch(frame((k - 0.5, i - 0.5), 1, 1, fill=False, linewidth=0.8))
    for i, k in zip(*(abs(deviations[:, shown]) > _PALE + 1).nonzero(), strict=True):
        text = f"{values[i, shown[k]]:.4g}"
        if (size := min(7.0, 1.3 * points / len(text))) >= 4:
            ax.text(k, i, text, ha="center", va="center", fontsize=size)
    style = {"fontsize": "x-small", **PLAIN}
    headings = [shortened(names[j]) for j in shown]
    ax.set_xticks(
        range(len(shown)), headings, rotation=45, ha="right", rotation_mode="anchor", **style
    )
    ax.set_yticks(range(len(tags)), list(map(shortened, tags)), **style)
    return ax
