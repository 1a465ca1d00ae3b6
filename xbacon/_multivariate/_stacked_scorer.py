"""`Scorer`, for rows that each have an estimate of their own group."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any

from xbacon._backend import Array, Backend, Host, chi2_upper, host
from xbacon._engine._shape import Shape
from xbacon._engine._transform import Constant, with_spare
from xbacon._multivariate._distance_law import DistanceLaw, law_tails
from xbacon._multivariate._scorer import for_float32, tail_chances, with_unmeasurable


@dataclass(frozen=True, eq=False, kw_only=True)
class GroupScorer:
    """A row of each array is a group. One that was not judged has NaN for its cutoff."""

    centers: Host
    roots: Host
    dependent: Host
    cutoffs: Host
    sizes: Host
    tails: Host
    """As in `Scorer`, and 0 if rows with gaps cannot be measured."""
    bits: int
    laws: Host | None = None
    """As in `GroupFits`."""

    def law(self, group: int) -> DistanceLaw | None:
        """That of one group's distances."""
        return None if self.laws is None else DistanceLaw(*self.laws[group].tolist())

    def shape(self, group: int) -> Shape:
        """One group's estimate."""
        return Shape(self.centers[group], self.roots[group], self.dependent[group])

    def distances(self, be: Backend, x: Array, groups: Array) -> Array:
        """Never NaN."""
        white, factors, _ = self._white(be, x, groups)
        return be.cast(be.nan_to_inf(be.xp.sqrt(be.squared_norms(white) * factors)), x.dtype)

    def flags(self, be: Backend, x: Array, groups: Array) -> Array:
        """Whether each row reaches its group's cutoff."""
        return self.distances(be, x, groups) >= be.take(self._cutoffs.on(be, x.dtype), groups)

    def contributions(self, be: Backend, x: Array, groups: Array) -> Array:
        """As `Scorer` gives them. A row of an unknown group has infinity throughout."""
        xp, (white, factors, _) = be.xp, self._white(be, x, groups)
        white = xp.where(xp.abs(white) < be.take(self._marks.on(be), groups), 0.0, white)
        pulls = [be.row_sums(white * row) for row in self._whitening_rows(be, x, groups)]
        parts = self._centered(be, x, groups) * xp.stack(pulls, axis=1) * factors[:, None]
        parts = with_unmeasurable(be, x, be.cast(parts, x.dtype), gaps=bool(self.tails.any()))
        return xp.where(be.take(self._cutoffs.on(be), groups)[:, None] > 0, parts, math.inf)

    def p_values(self, be: Backend, x: Array, groups: Array, *, fitted: bool = False) -> Array:
        """As `Scorer` gives them. If `fitted`, the rows that pass took part in their estimate."""
        if self.laws is not None:
            return self.tails_of_distances(be, self.distances(be, x, groups)[:, None], groups)
        xp, (white, factors, lost) = be.xp, self._white(be, x, groups)
        squares, known = be.squared_norms(white), be.take(self._counts.on(be), groups)
        inside = xp.sqrt(squares * factors) < be.take(self._cutoffs.on(be), groups) * float(fitted)
        squares = be.nan_to_inf(squares + 0 * factors)
        return be.cast(tail_chances(be, squares, known[:, 0] - lost, known[:, 1], inside), x.dtype)

    def tails_of_distances(self, be: Backend, distances: Array, groups: Array) -> Array:
        """Under the groups' laws, for a block of one column."""
        laws = be.take(self._laws.on(be, distances.dtype), groups)
        return law_tails(be, distances[:, 0], laws[:, 0], laws[:, 1], laws[:, 2])

    @cached_property
    def _laws(self) -> Constant:
        return with_spare(self.laws, 1.0)

    @cached_property
    def _counts(self) -> Constant:
        """Each group's rank, and its size if that is enough for a p-value."""
        ranks = (~self.dependent).sum(axis=1)
        return with_spare(host.c_[ranks, self.sizes * (self.sizes > ranks + 2)], 0)

    def _centered(self, be: Backend, x: Array, groups: Array) -> Array:
        z = be.cast(x, be.widest) - be.take(self._centers.on(be), groups)
        return be.xp.where(be.xp.isnan(x), 0.0, z) if self.tails.any() else z

    def _whitening_rows(self, be: Backend, x: Array, groups: Array) -> Any:
        matrices = self._whitenings(be, x).on(be)
        return (be.take(matrices[:, k, :], groups) for k in range(x.shape[1]))

    def _white(self, be: Backend, x: Array, groups: Array) -> tuple[Array, Array, Array]:
        """The whitened rows, the factors of their squared lengths, and their loss of rank."""
        xp, z, p = be.xp, self._centered(be, x, groups), x.shape[1]
        white: Array = sum(
            z[:, k : k + 1] * row for k, row in enumerate(self._whitening_rows(be, x, groups))
        )
        gaps, lost = xp.isnan(x), xp.zeros_like(white[:, 0])
        if self.tails.any() and not (be.masks_are_cheap and not xp.any(gaps)):
            pieces, matrices = [], self._whitenings(be, x).on(be)
            for rows in be.stacks(*x.shape):
                picked = xp.where(gaps[rows, :, None], be.take(matrices, groups[rows]), 0.0)
                pieces.append(
                    be.project(
                        picked, white[rows, :], be.take(self._marks.on(be), groups[rows]), None
                    )
                )
            white, absorbed = (xp.concat([piece[i] for piece in pieces]) for i in (0, 1))
            lost = be.row_sums(be.cast(gaps, be.widest))
            lost = xp.where(
                (lost < p) & (absorbed <= lost + 0.5), xp.round(lost - absorbed), float(p)
            )
        ratios = xp.reshape(self._ratios.on(be), (-1,))
        return white, be.take(ratios, groups * (p + 1) + be.cast(lost, groups.dtype)), lost

    def _whitenings(self, be: Backend, x: Array) -> Constant:
        loosen = x.dtype == be.xp.float32 and self.bits == 64 and self.dependent.any()
        return self._loosened if loosen else self._inverses

    @cached_property
    def _inverses(self) -> Constant:
        return with_spare(host.triu(host.linalg.inv(self.roots)), 0.0)

    @cached_property
    def _loosened(self) -> Constant:
        return with_spare(self.single_whitenings, 0.0)

    @property
    def single_whitenings(self) -> Host:
        """Those for rows in float32."""
        matrices = host.triu(host.linalg.inv(self.roots))
        for group in self.dependent.any(axis=1).nonzero()[0] if self.bits == 64 else ():
            matrices[group] = for_float32(self.shape(group)).whitening
        return matrices

    @cached_property
    def _centers(self) -> Constant:
        return with_spare(self.centers, 0.0)

    @cached_property
    def _marks(self) -> Constant:
        return with_spare(1.0 * self.dependent, 0.0)

    @cached_property
    def _cutoffs(self) -> Constant:
        return with_spare(host.nan_to_num(self.cutoffs), 0.0)

    @cached_property
    def _ratios(self) -> Constant:
        """For each group and each loss of rank. NaN makes a row infinitely far."""
        p = self.centers.shape[1]
        table = host.ones((len(self.tails), p + 1))
        if self.tails.any():
            cases, which = host.unique(
                host.c_[p - self.dependent.sum(axis=1), self.tails], axis=0, return_inverse=True
            )
            limits = chi2_upper(host.maximum(cases[:, :1] - host.arange(p + 1), 1), cases[:, 1:])
            table = (limits[:, :1] / limits)[which]
        table[:, p] = table[host.isnan(self.cutoffs)] = math.nan
        return with_spare(table, math.nan)
