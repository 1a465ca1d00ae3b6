"""A cell is compared with its group: with that group's centre and scale.

A *cluster* is a set of groups with the same transforms and relations. Most tables have one.
"""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from xbacon._backend import Array, Floats, Mask
from xbacon._engine._transform import Constant, with_spare
from xbacon._screening._baselines._table import Table
from xbacon._screening._normal._transform import Transforms
from xbacon._screening._protocols import Baseline, Block, Located


@dataclass(frozen=True, eq=False)
class Groups(Baseline):
    """The groups of one cluster. The tables have a row for every group."""

    members: Mask
    """Which groups it is for, and last whether it is for the unseen ones."""
    point_masses: Floats
    """The common value of each column other than 0, or NaN."""
    zeros: Mask
    """Where 0 is ordinary. It and a point mass lie at the centre."""
    centers: Floats
    """A group of which nothing was learnt has the pooled centre."""
    scales: Floats

    def locate(self, block: Block, transforms: Transforms, unfit: Array | None) -> Located:
        """A row of an unseen group has only gaps."""
        be, xp, x = block.be, block.be.xp, block.x
        centers, scales = (be.take(c.on(be, x.dtype), block.groups).T for c in self._tables[:2])
        z = transforms.of_rows(be, x) - centers
        if not np.isnan(self.point_masses).all():
            masses, widths = self._masses.on(be, x.dtype), transforms.mass_widths(be, x.dtype)
            z = xp.where(xp.abs(transforms.opened(be, x.T) - masses) <= widths, 0 * centers, z)
        z = z / scales
        if self.zeros.any():
            ordinary = be.take(self._tables[2].on(be, x.dtype), block.groups) > 0
            z = xp.where(((x == 0) & ordinary).T, 0.0, z)
        return Located(z, centers, scales)

    def covers(self, block: Block) -> Array | None:
        if self.members.all():
            return None
        return block.be.take(self._members.on(block.be), block.groups) > 0

    def of_group(self, group: int, transforms: Transforms) -> tuple[Baseline, Transforms] | None:
        if not self.members[group]:
            return None
        own = transforms.each, self.centers[group], self.scales[group], self.zeros[group]
        each = [
            t._replace(
                level=t.level + center * t.spread,
                spread=t.spread * scale,
                zero_z=0.0 if zero else (t.zero_z - center) / scale,
                spike_z=0.0,
            )
            for t, center, scale, zero in zip(*own, strict=True)
        ]
        return Table(), Transforms(each, transforms.circles)

    @cached_property
    def _tables(self) -> list[Constant]:
        own = (self.centers, math.nan), (self.scales, 1.0), (1.0 * self.zeros, 0.0)
        return [with_spare(*pair) for pair in own]

    @cached_property
    def _masses(self) -> Constant:
        return Constant(self.point_masses[:, None])

    @cached_property
    def _members(self) -> Constant:
        return Constant(1.0 * self.members)
