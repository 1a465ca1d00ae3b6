"""Which groups are too unlike the others to be learnt with them."""

import math

from xbacon._backend import Host, host

MOST = 6
"""Families in a screening."""
_UNLIKE = 3.0  # the ratio of two variances, beyond chance, that makes a relation another one


def enough_rows(p: int) -> int:
    """What a family needs, to learn from."""
    return max(50, 8 * p)


def by_signs(deciles: Host, sizes: Host) -> list[Host]:
    """All groups; or apart from them those with negative values where the others have amounts.

    No one curve suits both. `sizes` are the groups' rows in the sample.
    """
    (low, middle, high), p = deciles, deciles.shape[2]
    odd = host.zeros(len(sizes), bool)
    for j in range(p):
        positive, negative = low[:, j] > 0, (low[:, j] < 0) & (sizes >= 10)
        if min(sizes @ positive, sizes @ negative) >= enough_rows(p):
            positive &= sizes >= min(10, sizes[positive].max())
            a, b, c = low[positive, j], middle[positive, j], high[positive, j]
            if host.median(c / a) > 2 and host.median((c - b) - 1.35 * (b - a)) > 0:
                odd |= negative
    if min(sizes @ odd, sizes @ ~odd) < enough_rows(p):
        return [host.arange(len(sizes))]
    return [(~odd).nonzero()[0], odd.nonzero()[0]]


def by_relations(z: Host, groups: Host, ridge: Host, most: int) -> list[Host]:
    """Up to so many sets of groups whose covariance is far from that of the others.

    z is the sample about its groups' centres, transposed, and `groups` are those of its rows.
    """
    p, plain = len(z), (abs(z) < 6 * host.sqrt(1 + ridge)[:, None]).all(axis=0)
    rest, z, groups = len(groups), z[:, plain].T, groups[plain]
    sizes = host.bincount(groups)
    large = (sizes >= max(20, 4 * p)).nonzero()[0]
    if p < 2 or not len(large) or (sizes > 0).sum() < 2:
        return []
    order, ends = groups.argsort(), sizes.cumsum()
    own = host.array([_covariance(z[order[ends[g] - sizes[g] : ends[g]]], ridge) for g in large])
    free, found = host.ones(len(large), bool), list[Host]()
    others = host.isin(groups, large, invert=True)
    small = others.sum() * _covariance(z[others], ridge) if others.sum() > p else 0.0

    def pooled(mask: Host, with_small: bool = False) -> Host:
        total = host.tensordot(sizes[large] * mask, own, 1) + small * with_small
        return total / (sizes[large] @ mask + others.sum() * with_small * (others.sum() > p))

    chance = host.sqrt((p + 4) / sizes[large])
    while len(found) < most and free.any():
        ratios = _ratios(own, pooled(free, with_small=True))
        wider = ratios[:, -1] > _UNLIKE * (1 + chance) ** 2
        unlike = free & (wider | (2 * _UNLIKE * ratios[:, 0] < (1 - chance) ** 2))
        if not unlike.any():
            break
        misfits = _misfit(ratios)
        seed = (unlike * sizes[large] * misfits).argmax()
        kin = unlike & (_misfit(_ratios(own, own[seed])) < misfits)
        if min(count := sizes[large] @ kin, rest - count) >= enough_rows(p):
            found.append(large[kin])
            rest -= count
        free &= ~kin
    return found


def _covariance(z: Host, ridge: Host) -> Host:
    """Without the rows that are far out for it."""
    kept = host.ones(len(z), bool)
    for _ in range(3):
        covariance = z[kept].T @ z[kept] / kept.sum() + host.diag(ridge)
        squares = ((z @ host.linalg.inv(covariance)) * z).sum(axis=1)
        kept = squares <= host.sort(squares)[math.ceil(0.9 * len(z)) - 1]
    return covariance


def _ratios(covariances: Host, reference: Host) -> Host:
    """For each covariance, its variances over those of the reference, in ascending order."""
    whitening = host.linalg.inv(host.linalg.cholesky(reference))
    return host.linalg.eigvalsh(whitening @ covariances @ whitening.T)


def _misfit(ratios: Host) -> Host:
    """Twice the Kullback–Leibler divergence."""
    return (ratios - 1 - host.log(ratios)).sum(axis=1)
