"""Each group's own centre and spread, measured on all of its rows, on their device."""

import math
from collections.abc import Callable
from typing import NamedTuple

from xbacon._backend import Array, Host, host
from xbacon._groups._strata import Stack, Strata
from xbacon._screening._cells import LIMIT
from xbacon._screening._centering import Family
from xbacon._screening._circles import opened
from xbacon._screening._curves import Curves

OWN_SPREAD = 10
"""The rows that a group needs for a spread of its own."""
_NEAR = 4.0  # spreads within which a row counts in its group's first mean
_MAD = 0.6745


class Uninformative(NamedTuple):
    """The values that tell nothing of a group's centre."""

    values: Host
    """Codes and common values, down each column of a table that is filled up with NaN."""
    zeros: Host
    """Group × column: where 0 is one of them."""

    def blanked(self, stack: Stack) -> Array:
        """The stack's values, with NaN for those and for the infinite ones."""
        be, xp, x = stack.be, stack.be.xp, stack.x
        mask = xp.isinf(x) | ((x == 0) & be.from_host(self.zeros[stack.groups, :, None], xp.bool))
        for row in self.values[~host.isnan(self.values).all(axis=1)]:
            mask = mask | (x == be.from_host(row[:, None], x.dtype))
        return xp.where(mask, math.nan, x)


def per_group(strata: Strata, groups: Host, measure: Callable[[Stack], list[Array]]) -> list[Host]:
    """What `measure` gives for the stacks of some groups, on the host. Other groups get 0."""
    tables: list[Host] = []
    for stack in strata.stacks(groups):
        found = stack.be.fetch(measure(stack))
        tables = tables or [host.zeros((strata.count, *piece.shape[1:])) for piece in found]
        for table, piece in zip(tables, found, strict=True):
            table[stack.groups] = piece
    return tables


def zero_counts(stack: Stack) -> list[Array]:
    """The zeros in each group and column, and the values."""
    usable = stack.usable[:, None, :]
    return [stack.be.count(mask & usable, axis=2) for mask in (stack.x == 0, stack.x == stack.x)]


def deciles(stack: Stack, *, skipped: Uninformative, circles: Host | None) -> list[Array]:
    """The first, fifth and ninth of each group and column. A circular one is opened."""
    x = skipped.blanked(stack)
    if circles is not None:
        x = opened(stack.be.xp, x, *(stack.be.from_host(row[:, None], x.dtype) for row in circles))
    return stack.quantiles(x, [0.1, 0.5, 0.9])


def first_moments(
    stack: Stack, *, curves: Curves, skipped: Uninformative, medians: Host, units: Host
) -> list[Array]:
    """About each group's medians of z: the mean of the near rows, the spread, and the count."""
    be, xp = stack.be, stack.be.xp
    r = curves(be, skipped.blanked(stack)) - be.from_host(medians[stack.groups, :, None], be.widest)
    spreads = stack.quantiles(xp.abs(r), [0.5])[0] / _MAD
    counts = be.cast(be.count(~xp.isnan(r) & stack.usable[:, None, :], axis=2), be.widest)
    pooled = be.from_host(units, be.widest)
    reach = _NEAR * xp.where((counts >= OWN_SPREAD) & (spreads > pooled), spreads, pooled)
    return [_mean(stack, r, ~xp.any(xp.abs(r) > reach[:, :, None], axis=1)), spreads, counts]


def corrections(stack: Stack, *, family: Family) -> list[Array]:
    """The mean residual of each group's sound rows, with their gaps filled.

    A mean of whole rows keeps the relations between the columns, which medians do not.
    """
    be, xp, (count, p, length) = stack.be, stack.be.xp, stack.x.shape
    cells, x = family.pooled.cells, xp.reshape(be.turned(stack.x), (count * length, p))
    r, exempt = family.centering(be, x, be.index(stack.groups.repeat(length)))
    if (mute := family.pooled.rules.mute(be, x.T)) is not None:
        r = xp.where(mute if exempt is None else mute & ~exempt, math.nan, r)
    distances = xp.reshape(cells.distances(be, r), (count, length))
    if not (be.masks_are_cheap and not xp.any(xp.isnan(r) & xp.reshape(stack.usable, (-1,)))):
        r = cells.expected(be, r)
    usual = stack.quantiles(distances[:, None, :], [0.5])[0]
    sound = (distances < LIMIT) | (distances < 3 * usual)
    return [_mean(stack, be.turned(xp.reshape(r.T, (count, length, p))), sound)]


def _mean(stack: Stack, values: Array, chosen: Array) -> Array:
    """Of each group's chosen rows; or 0, if they are not most of its rows."""
    be, xp = stack.be, stack.be.xp
    chosen = chosen & stack.usable
    most = 2 * be.count(chosen, axis=1) > be.count(stack.usable, axis=1)
    counted = (chosen & most[:, None])[:, None, :] & xp.isfinite(values)
    weights = be.cast(counted, be.widest)
    if stack.weights is not None:
        weights = weights * stack.weights[:, None, :]
    total = xp.sum(weights, axis=2)
    return xp.sum(xp.where(counted, values, 0.0) * weights, axis=2) / xp.where(
        total > 0, total, 1.0
    )


def spread_factors(spreads: Host, counts: Host) -> Host:
    """Each group's spreads over the typical ones, and exactly 1 where chance explains the rest.

    A factor that all of a group's columns share is taken first, since it keeps their relations.
    """
    known = (counts >= OWN_SPREAD) & (spreads > 0)
    logs = host.log(host.where(known, spreads, 1.0))
    for j in known.any(axis=0).nonzero()[0]:
        logs[:, j] = (logs[:, j] - host.median(logs[known[:, j], j])) * known[:, j]
    chance = 2 * 1.17 / host.sqrt(host.maximum(counts, 1))  # two standard errors of a log MAD

    def shrunk(values: Host, error: Host) -> Host:
        return values * host.where(abs(values) > error, 1 - (error / values) ** 2, 0.0)

    shared = shrunk(logs.sum(axis=1) / host.maximum(known.sum(axis=1), 1), chance.min(axis=1))[
        :, None
    ]
    own = (logs - shared) * known
    # In a column where the groups do not differ on the whole, one that seems to needs more proof.
    differ = 2 * ((own / chance) ** 2).sum(axis=0) > known.sum(axis=0)
    return host.exp((shared + shrunk(own, chance * host.where(differ, 1, 2))) * known)
