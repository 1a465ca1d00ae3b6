"""Codes for "no answer": repeated values that stand apart from the rest of their column."""

import math
import re
from functools import lru_cache
from statistics import median
from typing import NamedTuple

from xbacon._backend import Host, host, largest
from xbacon._screening._tally import Tally

MOST_ZEROS = 0.2
"""A 0 in more than this share of a column, or of a group, is ordinary wherever it stands."""

# 99, 98, 997, 888, 9999.99 and their like, and the ends of the integer types.
_CUSTOMARY = re.compile(r"-?(9+[5-9]|9+\.9+|88+|77+|666+|32767|32768|65535|214748364[78])|-111+|-9")
_SHORT = (*range(-8, 0), 7, 8, 9)  # customary too, but often true values
_FEW = 12  # values, which are looked at sooner than they are sifted
_MANY = 20  # distinct values that make a column a continuum
_FAR = 4  # widths of the rest, from which any much repeated value is a code
_EXAMINED = 8  # much repeated values of a column that look like no code
_SPIKE = 5  # the fewest rows of such a value


class Apart(NamedTuple):
    """The repeated values of one column that stand apart."""

    codes: list[float]
    doubtful: list[float]
    """Those that may as well be true values."""


@lru_cache(maxsize=4096)
def is_customary(value: float) -> bool:
    """Whether a value is one that people use for "no answer"."""
    return bool(_CUSTOMARY.fullmatch(f"{value:.0f}" if value % 1 == 0 else f"{value:.7g}"))


def _customary(values: Host) -> Host:
    """The same for many values, with the short codes. Few of them need a look at their digits."""
    if len(values) <= _FEW:
        return host.array([v in _SHORT or is_customary(v) for v in values.tolist()], bool)
    sizes = abs(values)
    leading = sizes / 10 ** host.floor(host.log10(sizes))
    found = (values[:, None] == host.array(_SHORT, float)).any(axis=1)
    near = (leading >= 9.5) | (abs(leading - (leading * 0.9).round() / 0.9) < 0.1) | (sizes == 9)
    near |= (abs(sizes - 2 ** host.log2(sizes).round()) <= 1) & (sizes > 3e4)
    found[near] |= host.array(list(map(is_customary, values[near].tolist())), bool)
    return found


def standing_apart(tally: Tally) -> Apart:
    """Each candidate is held against the values that are none, however few rows those have."""
    found = Apart([], [])
    if not 3 <= len(tally.values) < tally.size:
        return found
    repeated = tally.values[tally.counts > 1]
    customary = repeated[_customary(repeated)]
    if not len(customary) and tally.count(0) < 2 and largest(tally.counts) < _SPIKE:
        return found
    rest = tally.without(customary)
    if len(rest.values) < 2:
        return found
    step, points = _step(rest), rest.quantiles([0.02, 0.5, 0.98]).tolist()
    verdicts = {v: _judge_customary(v, tally, rest, step, points) for v in customary.tolist()}
    for value in (7, 8):  # they mean "refused" only beside a 9 for "does not know"
        if verdicts.get(value) and not verdicts.get(9):
            verdicts[value] = False
    rest = tally.without([v for v, is_code in verdicts.items() if is_code])
    if rest.count(0) > 1:
        verdicts[0.0] = _judge_zero(rest.count(0), rest.where(rest.values != 0))
    if len(rest.values) > _MANY:
        commonest = (-rest.counts).argsort(kind="stable")[:_EXAMINED]
        least = max(_SPIKE, 3 * rest.counts[commonest[-1]])
        spikes = rest.values[commonest[rest.counts[commonest] >= least]]
        for value in spikes[spikes != 0].tolist():
            verdict = _judge_spike(value, rest.count(value), rest.without(spikes))
            verdicts[value] = verdicts.get(value) if verdict is None else verdict
    for value, is_code in sorted(verdicts.items()):
        if is_code is not None:
            (found.codes if is_code else found.doubtful).append(value)
    return found


# Each judge says True for a code, False for a doubtful value, and None for an ordinary one.


