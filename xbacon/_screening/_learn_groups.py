"""The steps of a screening by groups: those of `_learn`, about each group's own centre."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

from xbacon._backend import NUMPY, Host, host
from xbacon._groups._strata import Strata
from xbacon._progress import Round
from xbacon._screening import _families
from xbacon._screening._centering import Centering, Family, GroupScreenScorer
from xbacon._screening._circles import find_circles, opened
from xbacon._screening._codes import MOST_ZEROS
from xbacon._screening._curves import Curves
from xbacon._screening._group_curves import group_treatments
from xbacon._screening._group_moments import (
    Uninformative,
    corrections,
    deciles,
    first_moments,
    per_group,
    spread_factors,
    zero_counts,
)
from xbacon._screening._learn import Choices, Findings, fit_scorer
from xbacon._screening._population import Population
from xbacon._screening._repeats import find_codes, learn_rules
from xbacon._screening._rules import Rules, padded
from xbacon._screening._sample import Sample
from xbacon._screening._strays import without_strays
from xbacon._screening._tally import Tally
from xbacon._screening._treatments import MIDDLE, Powers, Treatment, profiles

_TEACHING = 5  # rows of a group; in a smaller one, the residuals are far smaller than the errors


class LearntFamily(NamedTuple):
    """One family, before any row is scored."""

    members: Host
    family: Family
    treatments: list[Treatment]
    rounds: int
    population: Population | None
    unlike: Callable[[int], list[Host]]
    """Gives up to so many sets of its members that it does not suit."""


def learn_groups(
    strata: Strata,
    sample: Sample,
    groups: Host,
    asked: Choices,
    report: Callable[[int], None],
) -> tuple[GroupScreenScorer, Findings, Host]:
    """`groups` are those of the sample's rows. Also gives each group's number of rounds."""
    every, x = host.arange(strata.count), sample.x.copy()

    # 2. Codes, among which a group's own zeros are not.
    zeros = _own_zeros(strata, x) & [0 not in (listed or ()) for listed in asked.codes]
    own_zero = (x == 0) & zeros[groups].T
    x[own_zero] = math.nan
    repeats = find_codes(x, asked.codes)[0]

    # 3. Batches, told from a group of large values by their groups' medians.
    circles = find_circles(x, asked.periods)
    shapes = profiles(
        x if circles is None else opened(host, x, *circles[:, :, None]), sample.weights
    )
    common = [[*r.codes, *r.ordinary, *c.commonest] for r, c in zip(repeats, shapes, strict=True)]
    skipped = Uninformative(padded(common), zeros)
    levels = host.array(
        per_group(strata, every, partial(deciles, skipped=skipped, circles=circles))
    )
    medians = host.where(host.isnan(levels[1]), [c.bulk[MIDDLE] for c in shapes], levels[1])
    x[own_zero] = 0.0  # they take part in the identities
    rules, batches = learn_rules(x, repeats, list(map(Tally.of, x)), circles, medians[groups].T)
    x[own_zero] = math.nan

    # 4 to 6, for each family.
    learner = _Learner(
        strata,
        sample._replace(x=x),
        groups,
        own_zero,
        skipped,
        medians,
        rules,
        asked.powers,
        circles,
    )
    sets = _families.by_signs(levels, host.bincount(groups, minlength=strata.count))
    learnt: list[LearntFamily] = []
    for i, members in enumerate(sets):
        whole = learner.family(members)
        if unlike := whole.unlike(_families.MOST - len(learnt) - len(sets) + i):
            rest = host.setdiff1d(members, host.concatenate(unlike))
            learnt += map(learner.family, [rest, *unlike])
        else:
            learnt.append(whole)
        report(len(members))

    learnt.sort(key=lambda own: -strata.usable_sizes[own.members].sum())
    kinship = host.zeros(strata.count, int)
    for i, own in enumerate(learnt):
        kinship[own.members] = i
    scorer = GroupScreenScorer([own.family for own in learnt], kinship)
    rounds = host.array([own.rounds for own in learnt])[kinship]
    return scorer, Findings(learnt[0].treatments, repeats, batches, learnt[0].population), rounds


def _own_zeros(strata: Strata, x: Host) -> Host:
    """Group × column: where 0 is common, and more so than chance explains."""
    if not (x == 0).any():
        return host.zeros((strata.count, len(x)), bool)
    zeros, counts = per_group(strata, host.arange(strata.count), zero_counts)
    usual = counts * zeros.sum(axis=0) / counts.sum(axis=0).clip(1)
    return (zeros >= 3) & (zeros > MOST_ZEROS * counts) & (zeros > usual + 4 * host.sqrt(usual))


@dataclass(frozen=True)
class _Learner:
    strata: Strata
    sample: Sample
    groups: Host
    own_zero: Host
    """The cells of the sample that were their group's ordinary 0, and are gaps now."""
    skipped: Uninformative
    medians: Host
    rules: Rules
    powers: Powers
    circles: Host | None

    def family(self, members: Host) -> LearntFamily:
        """Curves, centres, the cloud and the limits, for some groups."""
        strata, rows = self.strata, host.isin(self.groups, members)
        sample, groups = self.sample.of_rows(rows), self.groups[rows]
        circles, taught = self.circles, self._teaching(members)[groups]
        line = sample.x if circles is None else opened(host, sample.x, *circles[:, :, None])
        line = without_strays(line)
        sample = sample._replace(x=host.where(host.isnan(line), math.nan, sample.x))
        shares = self.own_zero[:, rows].mean(axis=1)
        treatments, units, common = group_treatments(
            sample._replace(x=line), groups, taught, self.medians, members, self.powers
        )
        curves = Curves([t.curve for t in treatments], circles)
        ridge = host.array([t.ridge for t in treatments]) + shares
        zeros = self.skipped.zeros | (common[0] == 0)

        centers = host.nan_to_num(Curves(curves.each).of_rows(NUMPY, self.medians).T)
        skipped = Uninformative(host.vstack([self.skipped.values, common]), zeros)
        measure = partial(
            first_moments, curves=curves, skipped=skipped, medians=centers, units=units
        )
        means, spreads, counts = per_group(strata, members, measure)
        spreads = units * spread_factors(spreads * (ridge < 1), counts)
        # A new row is farther from a centre that few rows gave.
        spreads *= host.sqrt(1 + 1 / host.maximum(strata.usable_sizes, 1))[:, None]

        x = host.where(self.own_zero[:, rows], 0.0, sample.x)
        sample, groups = sample._replace(x=x).of_rows(taught), groups[taught]
        history: list[Round] = []

        def fitted(centers: Host) -> tuple[Family, Host, Population | None]:
            history.clear()
            centering = Centering(curves, common[1], zeros, centers, spreads)
            z = centering(NUMPY, sample.x.T, groups).z
            pooled, population = fit_scorer(sample, z, curves, ridge, self.rules, history.append)
            low, high = pooled.bounds
            own = self.medians[members]
            bounds = host.array([host.fmin(low, own.min(axis=0)), host.fmax(high, own.max(axis=0))])
            return Family(centering, replace(pooled, bounds=bounds)), z, population

        shifts = per_group(strata, members, partial(corrections, family=fitted(centers + means)[0]))
        family, z, population = fitted(centers + means + shifts[0] * spreads)
        unlike = partial(_families.by_relations, z, groups, ridge)
        return LearntFamily(members, family, treatments, len(history), population, unlike)

    def _teaching(self, members: Host) -> Host:
        """Which groups are large enough to learn from."""
        sizes, own = self.strata.usable_sizes, self.strata.usable_sizes[members]
        enough = own[own >= _TEACHING].sum() >= min(own.sum() / 2, 50 * len(self.powers))
        return sizes >= (_TEACHING if enough else min(2, own.max()))
