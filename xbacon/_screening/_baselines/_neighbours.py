"""A cell is compared with its neighbours in time: with the local trend, and the seasons."""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import ClassVar

from xbacon._backend import Array
from xbacon._engine._transform import Constant
from xbacon._screening._baselines._seasons import Season
from xbacon._screening._baselines._trend import LocalResiduals, LocalTrend, discounted
from xbacon._screening._normal._transform import Transforms
from xbacon._screening._protocols import Baseline, Block, Located


@dataclass(frozen=True, eq=False)
class Neighbours(Baseline):
    """Of all series."""

    ordered: ClassVar[bool] = True
    trend: LocalTrend
    seasons: tuple[Season, ...]
    origin: float
    step: float
    """The usual time from one row of a series to the next."""
    paired: bool = False
    """Whether one neighbour is enough to judge a cell by. Either may then be the wrong one."""

    def residuals(
        self, block: Block, transforms: Transforms, unfit: Array | None
    ) -> LocalResiduals:
        """Of all rows of a block that has an order."""
        assert block.order
        be, xp, x, order = block.be, block.be.xp, block.x, block.order
        steps = order._replace(times=(order.times - self.origin) / self.step)
        offsets: Array = sum(
            be.take(table.on(be, x.dtype), order.index_on(be, season.places(steps))).T
            for season, table in zip(self.seasons, self._tables, strict=True)
        )
        z = transforms.of_rows(be, x) - offsets
        infinite = xp.isinf(z)
        sound = xp.where(infinite if unfit is None else infinite | unfit, math.nan, z)
        found = self.trend.residuals(be, xp.where(infinite, 0.0, z), sound, steps, 2 - self.paired)
        return found._replace(centers=found.centers + offsets)

    def locate(self, block: Block, transforms: Transforms, unfit: Array | None) -> Located:
        """A cell that has no neighbours lies at the centre."""
        xp, found = block.be.xp, self.residuals(block, transforms, unfit)
        z = discounted(block.be, found.residuals / found.spreads)
        return Located(xp.where(xp.isnan(z), 0.0, z), found.centers, found.spreads)

    def of_group(self, group: int, transforms: Transforms) -> tuple[Baseline, Transforms]:
        seasons = (
            s._replace(offsets=s.offsets[[min(group + 1, len(s.offsets) - 1)]])
            for s in self.seasons
        )
        return replace(self, seasons=tuple(seasons)), transforms

    @cached_property
    def _tables(self) -> list[Constant]:
        return [Constant(s.offsets.reshape(-1, s.offsets.shape[2])) for s in self.seasons]
