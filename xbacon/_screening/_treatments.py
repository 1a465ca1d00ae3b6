"""What kind of column each one is, and the curve that suits it, from a grid of its quantiles."""

import math
from collections.abc import Sequence
from typing import NamedTuple

from xbacon._backend import NUMPY, Host, host
from xbacon._engine._selection import select_by_sorting
from xbacon._rows import Rows
from xbacon._screening._curves import LOGARITHM, Curve, Curves

GRID = (host.arange(200) + 0.5) / 200
CENTRE = slice(10, 190)
"""The grid from 5% to 95%, which errors hardly reach."""
MIDDLE = 100
_NORMAL = NUMPY.normal_quantile(GRID[CENTRE])

POWERS = (1.0, 0.75, 0.5, 0.25, LOGARITHM)
"""Negative powers would hide errors of any size, and powers above 1 hide values near 0."""
_LEAN = 0.005  # the correlation with normal quantiles that a logarithm must gain over no power
_CHANCE = 1.5  # over the number of values: what a power can gain on normal ones by chance
_FEW = 8  # with fewer values in its centre, a column is a code, a rating or a low count
_COMMON = 3  # points of the grid: zeros or negative values in over 1% of the rows are ordinary
_SPIKE = 6  # another value must fill 3% of the rows, and be thrice as common as any other
_EDGE = 2.0  # a spike goes no farther from the centre than this
_CODE = 8.0  # a spike this far out, in less than a tenth of the rows, is an error
_STRAIGHT_FROM = 3.0  # a curve stops bending here, or a logarithm would hide a factor of 1,000

RIDGE = 1e-3
"""Added to each variance, so that an exact total makes no error of the rounding in its parts."""
_FEW_RIDGE = 3.0  # the next code is one step away, however well the other columns predict this one


class Treatment(NamedTuple):
    """How one column is screened."""

    curve: Curve
    ridge: float
    """The variance that is added to that of z."""
    kind: str
    """Its description."""
    doubt: str = ""
    """What the user should know about it."""


class Profile(NamedTuple):
    """One column's quantiles."""

    grid: Host
    bulk: Host
    """The grid of the values other than the `commonest`."""
    commonest: tuple[float, float]
    """0 if that is common, and another value that is, or NaN for either."""
    size: int
    """The number of its values."""


def grids(rows: Rows) -> Host:
    """Each column's values at the weighted shares of the grid, a row for each column."""
    totals = rows.observed_weights() if rows.gaps else host.full(rows.p, rows.total_weight)
    return select_by_sorting(rows, GRID[:, None] * (1 - 1e-9) * totals).T


def profiles(rows: Rows) -> list[Profile]:
    """The profile of each column of gathered rows."""
    be, whole = rows.be, grids(rows)
    counts = rows.but(weights=None).observed_weights() if rows.gaps else [rows.n] * rows.p
    commonest = host.array([_commonest(*pair) for pair in zip(whole, counts, strict=True)])
    bulk = whole.copy()
    if columns := (~host.isnan(commonest).all(axis=1)).nonzero()[0].tolist():
        x = be.take_columns(rows.x, columns)
        zero, spike = (be.from_host(values, x.dtype) for values in commonest[columns].T)
        bulk[columns] = grids(
            rows.but(x=be.xp.where((x == zero) | (x == spike), math.nan, x), gaps=True)
        )
    return [
        Profile(g, b, tuple(c), int(n))
        for g, b, c, n in zip(whole, bulk, commonest, counts, strict=True)
    ]


def _common(count: int) -> int:
    """The points of the grid that make a value common. One or two rows never do."""
    return max(_COMMON, math.ceil(2.5 * len(GRID) / max(count, 1)))


def _commonest(grid: Host, count: int) -> tuple[float, float]:
    values, points = host.unique(grid[grid != 0], return_counts=True)
    zeros = len(grid) - points.sum()
    second, first = host.sort(host.append(points, [0, 0]))[-2:]
    one_sided = min(grid[CENTRE]) >= 0 or max(grid[CENTRE]) <= 0
    zero = zeros >= _common(count) and (one_sided or zeros >= max(_SPIKE, 3 * first))
    spike = first >= max(_SPIKE, 3 * second, _common(count)) and first > zeros / 3
    return 0.0 if zero else math.nan, float(values[points.argmax()]) if spike else math.nan


def treatment(
    profile: Profile, powers: Sequence[float] | None, reach: float, eps: float
) -> Treatment:
    """With no `powers` to choose from, the curve is straight.

    `reach` is the column's greatest deviation in rows that the profile has not seen, and `eps`
    the precision of its stored values.
    """
    grid, bulk, (zero, spike), _ = profile
    if len(host.unique(bulk[CENTRE])) < _FEW:
        return _few_values(profile, reach)
    curve, zero_z = _straightest(profile, powers)
    kind, doubt, ridge = _described(curve), _two_groups(curve, bulk), RIDGE
    if zero == 0:
        share, zero_z = (grid == 0).mean(), float(_z(curve, [0.0])[0].clip(-_EDGE, _EDGE))
        kind, ridge = f"{kind}; 0 is ordinary ({share:.0%})", ridge + share
    curve = curve._replace(zero_z=zero_z)
    if not math.isnan(spike):
        share, z = (grid == spike).mean(), float(_z(curve, [spike])[0])
        if abs(z) < _CODE or share >= 0.1:
            curve = curve._replace(
                spike=spike, spike_z=min(max(z, -_EDGE), _EDGE), spike_width=eps * abs(spike)
            )
            kind, ridge = f"{kind}; {spike:g} is ordinary ({share:.0%})", ridge + share
            if abs(z) >= _CODE:
                doubt = (
                    f"has {spike:g} in {share:.0%} of its rows, far from its other values. That is "
                    "taken as ordinary. If it is a code for a missing value, set it to NaN"
                )
    return Treatment(curve, ridge, kind, doubt)


