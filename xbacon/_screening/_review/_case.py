"""Some flagged rows under review: which cells are named so far, and what is proposed for them."""

import math
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple, cast

import numpy as np

from xbacon._backend import Floats, Ints, Mask, Numbers
from xbacon._screening._review._predict import Prediction
from xbacon._screening._tuning import ARBITRARY, WRONG_SIGNS

UNKNOWN, POWER, SIGN, SWAP, CODE = "unknown", "power of ten", "sign", "swap", "code"
_ARBITRARY_SCALE = 2.0  # of the Cauchy distribution of an arbitrary error's logarithm


class Proposal(NamedTuple):
    """What a check makes of some cells. A field is one value, or one for each cell."""

    rows: Ints
    columns: Ints
    causes: Numbers | str
    repairs: Floats | float = math.nan
    """NaN where the cause gives no value."""
    odds: Floats | float = 0.0
    """Of all the causes that the check has weighed, against an arbitrary error."""
    implied: bool = False
    """Whether the rest of the row implies the repair, which is then the expected value too."""

    def where(self, chosen: Mask) -> "Proposal":
        """For some of the cells."""
        own: Any = (field[chosen] if isinstance(field, np.ndarray) else field for field in self)
        return Proposal(*own)


class Case:
    """All tables are row × column. The named cells are set aside in the prediction."""

    def __init__(
        self,
        x: Floats,
        prediction: Prediction,
        cutoff: float,
        checks: Sequence[Any],
        violations: Mapping[str, Floats],
        suspicion: Floats,
        plausible: Callable[[Floats, Ints], Floats],
    ) -> None:
        """`plausible` turns predictions in some columns into values as they are written."""
        self.x, self.p, self.prediction, self.cutoff = x, x.shape[1], prediction, cutoff
        self.checks, self.suspicion, self._plausible = checks, suspicion, plausible
        self._violations, self.every = violations, np.arange(len(x))
        self.named = np.zeros(x.shape, bool)
        self.causes: Numbers = np.empty(x.shape, object)
        self.causes.fill(UNKNOWN)  # `full` would make a new string for each cell
        self.repairs, self._implied = np.full((2, *x.shape), math.nan)
        self.odds = np.zeros(x.shape)
        self._expected: Floats | None = None

    def violations(self, check: Any) -> Floats:
        """Those of one check."""
        return self._violations.get(check.name, np.zeros(self.x.shape))

    def residual_sizes(self, rows: Ints) -> Floats:
        """The distance of each cell of some rows, by its residuals."""
        given, alone = self.prediction.sizes(rows)
        return np.maximum(given * self.suspicion[rows], alone)

    def sizes(self, *, cellwise: bool = True) -> Floats:
        """The distance of each cell, by its residuals and by the cellwise checks or all."""
        own = (self.violations(c) for c in self.checks if c.cellwise or not cellwise)
        return cast(Floats, np.maximum.reduce([self.residual_sizes(self.every), *own]))

    def toggle(self, rows: Ints, columns: Ints) -> None:
        """Name some cells, or acquit them if they are named."""
        while len(rows):
            now = np.zeros(len(rows), bool)
            now[np.unique(rows, return_index=True)[1]] = True
            self.prediction.toggle(rows[now], columns[now])
            self.named[rows[now], columns[now]] ^= True
            rows, columns, self._expected = rows[~now], columns[~now], None

    def accept(self, proposal: Proposal) -> None:
        """It replaces what was proposed for its cells before, and names them."""
        at = rows, columns = proposal.rows, proposal.columns
        if proposal.implied:
            self.expected()  # that of the other cells stays as it is
            self._implied[at], self.named[at] = proposal.repairs, True
        else:
            self.toggle(rows[new := ~self.named[at]], columns[new])
        self.causes[at], self.repairs[at] = proposal.causes, proposal.repairs
        self.odds[at] += proposal.odds

    def expected(self) -> Floats:
        """What the trusted cells predict for the named ones."""
        if self._expected is None:
            self._expected, at = np.full(self.x.shape, math.nan), self.named.nonzero()
            self._expected[at] = self._plausible(self.prediction.expected(*at), at[1])
        return np.where(np.isnan(self._implied), self._expected, self._implied)

    def repaired(self) -> Floats:
        """The rows, with each named cell at its repair or else its expected value."""
        repairs = np.where(np.isnan(self.repairs), self.expected(), self.repairs)
        return np.where(self.named, repairs, self.x)

    def arbitrary(self, rows: Ints, columns: Ints) -> Floats:
        """The share of errors of no known kind, times their density at some cells' values."""
        values, expected = self.x[rows, columns], self.prediction.expected(rows, columns)
        miss = np.nan_to_num(np.log(abs(values / expected)), nan=0, posinf=0, neginf=0)
        cauchy = _ARBITRARY_SCALE / math.pi / (_ARBITRARY_SCALE**2 + miss * miss)
        return cast(Floats, ARBITRARY * cauchy * np.where(values * expected < 0, WRONG_SIGNS, 1))
