"""BACON on rows with gaps, after Béguin and Hulliger: the estimate is EM on the subset."""

import math
from functools import partial

from xbacon._multivariate._em import EM
from xbacon._multivariate._mahalanobis import Mahalanobis
from xbacon._multivariate._moments import divisor
from xbacon._multivariate._rule import Rule
from xbacon._multivariate._scorer import Scorer
from xbacon._multivariate._shape import Shape
from xbacon._multivariate._subset import Subset
from xbacon._rows import Column, Rows

_TOL = 1e-6
_FEW_STEPS = 2  # EM run to the end on a small subset turns singular
_OVERALL_STEPS = 50
LAST_STEPS = 500


class Incomplete(Mahalanobis):
    def __init__(self, rows: Rows, rule: Rule) -> None:
        super().__init__(rows, rule)
        self._steps = _FEW_STEPS
        self._latest: Shape | None = None

    def estimate(self, subset: Subset) -> Shape:
        start = self._latest
        if start is not None and start.rank < self.rank and subset.size < self.half:
            start = None  # a growing subset must be free to leave the flat
        found = EM(self.rows, self.scales, subset.mask).run(start, _TOL, self._steps)
        self._latest, self.exact = found.shape, found.converged
        count = divisor(found.weight, subset.size, self.rows.weight_unit, ddof=1)
        factor = math.sqrt(found.weight / count) or 1.0
        return Shape(found.shape.center, found.shape.root * factor, found.shape.dependent)

    def sharpen(self) -> bool:
        self._steps = LAST_STEPS
        return not self.exact

    def overall(self) -> Shape:
        em = EM(self.rows, self.scales, self.scales.plausible(self.half).mask)
        # A relation that the last estimate holds survives a step on all rows if none breaks it.
        known = self._latest if self._steps == LAST_STEPS else None
        return em.run(known, 1e-3, _OVERALL_STEPS).shape

    def distances(self, estimate: Shape, *, careful: bool = False) -> Column:
        scorer = Scorer(estimate, self.rows.layout.bits, self.tail)
        return self.rows.apply(partial(scorer.distances, careful=careful))
