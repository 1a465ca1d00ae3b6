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
        if values is not self.x or self.weights is not None:
            values = xp.where(self.usable[:, None, :], values, math.nan)
        ordered, weights = be.sort_last(
            values, None if self.weights is None else self.weights[:, None, :]
        )
        seen, found = ~xp.isnan(ordered), []
        if weights is None:
            total = be.cast(be.count(seen, axis=2), be.widest)
        else:
            reached = xp.cumulative_sum(be.cast(seen, be.widest) * weights, axis=2)
            total = reached[:, :, reached.shape[2] - 1 :]
        for low, high in shares_around(host.array(probabilities)).tolist():
            # In float32 the two shares are one number, so the second must be passed, not reached.
            if weights is None:  # the weight reached is the rank
                ranks = -xp.floor(-low * total) - 1, xp.floor(high * total)
                places = [be.cast(own, be.index_type) for own in ranks]
            else:
                places = [
                    be.count(own, axis=2)
                    for own in (reached < low * total, reached <= high * total)
                ]
            lower, upper = (
                xp.take_along_axis(ordered, (at % ordered.shape[2])[:, :, None], axis=2)[:, :, 0]
                for at in places
            )
            found.append(xp.where(lower == upper, lower, lower / 2 + upper / 2))
        return found
