"""Which groups are too unlike the others to be learnt with them."""

import math
from typing import cast

import numpy as np

from xbacon._backend import Floats, Ints, Mask

MOST = 6
"""Clusters in a screening."""
_UNLIKE = 3.0  # the ratio of two variances, beyond chance, that makes a relation another one
_FEWEST, _TO_A_COLUMN = 50, 8  # the rows of a cluster; half as many give a group a covariance
_DECILES = 10  # rows that a group needs for those
_SKEWED = 2, 1.35  # ratios in a column of amounts: of its outer deciles, and of their reaches
_PLAIN, _KEPT = 6, 0.9  # the z within which a row counts, and the share of those in a covariance


def enough_rows(p: int) -> int:
    """What a cluster needs, to learn from."""
    return max(_FEWEST, _TO_A_COLUMN * p)


def by_signs(deciles: Floats, sizes: Ints) -> list[Ints]:
    """All groups; or apart from them those with negative values where the others have amounts.

    No one transform suits both. `sizes` are the groups' rows in the sample.
    """
    (low, middle, high), p = deciles, deciles.shape[2]
    odd = np.zeros(len(sizes), bool)
    for j in range(p):
        positive, negative = low[:, j] > 0, (low[:, j] < 0) & (sizes >= _DECILES)
        if min(sizes @ positive, sizes @ negative) >= enough_rows(p):
            positive &= sizes >= min(_DECILES, sizes[positive].max())
            a, b, c = low[positive, j], middle[positive, j], high[positive, j]
            if np.median(c / a) > _SKEWED[0] and np.median((c - b) - _SKEWED[1] * (b - a)) > 0:
                odd |= negative
    if min(sizes @ odd, sizes @ ~odd) < enough_rows(p):
        return [np.arange(len(sizes))]
    return [(~odd).nonzero()[0], odd.nonzero()[0]]


def by_relations(z: Floats, groups: Ints, ridge: Floats, most: int) -> list[Ints]:
    """Up to so many sets of groups whose covariance is far from that of the others.

    z is the sample about its groups' centres, transposed, and `groups` are those of its rows.
    """
    p, plain = len(z), (abs(z) < _PLAIN * np.sqrt(1 + ridge)[:, None]).all(axis=0)
    rest, z, groups = len(groups), z[:, plain].T, groups[plain]
    sizes = np.bincount(groups)
    large = (sizes >= max(2 * _DECILES, _TO_A_COLUMN // 2 * p)).nonzero()[0]
    if p < 2 or not len(large) or (sizes > 0).sum() < 2:
        return []
    order, ends = groups.argsort(), sizes.cumsum()
    own = np.array([_covariance(z[order[ends[g] - sizes[g] : ends[g]]], ridge) for g in large])
    free, found = np.ones(len(large), bool), list[Ints]()
    others = np.isin(groups, large, invert=True)
    small = others.sum() * _covariance(z[others], ridge) if others.sum() > p else 0.0

    def pooled(mask: Mask, with_small: bool = False) -> Floats:
        total = np.tensordot(sizes[large] * mask, own, 1) + small * with_small
        return cast(
            Floats, total / (sizes[large] @ mask + others.sum() * with_small * (others.sum() > p))
        )

    chance = np.sqrt((p + 4) / sizes[large])
    while len(found) < most and free.any():
        ratios = _ratios(own, pooled(free, with_small=True))
        wider = ratios[:, -1] > _UNLIKE * (1 + chance) ** 2
        unlike = free & (wider | (2 * _UNLIKE * ratios[:, 0] < (1 - chance) ** 2))
        if not unlike.any():
            break
        misfits = _misfit(ratios)
        seed = (unlike * sizes[large] * misfits).argmax()
        alike = unlike & (_misfit(_ratios(own, own[seed])) < misfits)
        if min(count := sizes[large] @ alike, rest - count) >= enough_rows(p):
            found.append(large[alike])
            rest -= count
        free &= ~alike
    return found


def _covariance(z: Floats, ridge: Floats) -> Floats:
    """Without the rows that are far out for it."""
    kept = np.ones(len(z), bool)
    for _ in range(3):
        covariance = z[kept].T @ z[kept] / kept.sum() + np.diag(ridge)
        squares = ((z @ np.linalg.inv(covariance)) * z).sum(axis=1)
        kept = squares <= np.sort(squares)[math.ceil(_KEPT * len(z)) - 1]
    return cast(Floats, covariance)


def _ratios(covariances: Floats, reference: Floats) -> Floats:
    """For each covariance, its variances over those of the reference, in ascending order."""
    whitening = np.linalg.inv(np.linalg.cholesky(reference))
    return np.linalg.eigvalsh(whitening @ covariances @ whitening.T)


def _misfit(ratios: Floats) -> Floats:
    """Twice the Kullback–Leibler divergence."""
    return cast(Floats, (ratios - 1 - np.log(ratios)).sum(axis=1))
