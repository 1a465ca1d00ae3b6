"""What is known exactly: codes, ordinary values, grains and identities."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

from xbacon._backend import Array, Backend, Host, host
from xbacon._engine._transform import Constant
from xbacon._screening._grain import off_grain
from xbacon._screening._identities import Identity

TOO_FINE, TOO_ROUND = 3.5, 2.5
"""How many times as far out a cell counts, if it has too many decimals or too many zeros."""


def padded(lists: Sequence[Sequence[float]]) -> Host:
    """Each column's list of values, down a column of a table that is filled up with NaN."""
    table = host.full((max(map(len, lists)), len(lists)), math.nan)
    for j, values in enumerate(lists):
        table[: len(values), j] = values
    return table


@dataclass(frozen=True, eq=False)
class Rules:
    """Each array has a column for each of the table's. NaN stands for none.

    The methods take transposed blocks, and give None where no column has such a rule.
    """

    codes: Host
    """The values that mean "no answer"."""
    ordinary: Host
    """True values that stand apart. They are not judged, and say nothing about their row."""
    grains: Host
    rounds: Host
    """The number whose multiples are suspiciously round."""
    batches: Host
    """The factor by which a batch of the column's cells was too large."""
    declared: Host
    """Whether the user listed the column's codes, so that no other value is called one."""
    identities: tuple[Identity, ...] = ()

    @classmethod
    def none(cls, p: int) -> "Rules":
        """For p columns of which nothing is known."""
        empty, unknown = host.empty((0, p)), host.full(p, math.nan)
        return cls(empty, empty, unknown, unknown, unknown, host.zeros(p, bool))

    @cached_property
    def any(self) -> bool:
        """Whether they can change a distance."""
        return bool(self._codes or self._ordinary or self._per_grain or self.identities)

    def coded(self, be: Backend, x: Array) -> Array | None:
        """Which cells hold a code."""
        return _among(be, x, self._codes)

    def passed(self, be: Backend, x: Array) -> Array | None:
        """Which cells hold an ordinary value."""
        return _among(be, x, self._ordinary)

    def odd(self, be: Backend, x: Array) -> tuple[Array, Array] | None:
        """Which cells have too many decimals for their column, and which too many zeros."""
        if self._per_grain is None:
            return None
        xp, inverses = be.xp, self._per_grain.on(be, x.dtype)
        thousands = x * inverses[1, ...]
        whole = xp.abs(thousands - xp.round(thousands)) < 2e-4
        return off_grain(xp, x * inverses[0, ...]), whole & (x != 0) & (xp.abs(thousands) < 1e6)

    def suspicion(self, be: Backend, x: Array) -> Array | None:
        """For each cell, how many times as far out its digits make it count."""
        if (odd := self.odd(be, x)) is None:
            return None
        return be.xp.where(odd[0], TOO_FINE, be.xp.where(odd[1], TOO_ROUND, be.xp.ones_like(x)))

    def mute(self, be: Backend, x: Array) -> Array | None:
        """Which cells hold either, and so teach nothing."""
        return _among(be, x, self._codes + self._ordinary)

    @cached_property
    def _codes(self) -> list[Constant]:
        return _spellings(self.codes)

    @cached_property
    def _ordinary(self) -> list[Constant]:
        return _spellings(self.ordinary)

    @cached_property
    def _per_grain(self) -> Constant | None:
        steps = host.array([self.grains, self.rounds])[:, :, None]
        return None if host.isnan(steps).all() else Constant(1 / steps)


def _spellings(table: Host) -> list[Constant]:
    """−999.9 is also recognised after it has been stored in float32."""
    if not len(table):
        return []
    with host.errstate(all="ignore"):
        single = table.astype(host.float32).astype(float)
        single[(single == table) | (table % 1 == 0)] = math.nan
    return [Constant(row[:, None]) for row in (*table, *single) if not host.isnan(row).all()]


def _among(be: Backend, x: Array, values: list[Constant]) -> Array | None:
    found = None
    for row in values:
        equal = x == row.on(be, x.dtype)
        found = equal if found is None else found | equal
    return found
