"""Many small tables, padded to one length and worked on together."""

import math
from typing import NamedTuple

from xbacon._backend import Array, Backend, Host, host
from xbacon._engine._quantiles import shares_around


class Stack(NamedTuple):
    """Groups padded to one length, in the widest float."""

    be: Backend
    groups: Host
    positions: Host
    """Each group's rows in the table, and −1 in the padding."""
    x: Array
    """Group × column × row. It is NaN in the padding, and in rows that are dropped."""
    usable: Array
    """Group × row."""
    weights: Array | None
    """As the user gave them, and 0 for a row that is not usable."""

    def quantiles(self, values: Array, probabilities: list[float]) -> list[Array]:
        """Of each group's usable values in each column, passing over NaN."""
        be, xp = self.be, self.be.xp
        values = xp.where(self.usable[:, None, :], values, math.nan)
        ordered, weights = be.sort_last(
            values, None if self.weights is None else self.weights[:, None, :]
        )
        seen = be.cast(~xp.isnan(ordered), be.widest)
        reached = xp.cumulative_sum(seen if weights is None else seen * weights, axis=2)
        last, found = reached[:, :, reached.shape[2] - 1 :], []
        for shares in shares_around(host.array(probabilities)).tolist():
            # In float32 the two shares are one number, so the second must be passed, not reached.
            places = (
                be.count(reached < shares[0] * last, axis=2),
                be.count(reached <= shares[1] * last, axis=2),
            )
            lower, upper = (
                xp.take_along_axis(ordered, (at % ordered.shape[2])[:, :, None], axis=2)[:, :, 0]
                for at in places
            )
            found.append(xp.where(lower == upper, lower, lower / 2 + upper / 2))
        return found
