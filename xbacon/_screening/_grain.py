"""The grain of a column: the step that its values are multiples of, as whole numbers are of 1.

A value with more decimals than the others has often lost a power of ten, or belongs elsewhere.
One that ends in three zeros, where the others do not, has often gained them.
"""

import math
from typing import Any

from xbacon._backend import Array, Host, host
from xbacon._screening._tally import Tally

_FEWEST = 20
_FINEST = 1e6  # grains in a value, beyond which float32 could not tell whether it is a multiple
_CENTRAL, _OVERALL = 0.005, 0.03  # the shares of the central and of all values that may miss it


def off_grain(xp: Any, multiples: Array) -> Array:
    """Which values, counted in grains, are not whole. Rounding to float32 changes nothing."""
    return xp.abs(multiples - xp.round(multiples)) > xp.abs(multiples) * 2.0**-21


def on_grain(values: Host, grains: Host) -> Host:
    """The values rounded to their grains, where they have any."""
    return host.where(host.isnan(grains), values, (values / grains).round() * grains)


def grain_of(tally: Tally) -> float:
    """The usual step between neighbours, or a power of ten below it; or NaN if there is none."""
    tally = tally.without([0.0])
    if tally.size < _FEWEST:
        return math.nan
    low, high = tally.quantiles([0.1, 0.9]).tolist()
    central = slice(tally.values.searchsorted(low), tally.values.searchsorted(high) + 1)
    centre = tally.where(central)
    size = max(-low, high)
    steps = host.sort(centre.values[1:] - centre.values[:-1]) if high > low else [size]
    step = steps[len(steps) // 4]
    if not size / step < _FINEST:
        return math.nan
    decimal = 10.0 ** math.floor(math.log10(step) + 0.01)
    usual = size / round(size / step) if size > step else step
    grains, allowed = (
        host.array([usual, *(decimal / 10**k for k in range(4))]),
        _CENTRAL * centre.size,
    )
    first = slice(int(2 * allowed) + 8)  # a few values are enough to rule out most grains
    hopeful = (
        off_grain(host, centre.values[first] / grains[:, None]).dot(centre.counts[first]) <= allowed
    )
    for grain in grains[hopeful]:
        off = off_grain(host, tally.values / grain)
        if size / grain < _FINEST and centre.counts.dot(off[central]) <= allowed:
            missing = tally.counts[off].tolist()
            # Values that recur are steps of a finer scale, as fractions of a mile are in fog.
            recurring = sum(count for count in missing if count > 2) > _CENTRAL * tally.size
            if sum(missing) <= max(_OVERALL * tally.size, 2) and not recurring:
                return decimal if abs(grain / decimal - 1) < 1e-6 else float(grain)
    return math.nan


def round_number(tally: Tally, grain: float) -> float:
    """A thousand grains; or NaN, if three zeros at the end of a value would tell nothing.

    That is so where large values are often round, and in a narrow column such as one of years.
    """
    if math.isnan(grain):
        return math.nan
    positive = tally.where(slice(tally.values.searchsorted(0, "right"), None))
    if positive.size < _FEWEST:
        return math.nan
    low, upper, high = positive.quantiles([0.02, 0.75, 0.98]).tolist()
    if not high > 30 * low:
        return math.nan
    large = positive.where(slice(positive.values.searchsorted(upper), None))
    steps = host.array([[1000 * grain], [100 * grain]])
    thousands, hundreds = off_grain(host, large.values / steps).dot(large.counts).tolist()
    return 1000 * grain if thousands - hundreds <= 0.03 * large.size + 1 else math.nan
