"""Scoring by groups: each row about its group's own centre, under the scorer of its family.

A *family* is a set of groups with the same curves and relations. Most tables have one.
"""

import math
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any

from xbacon._backend import NUMPY, Array, Backend, Host, host
from xbacon._engine._transform import Constant
from xbacon._groups._keyed_model import with_spare
from xbacon._screening._curves import Curves
from xbacon._screening._review import Review, in_blocks
from xbacon._screening._scorer import ScreenScorer, Standing, on_rows
from xbacon._screening._view import Frame


@dataclass(frozen=True, eq=False)
class Centering:
    """Gives each row's z less its group's centre, over its group's spread."""

    curves: Curves
    spikes: Host
    """The common value of each column other than 0, or NaN."""
    zeros: Host
    """Group × column: where 0 is ordinary. It and a spike lie at the centre."""
    centers: Host
    """Group × column. A group of which nothing was learnt has the pooled centre."""
    spreads: Host

    def __call__(self, be: Backend, x: Array, groups: Array) -> Standing:
        """A row of an unseen group has only gaps."""
        xp = be.xp
        centers, spreads, zeros, spikes, widths = (c.on(be, x.dtype) for c in self._constants)
        z = self.curves.of_rows(be, x) - be.take(centers, groups).T
        if not host.isnan(self.spikes).all():
            z = xp.where(
                xp.abs(self.curves.opened(be, x.T) - spikes) <= widths,
                0 * be.take(centers, groups).T,
                z,
            )
        z = z / be.take(spreads, groups).T
        if not self.zeros.any():
            return Standing(z)
        ordinary = ((x == 0) & (be.take(zeros, groups) > 0)).T
        return Standing(xp.where(ordinary, 0.0, z), ordinary)

    @cached_property
    def _constants(self) -> list[Constant]:
        widths = host.array([curve.spike_width for curve in self.curves.each])
        own = (self.centers, math.nan), (self.spreads, 1.0), (1.0 * self.zeros, 0.0)
        return [
            *(with_spare(*pair) for pair in own),
            *(Constant(v[:, None]) for v in (self.spikes, widths)),
        ]


@dataclass(frozen=True, eq=False)
class Family:
    """The cells of the pooled scorer judge the centred rows."""

    centering: Centering
    pooled: ScreenScorer

    def distances(self, be: Backend, x: Array, groups: Array) -> Array:
        """Never NaN."""
        return self.pooled.distances(be, x, self.centering(be, x, groups))

    def contributions(self, be: Backend, x: Array, groups: Array) -> Array:
        """Each cell's share of its row's squared distance."""
        return self.pooled.contributions(be, x, self.centering(be, x, groups))

    def inquire(self, x: Host, groups: Host, cutoff: float) -> Review:
        """The wrong cells of a few rows of known groups, on the host."""
        own = self.centering
        z, exempt = own(NUMPY, x, groups)
        view = self.pooled.view(x, z, Frame(own.centers[groups], own.spreads[groups]))
        return self.pooled.inquire(x, cutoff, view, exempt)

    def of_group(self, group: int) -> ScreenScorer:
        """The ordinary scorer of one group."""
        found, rules = self.centering, self.pooled.rules
        own = found.curves.each, found.centers[group], found.spreads[group], found.zeros[group]
        curves = [
            c._replace(
                level=c.level + center * c.spread,
                spread=c.spread * spread,
                zero_z=0.0 if zero else (c.zero_z - center) / spread,
                spike_z=0.0,
            )
            for c, center, spread, zero in zip(*own, strict=True)
        ]
        codes, ordinary = (
            host.where((values == 0) & found.zeros[group], math.nan, values)
            for values in (rules.codes, rules.ordinary)
        )
        rules = replace(rules, codes=codes, ordinary=ordinary)
        return replace(self.pooled, curves=Curves(curves, found.curves.circles), rules=rules)


@dataclass(frozen=True, eq=False)
class GroupScreenScorer:
    """`kinship` is the family of each group."""

    families: list[Family]
    kinship: Host

    def distances(self, be: Backend, x: Array, groups: Array) -> Array:
        """Never NaN."""
        return self._by_family(Family.distances, be, x, groups)

    def flags(self, be: Backend, x: Array, groups: Array, *, cutoff: float) -> Array:
        """Whether each row reaches the cutoff."""
        return self.distances(be, x, groups) >= cutoff

    def contributions(self, be: Backend, x: Array, groups: Array) -> Array:
        """Each cell's share of its row's squared distance."""
        return self._by_family(Family.contributions, be, x, groups)

    def _by_family(self, method: Any, be: Backend, x: Array, groups: Array) -> Array:
        values = method(self.families[0], be, x, groups)
        for i, family in enumerate(self.families[1:], 1):
            own = be.take(self._kinship.on(be), groups) == i
            values = on_rows(be, own, partial(method, family, be), [x, groups], values)
        return values

    @cached_property
    def _kinship(self) -> Constant:
        return with_spare(self.kinship, 0)

    def review(self, x: Host, cutoff: float, groups: Host) -> Review:
        """The wrong cells of flagged rows of known groups, on the host."""
        kinship = self.kinship[groups]

        def inquire(rows: Host) -> Review:
            return self.families[int(kinship[rows].max(initial=0))].inquire(
                x[rows], groups[rows], cutoff
            )

        return in_blocks(
            x, inquire, [(kinship == i).nonzero()[0] for i in range(len(self.families))]
        )

    def of_group(self, group: int) -> ScreenScorer:
        """The ordinary scorer of one group."""
        return self.families[int(self.kinship[group])].of_group(group)
