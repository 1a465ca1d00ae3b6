"""What broken identities say about the cells of some rows: which is wrong, and its exact value."""

import math
from collections.abc import Iterator
from typing import NamedTuple

from xbacon._backend import Host, host
from xbacon._screening._causes import CODE, POWER, SIGN, UNKNOWN
from xbacon._screening._identities import Identity, distance_of
from xbacon._screening._rules import Rules
from xbacon._screening._view import Evidence

TOTAL, DIGITS = "total", "digits"
_FACTORS = (-1, *(10.0**k for k in (3, -3, 1, -1, 2, -2, 4, -4, 6, -6)))

# Logarithms of odds. Another cell must be clearly likelier than the total to be blamed for it.
_BY_DEFAULT, _EXACT_CAUSE, _CORROBORATED, _PER_IDENTITY = 3.0, 9.0, 4.0, 20.0


class Verdicts(NamedTuple):
    """Row × column. Only the named cells have a cause."""

    named: Host
    causes: Host
    expected: Host
    repairs: Host


class Balance:
    """x is not transposed."""

    def __init__(self, rules: Rules, x: Host) -> None:
        identities = self._identities = rules.identities
        self._batches, self._x = rules.batches, x
        self._misses = [identity.miss(host, x.T) for identity in identities]

    def distances(self) -> Host:
        """For each cell, that of the worst identity which it is part of."""
        distances = host.zeros(self._x.shape)
        for identity, miss in zip(self._identities, self._misses, strict=True):
            own = list(identity.columns)
            distances[:, own] = host.maximum(distances[:, own], distance_of(host, miss)[:, None])
        return distances

    def vouched(self) -> Host:
        """The cells that take part in an identity which holds."""
        vouched = host.zeros(self._x.shape, bool)
        for identity, miss in zip(self._identities, self._misses, strict=True):
            vouched[:, list(identity.columns)] |= (miss <= 1)[:, None]
        return vouched

    def blame(self, view: Evidence, named: Host, cutoff: float) -> tuple[Host, Host]:
        """The rows with a broken identity that has no named cell, and the cell to name in each."""
        scores, x = host.full(named.shape, -math.inf), self._x
        unsettled = [
            (distance_of(host, miss) >= cutoff) & ~named[:, list(identity.columns)].any(axis=1)
            for identity, miss in zip(self._identities, self._misses, strict=True)
        ]
        for identity, mask in zip(self._identities, unsettled, strict=True):
            rows = mask.nonzero()[0]
            for j in identity.columns if len(rows) else ():
                value, at = identity.implied(x[rows].T, j), (rows, 0 * rows + j)
                trial = x[rows].T.copy()
                trial[j] = value
                score = _BY_DEFAULT * (j == identity.columns[0]) + host.zeros(len(rows))
                for other, miss, open_ in zip(
                    self._identities, self._misses, unsettled, strict=True
                ):
                    if j in other.columns and other is not identity:
                        after = other.miss(host, trial)
                        mended = 1.0 * (open_[rows] & (after <= 2)) - (
                            (miss[rows] <= 1) & (after > 2)
                        )
                        score += _PER_IDENTITY * mended
                causes = _exact_causes(identity, x[rows].T, j)[0]
                score += _EXACT_CAUSE * host.where(causes == DIGITS, 0.6, causes != TOTAL)
                score += _CORROBORATED * ((x[rows] == value[:, None]).any(axis=1) & (value != 0))
                score += _CORROBORATED * (abs(x[at] / value / self._batches[j] - 1) < 0.05)
                likelier = host.log(view.density(value, *at) / view.density(x[at], *at))
                score += host.where(
                    host.isfinite(value), likelier.clip(-30, 10) * (value * x[at] != 0), -1e3
                )
                scores[at] = host.fmax(scores[at], score)
        rows = (scores > -math.inf).any(axis=1).nonzero()[0]
        return rows, scores[rows].argmax(axis=1)

    def settle(self, verdicts: Verdicts, sizes: Host) -> None:
        """Change the repairs until the rows balance, and name more cells if that takes them.

        `sizes` are the cells' distances.
        """
        named, causes, expected, repairs = verdicts
        pinned = host.zeros(named.shape, bool)
        for identity, held, rows in self._unbalanced(verdicts):
            own = host.array(identity.columns)
            at, is_total = host.ix_(rows, own), own == own[0]
            guessed = named[at] & host.isin(causes[at], [UNKNOWN, CODE])
            ranks = 2.0 * (named[at] + 1 * guessed) + is_total - 9 * pinned[at]
            ranks += host.arctan(sizes[at]) / 4
            # In a row that balanced, a part was wrong before the total was made from it. Only a
            # part whose true value is known may move a total that passes.
            passed_on = (named[at] & ~guessed & ~is_total).any(axis=1) & (not identity.product)
            changed = ~held[rows] | passed_on | (named[at][:, 0] & (named[at].sum(axis=1) > 1))
            chosen = host.where(held[rows], own[0], own[ranks.argmax(axis=1)])[changed]
            rows = rows[changed]
            now = host.where(named, repairs, self._x)[rows]
            for j in host.unique(chosen).tolist():
                trial = now[chosen == j].T.copy()
                cells = rows[chosen == j], j
                trial[j] = self._x[cells]
                cause, value = _exact_causes(identity, trial, j)
                cells, cause, value = (
                    (cells[0][ok := host.isfinite(value)], j),
                    cause[ok],
                    value[ok],
                )
                causes[cells] = host.where(causes[cells] == CODE, CODE, cause)
                expected[cells] = repairs[cells] = value
                named[cells] = pinned[cells] = True

    def _unbalanced(self, verdicts: Verdicts) -> Iterator[tuple[Identity, Host, Host]]:
        """Each identity, where it held before, and the rows in which the repairs leave it broken.

        Rows with one named cell in it go first, since it fixes that cell's value.
        """
        named, causes, _, repairs = verdicts
        for most in (1, *[math.inf] * min(len(self._identities), 3)):
            for identity, before in zip(self._identities, self._misses, strict=True):
                own = list(identity.columns)
                counts = named[:, own].sum(axis=1)
                broken = identity.miss(host, host.where(named, repairs, self._x).T) > 1
                broken |= (
                    (before > 1)
                    & (counts == 1)
                    & ((causes[:, own] == UNKNOWN) & named[:, own]).any(axis=1)
                )
                if len(rows := (broken & (counts > 0) & (counts <= most)).nonzero()[0]):
                    yield identity, before <= 1, rows


