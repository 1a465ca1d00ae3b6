"""What all plots share: marks, labels, and axes that stay readable beside a far value."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from xbacon._backend import Host, host
from xbacon._extras import require
from xbacon._results._flagged import Points

GOOD, NOMINATED, GUIDE = "#3b75af", "#c9451b", "#444444"
CROWD = 5000
"""From this many points, single marks would only hide each other."""
PLAIN = {"parse_math": False, "usetex": False}
"""Keeps the user's words from being read as markup."""

_LABELLED = 5
_STRETCH = 6  # an axis stays linear if its values reach no farther than this many bulks
_FARTHEST = 1e200  # Matplotlib overflows not far beyond


def shortened(label: str, most: int = 20) -> str:
    """A label that fits beside an axis. Its two ends tell it from others best."""
    return label if len(label) <= most else f"{label[: most // 2]}…{label[1 - most // 2 :]}"


@dataclass(frozen=True)
class _Squeeze:
    """The identity from low to high, and beyond them a double logarithm, half as long."""

    low: float
    high: float
    reach: float

    def forward(self, values: Host) -> Host:
        span, inside = self.high - self.low, host.clip(values, self.low, self.high)
        excess = values - inside
        return inside + host.sign(excess) * self._unit * host.log1p(host.log1p(abs(excess) / span))

    def inverse(self, places: Host) -> Host:
        span, inside = self.high - self.low, host.clip(places, self.low, self.high)
        excess = host.clip((places - inside) / self._unit, -6.4, 6.4)
        return inside + host.sign(excess) * span * host.expm1(host.expm1(abs(excess)))

    @property
    def _unit(self) -> float:
        span = self.high - self.low
        return float(span / 2 / host.log1p(host.log1p(self.reach / span)))


class Canvas:
    """One pair of axes, by default those of a new figure."""

    def __init__(self, ax: Any, title: str, x_label: str, y_label: str) -> None:
        if ax is None:
            ax = require("matplotlib.pyplot", "plot").subplots(layout="constrained")[1]
        self.ax = ax
        self._guides: dict[str, list[float]] = {"x": [], "y": []}
        self._logarithmic: set[str] = set()
        ax.set_title(title, **PLAIN)
        ax.set_xlabel(x_label, **PLAIN)
        ax.set_ylabel(y_label, **PLAIN)

    def logarithmic(self, axis: str) -> None:
        """Give an axis a logarithmic scale. Its values must be positive."""
        getattr(self.ax, f"set_{axis}scale")("log")
        self._logarithmic.add(axis)

    def include(self, axis: str, values: Host) -> None:
        """Keep these values in the part of an axis that is never compressed."""
        self._guides[axis] += [min(values), max(values)] if len(values) else []

    def guides(self, axis: str, values: Sequence[float], label: str) -> None:
        """Dashed lines across the plot at these values of an axis, where it can show them."""
        least = 0 if axis in self._logarithmic else -_FARTHEST
        line = self.ax.axhline if axis == "y" else self.ax.axvline
        style = "--" if axis == "y" else ":"
        for i, value in enumerate(v for v in values if least < v < _FARTHEST):
            line(value, color=GUIDE, linestyle=style, linewidth=1, label=None if i else label)
            self._guides[axis].append(value)

    def finish(self, x: Host, y: Host, points: Points, hexbin: bool | None = False) -> Any:
        """Draw each row at (x, y), label the worst, and give the axes. NaN is not drawn."""
        ax, shown = self.ax, ~(host.isnan(x) | host.isnan(y))
        x, y = (host.clip(v.astype(float), -_FARTHEST, _FARTHEST) for v in (x, y))
        good, bad = shown & ~points.flags, shown & points.flags
        crowded = int(shown.sum()) > CROWD
        if (crowded if hexbin is None else hexbin) and good.any():
            shades = require("matplotlib.colors", "plot").LinearSegmentedColormap.from_list
            colours = shades("rows", ["#d5e3f1", GOOD, "#0c2c4d"])
            ax.hexbin(x[good], y[good], gridsize=(60, 24), bins="log", mincnt=1, cmap=colours)
        else:
            self._marks(x[good], y[good], "o", GOOD, "not nominated", crowded)
        self._marks(x[bad], y[bad], "^", NOMINATED, f"nominated ({int(bad.sum()):,})", crowded)
        for axis, values in (("x", x), ("y", y)):
            if axis not in self._logarithmic and good.any():
                self._fit_axis(axis, values[good], values[shown])
        ax.autoscale_view()
        self._label(x, y, {i: tag for i, tag in points.tags.items() if shown[i]})
        tight = {"fontsize": "small", "columnspacing": 1, "handletextpad": 0.3, "frameon": False}
        ax.legend(loc="upper center", bbox_to_anchor=(0.5, -0.13), ncols=3, **tight)
        return ax

    def _marks(self, x: Host, y: Host, shape: str, colour: str, label: str, many: bool) -> None:
        size = (2 if many else 4) + 2 * (shape == "^")
        style = {"markersize": size, "markeredgewidth": 0, "rasterized": many}
        self.ax.plot(x, y, shape, color=colour, label=label, **style)

    def _fit_axis(self, axis: str, good: Host, shown: Host) -> None:
        low, high = (f([f(good), *self._guides[axis]]) for f in (host.min, host.max))
        if high == low:
            low, high = low - (abs(low) or 1) / 8, high + (abs(high) or 1) / 8
        least, most = min(shown.min(), low), max(shown.max(), high)
        reach = max(low - least, most - high)
        if reach / _STRETCH <= high - low:
            return
        pad = (high - low) / 20
        squeeze = _Squeeze(low - pad, high + pad, min(reach, 1e250 * (high - low)))
        ticker, ax = require("matplotlib.ticker", "plot"), self.ax
        ticks = [t for t in ticker.MaxNLocator(4).tick_values(low, high) if low <= t <= high]
        ends = squeeze.forward(host.array([least, most]))
        for end, edge in zip(ends, (low, high), strict=True):
            if abs(end - edge) > (high - low) / 4:
                far = squeeze.inverse(host.array([(edge + end) / 2, end]))
                ticks += [float(f"{value:.3g}") for value in far[axis == "x" :]]
        getattr(ax, f"set_{axis}scale")("function", functions=(squeeze.forward, squeeze.inverse))
        getattr(ax, f"set_{axis}ticks")(ticks, [f"{tick:.6g}" for tick in ticks])
        getattr(ax, f"set_{axis}lim")(*squeeze.inverse(ends + host.array([-1, 1]) * pad))
        label = getattr(ax, f"{axis}axis").label
        label.set_text(f"{label.get_text()} (far values compressed)")

    def _label(self, x: Host, y: Host, tags: dict[int, str]) -> None:
        """Label the worst rows, but for any whose label would cover that of a worse one."""
        self.ax.viewLim  # noqa: B018  (reading it settles the limits)
        to_unit_square = self.ax.transScale + self.ax.transLimits
        taken: list[Host] = []
        for i, tag in tags.items():
            place, width = to_unit_square.transform((x[i], y[i])), 0.02 * len(tag[:24]) + 0.02
            if len(taken) == _LABELLED or any(
                (abs(place - t) < [width, 0.04]).all() for t in taken
            ):
                continue
            taken.append(place)
            side, offset = ("right", -5) if place[0] > 0.8 else ("left", 5)
            style = {"ha": side, "va": "center", "fontsize": "small", "textcoords": "offset points"}
            self.ax.annotate(tag, (x[i], y[i]), (offset, 0), **style, **PLAIN)