def _step(rest: Tally) -> float:
    steps = host.sort(rest.values[1:] - rest.values[:-1])
    return float(steps[(n - 1) // 2] + steps[n // 2]) / 2 if (n := len(steps)) else host.inf


def _judge_customary(
    value: float, tally: Tally, rest: Tally, step: float, points: list[float]
) -> bool | None:
    """`step` is that of the rest, and `points` are its quantiles at 2%, 50% and 98%."""
    count, (low, middle, high) = tally.count(value), points
    if value % 1:
        same_ending = abs((rest.values - value + 0.5) % 1 - 0.5) < 1e-4
        if 2 * rest.counts[same_ending].sum() > rest.size:
            return None  # 99.99 among other prices that end in .99
    reach, gap = value - middle, max(low - value, value - high)
    if gap > 0 and _attached(value, tally, rest, reach):
        gap = 0.0
    if gap > 2.5 * step and 4 * rest.between(middle + reach / 2, middle + 2 * reach) < count:
        return True
    if value < 0 <= low and 4 * rest.between(3 * value, 0) < count and len(rest.values) > 2:
        # A true negative value would be the last of a falling run of counts.
        mirrored = tally.between(0, 0.5 - value) + tally.between(value, 0)
        if (
            value <= -9
            or count > 2 * mirrored + 2
            or (gap > 1.5 * step and not tally.between(value, 1))
        ):
            return True
        at_a_wall = rest.count(0) >= rest.counts.max() and len(rest.values) > 7
        return False if at_a_wall and value == -1 else None
    if len(rest.values) > _MANY and _towers(value, count, tally) and is_customary(value):
        # As the greatest value it may be a cap, and as 99 a price.
        inside = 999 <= value < rest.values[-1] and count > 5 * rest.counts.max()
        return value < 0 or inside or (False if value >= 99 else None)
    return False if gap > 1.5 * step and value > rest.values[-1] and count > 4 else None


def _towers(value: float, count: int, tally: Tally) -> bool:
    """Whether a value is far commoner than the three on either side of it."""
    at = int(tally.values.searchsorted(value))
    near = [*tally.counts[max(at - 3, 0) : at].tolist(), *tally.counts[at + 1 : at + 4].tolist()]
    return bool(count > 10 * median(near) + 5)


def _attached(value: float, tally: Tally, rest: Tally, reach: float) -> bool:
    """Whether a run of whole numbers joins a candidate to the rest, as −2 joins −3 to 0."""
    while tally.count(value := value - math.copysign(1, reach)) and abs(value) < 1e15:
        if rest.count(value):
            return True
    return False


def _judge_zero(count: int, rest: Tally) -> bool | None:
    """It stands apart if it is farther from the nearest values than their middle half is wide."""
    if len(rest.values) < 4:
        return None
    low, lower, upper, high = rest.quantiles([0.02, 0.25, 0.75, 0.98])
    nearest, share = low if low > 0 else high, count / (count + rest.size)
    if max(low, -high) <= 3 * _step(rest) or rest.between(0, nearest / 2) > 2 * count:
        return None
    if abs(nearest) > 1.4 * (upper - lower) * (1 + 20 / rest.size):
        return share <= MOST_ZEROS
    # The values may also begin abruptly, as the ages of adults do.
    abrupt = rest.between(nearest, 1.25 * nearest) > 0.04 * rest.size
    return (
        False
        if abrupt and share > 0.02 and count > 4 and rest.between(0, 0.7 * nearest) == 0
        else None
    )


def _judge_spike(value: float, count: int, rest: Tally) -> bool | None:
    """A value that no custom speaks for must lie far out. If it is very common, it may be a cap."""
    low, high = rest.quantiles([0.02, 0.98])
    edge = min(max(value, low), high)
    alone = 4 * rest.between((edge + value) / 2, 2 * value - edge) < count
    if not alone or abs(value - edge) <= _FAR * (high - low):
        return None
    made_up = (value < 0 or value >= 1e9) and float(f"{value:.0e}") == value
    return (
        9 * count < rest.size
        or made_up
        or abs(value) > 1e30
        or (value < 0 <= low and value % 1 == 0)
    )
