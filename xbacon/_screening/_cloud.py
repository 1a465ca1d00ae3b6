"""BACON on the transformed columns. No variance can collapse, and the cutoff follows the tail."""

import math
from collections.abc import Callable
from functools import lru_cache, partial

from xbacon._backend import Host, chi2_upper, host, largest
from xbacon._engine._loop import Search
from xbacon._engine._method import Method
from xbacon._engine._moments import plain_moments, shifted_root
from xbacon._engine._quantiles import quantiles
from xbacon._engine._rule import published_cutoff
from xbacon._engine._shape import Shape
from xbacon._engine._subset import Subset, nearest_with_ties
from xbacon._errors import InputError
from xbacon._multivariate._em import expected_moments
from xbacon._multivariate._marginals import Marginals, precision_of
from xbacon._progress import Round
from xbacon._rows import Column, Rows, rows_of

TAIL = 1e-4
"""The share of normal rows that a limit may leave beyond it."""
SHOULDER = 0.85
"""The quantile of the distances that tells how heavy their tail is. Errors must be rarer."""
ROUNDS, TOL = 30, 1e-3
_LAST_STEPS = 25


def widening(p: int, median: float, shoulder: float) -> float:
    """How far the cutoff moves out for distances with this median and shoulder.

    By as much as the shoulder exceeds that of normal rows, and twice more by as much as that
    excess has grown since the median.
    """
    normal_median, normal_shoulder = _normal_points(p)
    low, high = median / normal_median, shoulder / normal_shoulder
    growth = high / low if low else math.inf
    factor = high * min(max(growth, 1), 4) ** 2
    return factor if factor > 1 else 1.0


@lru_cache(maxsize=64)
def _normal_points(p: int) -> tuple[float, float]:
    return math.sqrt(chi2_upper(p, 0.5)), math.sqrt(chi2_upper(p, 1 - SHOULDER))


class Cloud(Method[Shape]):
    """The rows are on the host, and each column is roughly standard normal."""

    def __init__(self, rows: Rows, ridge: Host, filled: Host) -> None:
        self.rows, self.rank, self.ridge, self._filled = rows, rows.p, ridge, filled
        self.latest = Shape(0 * ridge, host.diag(host.sqrt(1 + ridge)))
        self.members = filled
        """The rows that it was last estimated on. Like `filled`, it has the empty rows too."""
        self._steps, self._measured = 2, (self.latest, None)
        self._marginals = lru_cache(1)(partial(Marginals, eps=precision_of(rows.be), tail=TAIL))
        # EM puts the ridge into a gap's variance already.
        seen = rows.observed_weights() / rows.total_weight if rows.gaps else 1.0
        self._unit = host.identity(rows.p)
        self._ridge = self._unit * (ridge * seen)

    def left_out(self, given: Host) -> Host:
        """The deviations that the members would have had, had each been left out of the fit."""
        shares, leverages = self._leverages()
        rest = host.maximum(1 - leverages, 0.02)
        return given / rest / host.sqrt(1 + shares * given * given / rest)

    def without(self, rows: Host) -> Shape:
        """The shape without some rows, if they have any say in it."""
        kept = (self.members & ~rows)[self._filled]
        if (
            not (self.members & rows).any()
            or self._leverages()[1] @ rows < 0.1
            or kept.sum() < self.half
        ):
            return self.latest
        return self.estimate(Subset(kept, int(kept.sum())))

    def admit(self, rows: Host) -> None:
        """Estimate it again, with more members."""
        self.members = self.members | (rows & self._filled)
        kept = self.members[self._filled]
        self.estimate(Subset(kept, int(kept.sum())))

    def _leverages(self) -> tuple[Host, Host]:
        shares, squares = 1.0 * self.members, host.zeros(len(self.members))
        if self.rows.weights is not None:
            shares[self._filled] *= self.rows.weights
        shares /= shares.sum()
        squares[self._filled] = self.distances(self.latest) ** 2
        return shares, host.where(self.members, shares * (1 + squares), 0.0)

    def estimate(self, subset: Subset) -> Shape:
        for left in reversed(range(self._steps if self.rows.gaps else 1)):
            before = self.latest
            if self.rows.gaps:
                marginals = self._marginals(before)
                center, covariance, _ = expected_moments(self.rows, marginals, subset.mask)
                covariance = marginals.basis.T.dot(covariance).dot(marginals.basis)
            else:
                center, covariance = plain_moments(self.rows, subset.mask)
            covariance = covariance + self._ridge
            self.latest = Shape(
                center, shifted_root(covariance, self.rows.eps * covariance.diagonal())[0]
            )
            if left and largest(abs(self.latest.root.dot(before.whitening) - self._unit)) < TOL:
                break
        return self.latest

    def sharpen(self) -> bool:
        self._steps = _LAST_STEPS
        return self.rows.gaps

    def distances(self, estimate: Shape) -> Column:
        if self._measured[0] is not estimate or self._measured[1] is None:
            if (rows := self.rows).gaps:
                found = rows.apply(self._marginals(estimate).distances)
            else:
                found = rows.measure(estimate.transform.distances)
            self._measured = estimate, found
        return self._measured[1]

    def cutoff(self, estimate: Shape, size: int) -> float:
        rows = self.rows
        distances = rows.over(self.distances(estimate), gaps=False, total_weight=rows.n)
        median, shoulder = quantiles(distances, [0.5, SHOULDER])[:, 0].tolist()
        normal = published_cutoff(rows.n, self.rank, size, TAIL)
        return normal * widening(self.rank, median, shoulder)


def fit_cloud(
    z: Host, weights: Host | None, ridge: Host, report: Callable[[Round], object]
) -> Cloud:
    """z is transposed. The search starts from the nearest half of the rows."""
    gaps = host.isnan(z)
    filled = ~gaps.all(axis=0)
    if filled.sum() < len(z) + 2:
        raise InputError(
            f"Without its codes, the table has {filled.sum()} rows to learn from, and needs "
            f"{len(z) + 2}. Check codes=, add rows, or screen fewer columns."
        )
    weights = None if weights is None else weights[filled]
    total = float(filled.sum() if weights is None else weights.sum())
    rows = rows_of(z.T[filled]).but(
        weights=weights, total_weight=total, gaps=bool(gaps[:, filled].any())
    )
    cloud = Cloud(rows, ridge, filled)
    ranking = cloud.distances(cloud.latest)
    first = nearest_with_ties(rows, ranking, min(cloud.half, rows.n))
    search = Search(cloud, report, max_iter=ROUNDS, tol=TOL, majority=False)
    cloud.latest, _, subset = search.run(first, lambda: ranking)
    cloud.members = filled.copy()
    cloud.members[filled] = subset.mask
    return cloud
