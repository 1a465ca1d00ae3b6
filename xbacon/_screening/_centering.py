"""Screening by groups: each group's own centre and spread, with all else learnt across them."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

from xbacon._backend import NUMPY, Array, Backend, Host, host
from xbacon._engine._transform import Constant
from xbacon._groups._keyed_model import with_spare
from xbacon._groups._strata import Stack, Strata
from xbacon._screening._cells import LIMIT
from xbacon._screening._curves import Curves
from xbacon._screening._scorer import Review, ScreenScorer, review

OWN_SPREAD = 10
"""The rows that a group needs for a spread of its own."""
_NEAR = 4.0  # spreads within which a row counts in its group's first mean
_MAD = 0.6745


class Spikes(NamedTuple):
    """The common values of each column, such as 0. They tell nothing of a group's centre."""

    values: Host
    """Two for each column, or NaN."""
    widths: Host

    def __call__(self, be: Backend, x: Array) -> Array:
        """Which cells of a transposed block, or of a stack, have one."""
        zero, spike, width = (
            be.from_host(v[:, None], x.dtype) for v in (*self.values, self.widths)
        )
        return (x == zero) | (be.xp.abs(x - spike) <= width)


@dataclass(frozen=True, eq=False)
class Centering:
    """Gives each row's z less its group's centre, over its group's spread."""

    curves: Curves
    spikes: Spikes
    centers: Host
    """Group × column. A group of which nothing was learnt has the pooled centre."""
    spreads: Host

    def __call__(self, be: Backend, x: Array, groups: Array) -> Array:
        """Transposed. A common value lies at the centre, and an unseen group has only gaps."""
        x, xp = be.transposed(x), be.xp
        centers, spreads, zero, spike, width = (c.on(be, x.dtype) for c in self._constants)
        centers = be.take(centers, groups).T
        z = xp.where((x == zero) | (xp.abs(x - spike) <= width), centers, self.curves(be, x))
        return (z - centers) / be.take(spreads, groups).T

    @cached_property
    def _constants(self) -> list[Constant]:
        common = (Constant(v[:, None]) for v in (*self.spikes.values, self.spikes.widths))
        return [with_spare(self.centers, math.nan), with_spare(self.spreads, 1.0), *common]


@dataclass(frozen=True, eq=False)
class GroupScreenScorer:
    """The cells of the pooled scorer judge the centred rows."""

    centering: Centering
    pooled: ScreenScorer

    def distances(self, be: Backend, x: Array, groups: Array) -> Array:
        """Never NaN."""
        return self.pooled.cells.distances(be, self.centering(be, x, groups))

    def flags(self, be: Backend, x: Array, groups: Array, *, cutoff: float) -> Array:
        """Whether each row reaches the cutoff."""
        return self.distances(be, x, groups) >= cutoff

    def contributions(self, be: Backend, x: Array, groups: Array) -> Array:
        """Each cell's share of its row's squared distance."""
        return self.pooled.cells.contributions(be, self.centering(be, x, groups)).T

    def review(self, x: Host, groups: Host) -> Review:
        """Rows on the host."""
        own = self.centering
        with NUMPY.active():
            columns, r, deviations = review(self.pooled.cells, self.centering(NUMPY, x, groups))
            z = own.centers[groups, columns] + r * own.spreads[groups, columns]
            return Review(columns, self.pooled.in_units(z, columns), deviations)

    def of_group(self, group: int) -> ScreenScorer:
        """The ordinary scorer of one group."""
        found = self.centering
        own = zip(
            found.curves.each,
            found.centers[group],
            found.spreads[group],
            found.spikes.values[0],
            strict=True,
        )
        curves = [
            c._replace(
                level=c.level + center * c.spread,
                spread=c.spread * spread,
                zero_z=0.0 if zero == 0 else (c.zero_z - center) / spread,
                spike_z=0.0,
            )
            for c, center, spread, zero in own
        ]
        return ScreenScorer(Curves(curves), self.pooled.cells, self.pooled.bounds)


def per_group(
    strata: Strata,
    measure: Callable[[Stack], list[Array]],
    report: Callable[[int], None] | None = None,
) -> list[Host]:
    """The arrays that `measure` gives for each stack, with a row for each group, on the host."""
    order, found = [], []
    for stack in strata.stacks(host.arange(strata.count)):
        order.append(stack.groups)
        found.append(stack.be.fetch(measure(stack)))
        if report:
            report(len(stack.groups))
    places = host.concatenate(order).argsort()
    return [host.concatenate(pieces).astype(float)[places] for pieces in zip(*found, strict=True)]


def informative(stack: Stack, spikes: Spikes) -> Array:
    """The stack's values, with NaN for the common and the infinite ones."""
    xp = stack.be.xp
    return xp.where(spikes(stack.be, stack.x) | xp.isinf(stack.x), math.nan, stack.x)


def first_moments(
    stack: Stack, *, curves: Curves, spikes: Spikes, medians: Host, units: Host
) -> list[Array]:
    """About each group's medians of z: the mean of the near rows, the spread, and the count."""
    be, xp = stack.be, stack.be.xp
    r = curves(be, informative(stack, spikes)) - be.from_host(
        medians[stack.groups, :, None], be.widest
    )
    spreads = stack.quantiles(xp.abs(r), [0.5])[0] / _MAD
    counts = be.cast(be.count(~xp.isnan(r) & stack.usable[:, None, :], axis=2), be.widest)
    pooled = be.from_host(units, be.widest)
    reach = _NEAR * xp.where((counts >= OWN_SPREAD) & (spreads > pooled), spreads, pooled)
    return [_mean(stack, r, ~xp.any(xp.abs(r) > reach[:, :, None], axis=1)), spreads, counts]


def corrections(stack: Stack, *, scorer: GroupScreenScorer) -> list[Array]:
    """The mean residual of each group's sound rows, with their gaps filled.

    A mean of whole rows keeps the relations between the columns, which medians do not.
    """
    be, xp, (count, p, length) = stack.be, stack.be.xp, stack.x.shape
    x = xp.reshape(be.turned(stack.x), (count * length, p))
    r = scorer.centering(be, x, be.index(stack.groups.repeat(length)))
    distances = xp.reshape(scorer.pooled.cells.distances(be, r), (count, length))
    if not (be.compacts and not xp.any(xp.isnan(r) & xp.reshape(stack.usable, (-1,)))):
        r = scorer.pooled.cells.expected(be, r)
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
