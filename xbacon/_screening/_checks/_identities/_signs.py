"""Ruling out identities in a narrow table, where it costs little to try every choice of signs."""

from functools import cache
from itertools import product

import numpy as np

from xbacon._backend import Floats, Mask
from xbacon._screening._checks._identities._verify import MOST_ROWS, last_places
from xbacon._screening._tuning import SINGLE

_WIDEST = 7  # columns, which have some 1,000 choices of signs
_TRIALS = 100_000  # rows times choices
_ERRORS = 5  # standard errors, by which those rows may fall short of the whole table
_COARSEST = 0.3  # within so much, two rows of a product agree often enough at any rounding


def conceivable(x: Floats) -> tuple[bool, bool]:
    """Whether any sum may hold, and whether any product. x has a row for each column."""
    if len(x) > _WIDEST:
        return True, True
    reach = np.fmax.reduce(x, axis=1) - np.fmin.reduce(x, axis=1)
    logs = np.log(np.where(x != 0, abs(x), np.nan))
    factors = np.fmax.reduce(logs, axis=1) > np.fmin.reduce(logs, axis=1)
    some = slice(None, None, 1 + x.shape[1] * len(_choices(len(x))[0]) // _TRIALS)
    x, logs = x[:, some], logs[:, some]
    margins = last_places(x[:, :: 1 + x.shape[1] // 100], share=0.6) / 2
    products = factors.sum() >= 3 and _product(abs(x[factors]), logs[factors], margins[factors])
    return _sum(x, margins, reach), bool(products)


def _sum(x: Floats, margins: Floats, reach: Floats) -> bool:
    signs, terms, constants = _choices(len(x))
    gaps = np.isnan(x)
    x = np.where(gaps, 0.0, x)
    # Rounding excuses nothing if one of the terms is too small to matter beside it.
    rounding = terms.dot(margins) + (terms * margins).max(axis=1)
    rounding[(terms * (reach <= 2 * rounding[:, None])).any(axis=1)] = 0.0
    allowed = terms.dot(abs(x) * 2 * SINGLE) + rounding[:, None]
    holds = abs(signs.dot(x) - constants) <= allowed
    return _often(holds, terms, gaps, MOST_ROWS)


def _product(x: Floats, logs: Floats, margins: Floats) -> bool:
    """Two rows in which it holds have the same imbalance, so its constant need not be known."""
    signs, terms, constants = _choices(len(x))
    count = constants[:, 0].searchsorted(1)
    signs, terms = signs[:count], terms[:count]
    others = np.arange(x.shape[1]) - int(0.38 * x.shape[1])  # neighbours are often alike anyway
    moves, slacks = logs - logs[:, others], 2 * margins[:, None] / x + 4 * SINGLE
    gaps = np.isnan(moves)
    moves[gaps], slacks = 0.0, np.where(gaps, 0.0, slacks + slacks[:, others])
    alike = abs(signs.dot(moves)) <= np.minimum(terms.dot(slacks), _COARSEST)
    return _often(alike, terms, gaps, MOST_ROWS**2)


def _often(holds: Mask, terms: Floats, gaps: Mask, share: float) -> bool:
    """Whether any choice may hold in this share of the cases in which its terms have no gap."""
    count = holds.shape[1]
    if gaps.any():
        known = terms.dot(gaps) == 0
        holds, count = holds & known, known.sum(axis=1)
    least = share * count - _ERRORS * np.sqrt(share * (1 - share) * count)
    return bool((holds.sum(axis=1) >= least).any())


@cache
def _choices(p: int) -> tuple[Floats, Floats, Floats]:
    """Each one's signs, their sizes, and its constant. Shares add up to 1 or 100."""
    every = np.array(list(product((1.0, 0.0, -1.0), repeat=p)))[: 3**p // 2]
    count = abs(every).sum(axis=1)
    balances, shares = every[count > 2], every[(count > 1) & (every.min(axis=1) >= 0)]
    signs = np.concatenate([balances, shares, shares])
    constants = np.repeat([0.0, 1.0, 100.0], [len(balances), len(shares), len(shares)])
    return signs, abs(signs), constants[:, None]