def _few_values(profile: Profile, reach: float) -> Treatment:
    """The unit is at least the step between two values, so that a rare code is no outlier."""
    middle = profile.grid[MIDDLE]
    sizes = abs(profile.grid - middle)
    rare = host.count_nonzero(sizes) < _COMMON
    others = abs(profile.bulk - middle) if rare else sizes
    others = others[others > 0]
    step = float(host.median(others)) if others.size else reach
    if rare and middle:  # the few rows that differ may all be errors
        step = min(step or abs(middle) / 100, abs(middle))
    step = step or 1.0
    unit = step * max(math.sqrt(((sizes / step).clip(max=3) ** 2).mean()), 1.0)
    return Treatment(
        Curve(middle, 1 / unit), _FEW_RIDGE, "few values" if others.size or reach else "constant"
    )


def _z(curve: Curve, values: Host) -> Host:
    return Curves([curve])(NUMPY, host.array([values], float))[0]


def _straightest(profile: Profile, powers: Sequence[float] | None) -> tuple[Curve, float]:
    """The curve under which the centre is most nearly normal, and where a rare 0 belongs."""
    bulk, centre = profile.bulk, profile.bulk[CENTRE]
    middle, unit = bulk[MIDDLE], (centre[-1] / 2 - centre[0] / 2) / _NORMAL[-1]
    line = Curve(middle, 1 / unit)
    if powers is None:
        return line, math.nan
    sizes = host.sort(bulk / middle) if middle else bulk * 0
    if positive := sizes[min(_common(profile.size) - 1, CENTRE.start)] > 0:
        # Well below the bulk, sizes differ by their ratio. Below the step of their rounding, not.
        low, step = sizes[CENTRE.start], host.diff(host.unique(sizes)).min()
        floor = min(max(3 * step, low / 100), knee := low * 2 / 3)
        shape = Curve(0.0, 1 / middle, signed=0.0, floor=floor, knee=knee, top=1e30)
    else:
        shape = Curve(0.0, 1 / unit, top=1e30)
    candidates = [shape._replace(power=power) for power in powers]
    z = Curves(candidates)(NUMPY, host.tile(centre, (len(powers), 1)))
    best = best_power(z, powers, profile.size)
    curve = standardized(
        candidates[best],
        z[best, MIDDLE - CENTRE.start],
        (z[best, -1] - z[best, 0]) / (2 * _NORMAL[-1]),
    )
    if curve.power < 1 or (positive and abs(middle) > 4.5 * unit):
        return curve, math.nan
    # The column is normal as it is, and that explains values near 0 or beyond, but not 0 itself.
    return line, float(_z(curve, [0.0])[0]) if positive else math.nan


def best_power(centres: Host, powers: Sequence[float], size: int) -> int:
    """Which row of central quantiles is most nearly normal, leaning to the higher powers."""
    misfits = host.nan_to_num(
        [1 - abs(host.corrcoef(row, _NORMAL)[0, 1]) for row in centres], nan=1.0
    )
    best = int(host.argmin(misfits - _LEAN * host.array(powers)))
    return 0 if powers[0] == 1 and misfits[0] - misfits[best] < _CHANCE / max(size, 1) else best


def standardized(curve: Curve, level: float, spread: float) -> Curve:
    """The curve with this centre and spread. It is straight from a few spreads above the centre."""
    height = abs(level) + _STRAIGHT_FROM * abs(spread)
    top = math.exp(min(math.log1p(curve.power * height) / curve.power, 60))
    return curve._replace(level=level, spread=spread, top=top)


def _described(curve: Curve) -> str:
    if curve.power == 1:
        return "as it is"
    name = {LOGARITHM: "logarithm", 0.5: "square root"}.get(curve.power, f"power {curve.power:g}")
    return f"signed {name}" if curve.signed else name


def _two_groups(curve: Curve, bulk: Host) -> str:
    """A group this large widens the limits, and may so hide itself."""
    z = _z(curve, bulk[CENTRE])
    i = int(host.diff(z).argmax())
    if z[i + 1] - z[i] < 1.5 * max(z[i] - z[0], z[-1] - z[i + 1]):
        return ""
    share, (low, high) = (CENTRE.start + i + 1) / len(GRID), bulk[CENTRE][i : i + 2]
    return (
        f"falls into two groups, with {share:.0%} of its values up to {low:.4g} and the rest from "
        f"{high:.4g}. So large a group may pass as ordinary. If it is wrong as a whole, "
        "xbacon.bacon finds it"
    )
