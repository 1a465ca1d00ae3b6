"""Errors that repeat, and so would pass as ordinary: codes and batches. They lead to `Rules`."""

import math
from collections.abc import Sequence
from typing import NamedTuple, TypeAlias

from xbacon._backend import Host, host
from xbacon._screening._batches import Batch, find_batches
from xbacon._screening._codes import standing_apart
from xbacon._screening._grain import grain_of, round_number
from xbacon._screening._identity_search import find_identities
from xbacon._screening._rules import Rules, padded
from xbacon._screening._tally import Tally

Declared: TypeAlias = Sequence[Sequence[float] | None]
"""For each column, the codes that the user listed, or None if it is to be searched."""
_COMMON = 0.01  # of the rows: a value that stands apart but is no code is ordinary from here on


class Repeats(NamedTuple):
    """The values of one column that stand apart, each with the number of its rows in the sample."""

    codes: dict[float, int]
    doubtful: dict[float, int]
    ordinary: list[float]
    declared: bool


def find_codes(x: Host, declared: Declared) -> tuple[list[Repeats], list[Tally]]:
    """x has a row for each column. The codes and the ordinary values in it become gaps.

    The tallies are of what is left.
    """
    found, tallies = [], []
    for column, listed in zip(x, declared, strict=True):
        for code in listed or ():  # the table may have been stored in float32
            column[(column == host.float32(code)) & bool(code % 1)] = code
        tally = Tally.of(column)
        codes, doubtful = standing_apart(tally.without(listed or ()))
        if listed is not None:
            codes, doubtful = list(listed), sorted(codes + doubtful)
        common = max(3, _COMMON * tally.size)
        ordinary = [value for value in doubtful if value and tally.count(value) >= common]
        for value in codes + ordinary:
            column[column == value] = math.nan
        tallies.append(tally.without(codes + ordinary))
        found.append(
            Repeats(
                codes={_as_typed(v): tally.count(v) for v in codes},
                doubtful={_as_typed(v): tally.count(v) for v in doubtful if listed != []},
                ordinary=list(map(_as_typed, ordinary)),
                declared=listed is not None,
            )
        )
    return found, tallies


def _balanced(x: Host, batch: Batch) -> bool:
    """Whether a sum bears out the signs that seemed wrong, so that they are true losses."""
    return batch.factor < 0 and any(
        batch.column in own.columns and (own.miss(host, x[:, batch.members]) <= 1).mean() > 0.5
        for own in find_identities(x)
    )


def _as_typed(value: float) -> float:
    """−999.9, for what float32 has made of it."""
    single = host.float32(value)
    return float(str(single)) if single == value and value % 1 else value


def learn_rules(
    x: Host,
    repeats: list[Repeats],
    tallies: list[Tally],
    circles: Host | None,
    levels: Host | None = None,
) -> tuple[Rules, list[Batch]]:
    """Undo the batches in x, and read its grains and identities. `find_batches` takes `levels`."""
    tallies, factors = list(tallies), host.full(len(x), math.nan)
    straight = host.ones(len(x), bool) if circles is None else host.isnan(circles[0])
    batches: list[Batch] = []
    for last in (False, False, True):  # one batch can hide another
        found = [batch for batch in find_batches(x, tallies, levels) if straight[batch.column]]
        found = [batch for batch in found if not _balanced(x, batch)]
        confirmed = [batch for batch in found if batch.confirmed]
        for j, factor, members, _ in confirmed:
            x[j, members] /= factor
            tallies[j] = Tally.of(host.where(members, math.nan, x[j]))
            factors[j] = factor if math.isnan(factors[j]) else factors[j]
        batches += found if last or not confirmed else confirmed
        if not confirmed:
            break
    grains = list(map(grain_of, tallies))
    rules = Rules(
        codes=padded([list(own.codes) for own in repeats]),
        ordinary=padded([own.ordinary for own in repeats]),
        grains=host.array(grains),
        rounds=host.array(list(map(round_number, tallies, grains))),
        batches=factors,
        declared=host.array([own.declared for own in repeats]),
        identities=find_identities(x),
    )
    return rules, batches
