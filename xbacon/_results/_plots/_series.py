"""One column of one series over time."""

from typing import Any

from xbacon._backend import Host, host
from xbacon._extras import require
from xbacon._results._plots._canvas import GOOD, NOMINATED, PLAIN, UNUSUAL, Canvas, shortened

_MARKED = 400  # up to so many values get a marker each


def draw(
    times: Host,
    values: Host,
    expected: Host,
    repairs: Host,
    errors: Host,
    names: tuple[str, str, str],
    ax: Any,
) -> Any:
    """`repairs` are NaN where a cell is not named. `names` are the title and those of the axes."""
    ax, wrong = Canvas(ax, names[0], *map(shortened, names[1:])).ax, ~host.isnan(repairs)
    right, marker = host.where(wrong, host.nan, values), "." if len(values) <= _MARKED else ""
    ax.plot(times, right, color=GOOD, linewidth=0.8, marker=marker, label="value")
    ax.plot(times, expected, color="#555555", linewidth=0.6, linestyle="--", label="expected")
    ax.plot(times[errors], repairs[errors], "o", color=NOMINATED, fillstyle="none", label="repair")

    # A gross error would flatten the series, so it is drawn at the edge, with its value.
    seen = host.concatenate([right, repairs])
    seen = seen[host.isfinite(seen)]
    low, high = (seen.min(), seen.max()) if len(seen) else (0.0, 1.0)
    shown = values[wrong].clip(low - 0.6 * (high - low), high + 0.6 * (high - low))
    kinds = (errors[wrong], "x", NOMINATED, "error"), (~errors[wrong], "d", UNUSUAL, "unusual")
    for own, shape, colour, kind in kinds:
        ax.vlines(times[wrong][own], repairs[wrong][own], shown[own], color=colour, linewidth=0.6)
        ax.plot(times[wrong][own], shown[own], shape, color=colour, label=f"{kind} ({own.sum()})")
    for i in (shown != values[wrong]).nonzero()[0][:10]:
        place, style = (times[wrong][i], shown[i]), {"fontsize": "small", **PLAIN}
        ax.annotate(f"{values[wrong][i]:,.6g}", place, (4, -3), textcoords="offset points", **style)
    ax.legend(fontsize="small")
    if times.dtype.kind == "f" and not (times % 1).any():
        ax.locator_params(axis="x", integer=True)
    if times.dtype.kind == "M":
        dates = require("matplotlib.dates", "plot")
        ax.xaxis.set_major_formatter(dates.ConciseDateFormatter(ax.xaxis.get_major_locator()))
    return ax