def _exact_causes(identity: Identity, x: Host, j: int) -> tuple[Host, Host]:
    """For a column of a transposed block: the slip behind the imbalance, and the true value."""
    values, causes, trial = identity.implied(x, j), host.full(x.shape[1], TOTAL, object), x.copy()
    margin = 2 * identity.margins[identity.columns.index(j)]
    if margin and identity.product:
        values = (values / margin).round() * margin
    proposals = [(SIGN if factor < 0 else POWER, x[j] / factor) for factor in _FACTORS]
    wrong, finest = identity.imbalance(host, x)
    proposals.append((DIGITS, _transposed_digits(x[j], values, finest)))
    trial[j] = 0
    without = identity.imbalance(host, trial)[0]
    for cause, value in proposals:
        value = (value / margin).round() * margin if margin else value
        trial[j] = value
        excess, allowed = identity.imbalance(host, trial)
        fits = (abs(excess) <= allowed) & (causes == TOTAL) & (x[j] != 0)
        # Within a wide margin, some factor would fit by chance.
        fits &= 20 * allowed < host.minimum(abs(excess - without), abs(excess - wrong))
        causes[fits], values = cause, host.where(fits, value, values)
    return causes, values


def _transposed_digits(values: Host, near: Host, finest: Host) -> Host:
    """The values with two adjacent digits exchanged, where they differ from `near`."""
    place = 10 ** host.floor(host.log10(abs(values - near) / 9 * 1.05))
    low, high = (host.floor(abs(values) / (place * k) + 1e-6) % 10 for k in (1, 10))
    return host.where(
        place > finest / 3, values + host.sign(values) * 9 * place * (low - high), math.nan
    )
