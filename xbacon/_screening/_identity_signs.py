"""Ruling out identities in a narrow table, where trying every choice of signs costs little.

An identity holds in 70% of the rows, and so its imbalance is the same, but for rounding, in about
half of all pairs of rows. That needs no constant to be known.
"""

from functools import cache
from itertools import product

from xbacon._backend import Host, host
from xbacon._screening._identity_checks import last_places

_WIDEST = 7  # columns, which have some 1,000 choices of signs
_PAIRS = 96
_LEAST = 0.2  # of the pairs: six standard errors short of a half
_UNKNOWN = 1e300  # the slack of a cell that can contradict nothing


def conceivable(x: Host) -> tuple[bool, bool]:
    """Whether any sum may hold, and whether any product. x has a row for each column."""
    if len(x) > _WIDEST:
        return True, True
    x = x[:, :: max(x.shape[1] // _PAIRS, 1)]
    sizes, places = abs(x), last_places(x, share=0.7)[:, None]
    slacks = places + sizes * 2.0**-20
    # Rounding can do anything to a product of values that are a few last places in size.
    relative = slacks / sizes
    values = host.array([x, host.log(sizes)])
    slacks = host.array([slacks, relative])
    unknown = ~host.array([sizes < 1e290, relative < 0.4])
    values[unknown], slacks[unknown] = 0.0, _UNKNOWN

    signs = _signs(len(x))
    moves = abs(signs @ (values[..., 1:] - values[..., :-1]))
    alike = moves <= abs(signs) @ (slacks[..., 1:] + slacks[..., :-1])
    sums, products = alike.sum(axis=2).max(axis=1) >= _LEAST * alike.shape[2]
    return bool(sums), bool(products)


@cache
def _signs(p: int) -> Host:
    """Every choice of two terms or more, each added or subtracted, the first of them added."""
    every = host.array(list(product((1.0, 0.0, -1.0), repeat=p)))[: 3**p // 2]
    return every[abs(every).sum(axis=1) > 1]
