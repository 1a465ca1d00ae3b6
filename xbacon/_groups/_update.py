"""Updating the fits of many groups at once, and starting those of new groups."""

import math
from typing import NamedTuple

from xbacon._backend import Array, Host, host, to_host
from xbacon._engine._rule import Rule
from xbacon._engine._shape import Shape
from xbacon._engine._stack import Stack
from xbacon._groups._fit import Fitting, GroupFits
from xbacon._groups._strata import Strata
from xbacon._inputs import Labels, Table, checked_rows
from xbacon._inputs._reading._keys import Key, Keys
from xbacon._multivariate._update import Estimates, Intake, intake
from xbacon._rows import Column, rows_of


class Waiting(NamedTuple):
    """The rows of groups that have too few for a fit so far, on the host."""

    groups: Host
    x: Host
    weights: Host

    @classmethod
    def none(cls, p: int) -> "Waiting":
        """For p columns."""
        return cls(host.empty(0, int), host.empty((0, p)), host.empty(0))

    def where(self, mask: Host) -> "Waiting":
        """Some of the rows."""
        return Waiting(*(field[mask] for field in self))


def enough_rows(p: int) -> int:
    """What a new group needs for a fit of its own."""
    return max(30, 5 * p)


def group_intakes(strata: Strata, slots: Host, old: Estimates, flags: Column) -> Intake:
    """For all estimates. `slots` say which belongs to each group of the batch, or are −1."""
    count, p = old.centers.shape
    sums = Intake(*(host.zeros((count, *[p] * rank)) for rank in (0, 1, 2, 0, 0, 0)))
    whitenings, passing = host.triu(host.linalg.inv(old.roots[slots])), ~to_host(flags)
    for stack in strata.stacks((slots >= 0).nonzero()[0]):
        own, passed = slots[stack.groups], passing[stack.positions] & (stack.positions >= 0)
        *found, gaps = stack.be.fetch(
            _sums(stack, passed, old.centers[own], whitenings[stack.groups])
        )
        for field, values in zip(sums, found, strict=True):
            field[own] = values
        if gaps.any():  # rows with gaps need their own estimate's EM, so those groups go one by one
            x = stack.be.to_host(stack.x)
            weights = None if stack.weights is None else stack.be.to_host(stack.weights)
            for i in gaps.nonzero()[0]:
                shape = Shape(old.centers[own[i]], old.roots[own[i]], old.dependent[own[i]])
                with rows_of(x[i].T.copy()).but(
                    weights=None if weights is None else weights[i]
                ) as rows:
                    alone = intake(rows, shape, ~passed[i], gaps=True)
                for field, values in zip(sums[:3], alone, strict=False):
                    field[own[i]] = values[0]
    return sums


def _sums(stack: Stack, passed: Host, centers: Host, whitenings: Host) -> list[Array]:
    """The fields of `Intake`, and whether a row that passes has a gap."""
    be, xp = stack.be, stack.be.xp
    seen = be.cast(stack.usable, be.widest) if stack.weights is None else stack.weights
    taken = stack.usable & be.from_host(passed, xp.bool)
    w, z = xp.where(taken, seen, 0.0), stack.x - be.from_host(centers[:, :, None], be.widest)
    z = be.turned(be.from_host(whitenings, be.widest)) @ xp.where(taken[:, None, :], z, 0.0)
    weighed = z * w[:, None, :]
    counts = be.count(taken, axis=1), be.count(stack.usable, axis=1), be.row_sums(seen)
    first = xp.sum(weighed, axis=2)
    return [be.row_sums(w), first, weighed @ be.turned(z), *counts, xp.any(xp.isnan(first), axis=1)]


def newcomers(strata: Strata, groups: Host, numbers: Host, *, gaps: bool) -> Waiting:
    """The usable rows of some of the batch's groups, under their `numbers` in the model."""
    pieces = [Waiting.none(strata.rows.p)]
    for load, read in strata.loads(groups) if len(groups) else ():
        positions = host.isin(strata.keys.codes, load).nonzero()[0]
        x, weights = read(positions)
        weights = host.ones(len(positions)) if weights is None else to_host(weights)
        pieces.append(Waiting(numbers[strata.keys.codes[positions]], to_host(x), weights))
    found = Waiting(*map(host.concatenate, zip(*pieces, strict=True)))
    missing = host.isnan(found.x)
    unusable = missing.all(axis=1) if gaps else missing.any(axis=1)
    return found.where(~unusable & ~host.isinf(found.x).any(axis=1) & (found.weights > 0))


def first_fits(
    ready: Waiting, keys: list[Key], rule: Rule, *, gaps: bool
) -> tuple[Host, GroupFits, Strata, Host]:
    """The groups of these rows, their fits and strata, and the weights of their subsets."""
    groups, codes = host.unique(ready.groups, return_inverse=True)
    labels, missing = Labels(), "em" if gaps else "raise"
    with checked_rows(
        Table(ready.x, labels, "batch"), Table(ready.weights, labels, "weights"), missing
    ) as rows:
        strata = Strata(rows, Keys(codes, [keys[g] for g in groups], [], ()), ready.weights)
        fitting = Fitting(strata, rule, missing, labels, lambda _: None)
        good = fitting.run() < fitting.fits.cutoffs[codes]
    return groups, fitting.fits, strata, subset_weights(strata, good)


def subset_weights(strata: Strata, subset: Column) -> Host:
    """For each group, the rows of `Memory.weights`."""
    codes, count = strata.keys.codes, strata.count
    if strata.weights is None:
        return host.c_[strata.tally(subset), host.ones(count)].astype(float)
    weights = to_host(strata.weights).astype(float)
    usable = 1.0 if strata.rows.usable is None else to_host(strata.rows.usable)
    means = host.bincount(codes, weights * usable, count) / host.maximum(strata.usable_sizes, 1)
    factors = 1 / host.where((means > 0) & (means < math.inf), means, 1.0).clip(max=1)
    return host.c_[host.bincount(codes, weights * to_host(subset), count) * factors, factors]
