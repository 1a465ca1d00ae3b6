"""The bulk of a column: the sorted values in the fit range, and the distribution fitted to them."""

import math
from bisect import bisect_left, bisect_right
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, TypeVar

from xbacon._arguments import choice, number
from xbacon._backend import Array, host
from xbacon._errors import DegenerateDataWarning, InputError, Note
from xbacon._rows import Rows, rows_of
from xbacon._univariate._laws import LAWS
from xbacon._univariate._line import Line, Positions, fitted_line

T = TypeVar("T")
_AS_GOOD = 3.0
"""Within this ratio of 1 − R², the bulk cannot tell two distributions apart. On samples of 50 to
2,000 from each of the five, that gives at most 0.23 false alarms for rho=0.1, where the best R²
gives up to 0.7."""


def pair(name: str, value: Any, check: Callable[[str, Any], T]) -> tuple[T, T]:
    """A left and a right value."""
    value = value.tolist() if hasattr(value, "tolist") else value
    if not isinstance(value, list | tuple) or len(value) != 2:
        raise InputError(f"{name} must be a pair (left, right), not {value!r}.")
    return check(f"{name}[0]", value[0]), check(f"{name}[1]", value[1])


@dataclass(frozen=True)
class Request:
    """What to fit, with the arguments checked."""

    distribution: str
    fit_range: tuple[float, float]
    version: int
    left_tail: bool

    @classmethod
    def of(cls, distribution: Any, fit_range: Any, version: Any, left_tail: bool) -> "Request":
        """From the user's arguments."""
        low, high = pair("fit_range", fit_range, number)
        if not 0 <= low < high <= 1:
            raise InputError(
                f"fit_range must be two increasing shares from 0 to 1, such as (0.5, 0.9), "
                f"not {fit_range!r}."
            )
        name = choice("distribution", distribution, (*LAWS, "auto"))
        return cls(name, (low, high), choice("version", version, (1, 2)), left_tail)


@dataclass(frozen=True)
class Bulk:
    """The fit, without the values."""

    line: Line
    fit_range: tuple[float, float]
    ranks: range
    marks: tuple[float, float, float]
    """The least, the middle and the greatest value in the fit range."""
    tried: dict[str, float]
    """R² for each distribution that was tried."""
    notes: list[Note]


def fit_bulk(
    rows: Rows, values: Array, request: Request, alarms: Callable[[Line], int] = lambda _: 0
) -> tuple[Bulk, Array]:
    """The fit, and the sorted values without the missing ones.

    Of the distributions that fit about as well as the best, it takes the one with fewest `alarms`.
    """
    be, positions = rows.be, Positions(rows.n, request.version)
    ranks = _ranks(positions, request.fit_range)
    ordered = be.sort(values)[: rows.n]
    stretch = ordered[ranks.start : ranks.stop]
    half = max((len(ranks) - 1) // 2, 1)
    picks = be.take(ordered, be.index([0, ranks[0], ranks[half], ranks[-1]]))
    marks, tied = be.fetch([picks, be.count(stretch[half:] == stretch[: len(ranks) - half])])
    least, low, middle, high = map(float, marks)

    names = [request.distribution]
    if request.distribution == "auto":
        names = list(LAWS) if low > 0 and (least >= 0 or not request.left_tail) else ["normal"]
    elif LAWS[request.distribution].positive and low <= 0:
        raise _not_positive(int(be.count(stretch <= 0)), ranks, positions, request.distribution)
    if low == high:
        raise InputError(
            f"All {len(ranks):,} values of y in the fit range equal {low:g}, so no distribution "
            "can be fitted to them. Choose a fit_range in which the values vary, if there is one."
        )
    with rows_of(stretch[:, None]) as inside:
        lines = [fitted_line(n, positions, inside, ranks.start, (low, middle, high)) for n in names]
    best = max(lines, key=lambda line: line.r_squared)
    rivals = [line for line in lines if 1 - line.r_squared < _AS_GOOD * (1 - best.r_squared)]
    line = min(rivals, key=lambda line: (alarms(line), -line.r_squared)) if rivals[1:] else best
    if not (host.isfinite([line.intercept, line.slope, line.spread]).all() and line.slope > 0):
        raise InputError(
            f"The values of y in the fit range, from {low!r} to {high!r}, are too far apart or too "
            f"close together to fit the {line.name} distribution. Change the fit_range."
        )
    ties = Note(
        "One value fills half of the fit range or more, so a continuous distribution fits it "
        "badly and the limits are unreliable. Widen or move the fit_range.",
        DegenerateDataWarning,
    )
    tried = {line.name: line.r_squared for line in lines}
    notes = [ties] if tied else []
    if line is not best:
        text = (
            f"The {best.name} distribution fits the bulk best, but the {line.name} nearly as well, "
            f"and it explains {alarms(best) - alarms(line):,} of the values that the first would "
            "nominate. Name the distribution if you know it."
        )
        notes.append(Note(text))
    if line.law.positive and (least <= 0 if line.law.logarithmic else least < 0):
        count = int(be.count(ordered <= 0 if line.law.logarithmic else ordered < 0))
        text = (
            f"y has {count:,} {'zero or ' * line.law.logarithmic}negative "
            f"value{'s' * (count > 1)}, down to {least:g}, which the {line.name} distribution "
            "cannot produce. "
            + "The left tail is not judged, so check such values yourself. "
            * (not request.left_tail)
            + 'If they are sound, try distribution="normal".'
        )
        notes.append(Note(text))
    return Bulk(line, request.fit_range, ranks, (low, middle, high), tried, notes), ordered


def _ranks(positions: Positions, fit_range: tuple[float, float]) -> range:
    every, (low, high) = range(positions.n), fit_range
    place = positions.__call__
    ranks = every[bisect_left(every, low, key=place) : bisect_right(every, high, key=place)]
    if len(ranks) < 3:
        raise InputError(
            f"fit_range=({low:g}, {high:g}) holds {len(ranks)} of the {positions.n} values of y, "
            "and a fit needs at least 3. Widen the fit_range, or add values."
        )
    return ranks


def _not_positive(count: int, ranks: range, positions: Positions, name: str) -> InputError:
    share = math.ceil(1000 * positions(ranks.start + count - 0.5)) / 1000
    higher = f"start the fit_range at {share:g} or above, " if count <= len(ranks) - 3 else ""
    return InputError(
        f"The fit range holds {count:,} zero or negative value{'s' * (count > 1)} of y, and the "
        f"{name} distribution is for positive ones. Leave such values out, {higher}or pass "
        'distribution="normal".'
    )
