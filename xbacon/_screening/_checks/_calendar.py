"""Peaks and troughs that recur with the calendar: at months' ends, or on a date of each year.

A cell on such a day is true if it stands about as far from the row before as the others did.
"""

import calendar
import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from xbacon._backend import Array, Floats
from xbacon._results._archive import Fields, Reader, require
from xbacon._screening._protocols import Block, Check, Remark
from xbacon._screening._robust import median
from xbacon._screening._sample import Declared, Sample
from xbacon._screening._scorer import merged

_DAY = 86_400
_KINDS = (
    "the last day of each month",
    "the last working day of each month",
    "the first working day of each month",
    "the last day of each quarter",
    "the last working day of each quarter",
    "day {day} of each month",
    "{day} {month} of each year",
)
_PEAK = 5.0  # median absolute steps, by which a peak lies beyond both its neighbours
_FEWEST, _MOSTLY = 3, 0.75  # the days, and their share of all such days, that must have the peak
_MOST = 12  # kinds of day in a column
_ROOM = 2.0  # a later peak may be so many times as high as the highest


@dataclass(frozen=True, eq=False)
class Calendar(Check):
    """It flags nothing. A row of `days` has a column, a kind of day, its number, and a height."""

    name, ordered = "calendar", True
    days: Floats
    remarks: tuple[Remark, ...] = ()

    @classmethod
    def learn(cls, sample: Sample, declared: Declared) -> tuple[Self | None, Sample]:
        if sample.timeline is None or not declared.dated:
            return None, sample
        times = sample.stretch.order.times
        if not math.isclose(median(np.diff(times)[sample.follows[1:]]), _DAY, rel_tol=0.1):
            return None, sample
        numbers = [np.nan_to_num(own).astype(int) for own in _numbers(np, times)]
        days = [
            (j, *found)
            for j, steps in enumerate(sample.steps)
            for found in _recurring(steps, numbers, np.round(times / _DAY))
        ]
        return cls(np.array(days), tuple(map(_remark, days))) if days else None, sample

    def fields(self) -> Fields:
        return {"count": len(self.days), "days": self.days}

    @classmethod
    def from_fields(cls, read: Reader, p: int) -> Self:
        days = read("days", "f", (int(read("count", "i", ())), 4))
        require(len(days) and ((days[:, :2] >= 0) & (days[:, :2] < [p, len(_KINDS)])).all())
        return cls(days)

    def passed(self, block: Block) -> Array:
        return block.once("on a recurring day", self._recurs)

    def muted(self, block: Block) -> Array:
        return self.passed(block)

    def _recurs(self, block: Block) -> Array:
        assert block.order
        be, xp, x, order = block.be, block.be.xp, block.columns, block.order
        numbers = [order.values_on(be, own, x.dtype) for own in _numbers(order.be.xp, order.times)]
        before, columns = block.shifted(-1), np.arange(x.shape[0])[:, None]
        steps = x - xp.where(xp.isnan(before), block.shifted(1), before)
        return merged(
            xp.logical_or,
            (
                be.from_host(columns == j, xp.bool)
                & ((numbers[int(kind)] == number) & (xp.abs(steps[int(j), :] / height - 0.5) < 0.5))
                for j, kind, number, height in self.days.tolist()
            ),
        )


def _date(xp: Any, days: Array) -> tuple[Array, Array]:
    """The month and its day, of days since 1970. Years start in March, so leap days come last."""
    day = (days + 719_468) % 146_097  # of its 400 years
    year = xp.floor((day - day // 1460 + day // 36_524 - day // 146_096) / 365)
    day = day - (365 * year + year // 4 - year // 100)
    month = (5 * day + 2) // 153
    return (month + 2) % 12 + 1, day - (153 * month + 2) // 5 + 1


def _numbers(xp: Any, times: Array) -> list[Array]:
    """For each kind of day, each row's number among such days, or 0."""
    days = xp.round(times / _DAY)  # a local midnight is up to half a day from that of UTC
    (month, day), weekday = _date(xp, days), (days + 3) % 7  # from Monday
    last = _date(xp, days + 1)[0] != month
    last_working = (weekday < 5) & (last | ((weekday == 4) & (_date(xp, days + 3)[0] != month)))
    first_working = (weekday < 5) & ((day == 1) | ((weekday == 0) & (day <= 3)))
    quarter = month % 3 == 0
    masks = last, last_working, first_working, last & quarter, last_working & quarter
    return [*(xp.astype(mask, days.dtype) for mask in masks), day, 32 * month + day]


def _recurring(
    steps: Floats, numbers: list[Array], dates: Floats
) -> Iterator[tuple[int, int, float]]:
    """The kinds of day that have a peak, those that explain most first; and the greatest height."""
    back, usual = -np.roll(steps, -1), _PEAK * median(abs(steps[steps != 0]))
    for sign in (1, -1):
        judged, peaks = np.isfinite(steps + back), np.minimum(sign * steps, sign * back) > usual
        for _ in range(_MOST if peaks.sum() >= _FEWEST else 0):
            gains = []
            for own in numbers:
                hits, seen = (np.bincount(own, mask) for mask in (peaks & judged, judged))
                gains.append(np.where(hits >= _MOSTLY * seen, hits, 0)[1:])
            kind = int(np.argmax([own.max(initial=0) for own in gains]))
            number = 1 + int(np.append(gains[kind], 0).argmax())
            days = (numbers[kind] == number) & judged & (gains[kind].max(initial=0) > 0)
            if len(np.unique(dates[days & peaks])) < _FEWEST:
                break
            yield kind, number, sign * _ROOM * float(np.quantile(sign * steps[days & peaks], 0.9))
            judged &= ~days


def _remark(found: tuple[int, int, int, float]) -> Remark:
    j, kind, number, height = found
    when = _KINDS[kind].format(day=number % 32, month=calendar.month_name[number // 32])
    return Remark(
        j, f"has a {'peak' if height > 0 else 'trough'} on {when}, which is taken as true"
    )
