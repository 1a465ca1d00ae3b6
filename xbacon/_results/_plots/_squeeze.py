"""An axis that stays readable beside a far value."""

import math
from dataclasses import dataclass
from typing import Any

from xbacon._backend import Host, host
from xbacon._extras import require

_STRETCH = 6  # an axis stays linear if its values reach no farther than this many bulks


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


def fit_axis(ax: Any, axis: str, bulk: list[float], shown: Host) -> None:
    """Keep the range of the bulk linear, and compress what lies far beyond it."""
    low, high = min(bulk), max(bulk)
    if high == low:
        low, high = low - (abs(low) or 1) / 8, high + (abs(high) or 1) / 8
    least, most = min(shown.min(), low), max(shown.max(), high)
    reach = max(low - least, most - high)
    if reach / _STRETCH <= high - low:
        return
    pad = (high - low) / 20
    squeeze = _Squeeze(low - pad, high + pad, min(reach, 1e250 * (high - low)))
    extremes = squeeze.forward(host.array([least, most]))
    ends = extremes + host.array([-1, 1]) * pad
    locator = require("matplotlib.ticker", "plot").MaxNLocator(4, steps=[1, 2, 5, 10])
    near = [tick for tick in locator.tick_values(low, high) if low <= tick <= high]
    far = [
        _rounded(float(squeeze.inverse(edge + share * (end - edge))))
        for share in (1, 0.6, 0.3)
        for edge, end in zip((low, high), extremes, strict=True)
        if abs(end - edge) > 2 * pad
    ]
    # Each tick needs room for its label, in points. The earlier ones in the list get it first.
    per_point = (ends[1] - ends[0]) / size_in_points(ax)[int(axis == "y")]
    rooms: dict[float, float] = {}
    for tick in [*far[:1], *near, *far[1:]]:
        place, room = squeeze.forward(tick), 3.5 * len(f"{tick:g}") + 4 if axis == "x" else 8
        gaps = [abs(place - squeeze.forward(t)) / per_point - r for t, r in rooms.items()]
        if ends[0] <= place <= ends[1] and min(gaps, default=math.inf) > room:
            rooms[tick] = room
    getattr(ax, f"set_{axis}scale")("function", functions=(squeeze.forward, squeeze.inverse))
    getattr(ax, f"set_{axis}ticks")(sorted(rooms), [f"{tick:g}" for tick in sorted(rooms)])
    getattr(ax, f"set_{axis}lim")(*squeeze.inverse(ends))
    label = getattr(ax, f"{axis}axis").label
    label.set_text(f"{label.get_text()}\n(far values compressed)")


def size_in_points(ax: Any) -> Host:
    """The width and the height of the axes, a little less than a layout is likely to leave."""
    return ax.get_position().size * ax.figure.bbox.size * 72 / ax.figure.dpi * 0.8


def _rounded(value: float) -> float:
    """The next of 1, 2 or 5 times a power of ten toward zero; or far out, the power alone."""
    if not value:
        return 0.0
    power = 10.0 ** math.floor(math.log10(abs(value)))
    steps = (2, 5) if 1e-4 < power < 1e5 else ()
    return math.copysign(max([1, *(s for s in steps if s * power <= abs(value))]) * power, value)
