"""Whether a proposed identity holds, within which rounding, and by more than chance."""

import math

from xbacon._backend import Host, host
from xbacon._screening._identities import Identity

_MOST_TERMS = 16
MOST_ROWS = 0.7  # in which it must hold
_FEWEST = 10  # rows in which it holds
_CONSTANTS = (0.0, 1.0, 100.0)  # what shares add up to
_PLACES = 10.0 ** host.arange(3, -7, -1)


def checked(
    x: Host, few: Host, columns: list[int], signs: list[int], product: bool
) -> Identity | None:
    """The identity of these columns of x, or None. `few` are some of the rows of x."""
    terms = dict(zip(columns, signs, strict=True))
    identity = _stated(few, terms, product)
    # A part that is nearly always 0 is easily missed, and would break it wherever it is not.
    while not product and len(terms) < _MOST_TERMS and (more := _missing_term(few, identity)):
        terms = dict(zip(identity.columns, identity.signs, strict=True)) | more
        identity = _stated(few, terms, product)
    if (
        not 3 - bool(identity.constant and not product)
        <= len(terms)
        <= (5 if product else _MOST_TERMS)
    ):
        return None
    if not (identity.miss(host, few) <= 1).sum() > 0.5 * (identity.miss(host, few) >= 0).sum():
        return None
    if len(host.unique(few[identity.columns[0]][few[identity.columns[0]] > -math.inf])) < 3:
        return None  # two dummies add up to 1 but for a rare third class, which is no error
    identity = _tightened(x, identity)
    misses = identity.miss(host, x)
    if ((misses > 1) & (misses < 3)).sum() > 0.004 * len(misses) + 2:  # it was rounded twice
        identity = identity._replace(margins=tuple(3 * margin for margin in identity.margins))
    excess, allowed = identity.imbalance(host, x)
    holds, broken = abs(excess) <= allowed, abs(excess) > allowed
    held, missed = int(holds.sum()), int(broken.sum())
    if held < max(_FEWEST, MOST_ROWS * (held + missed)):
        return None
    near = (broken & (abs(excess) < 3 * allowed)).sum()  # they show an approximation
    if near > 0.03 * held + 2 or not _every_term_counts(x, identity, holds, broken):
        return None
    if not product and _lacks_a_part(x[identity.columns[0]], excess, holds, broken):
        return None
    if not product and sum(identity.signs) == 0:
        # a + b = c + d says nothing if all are about equal.
        others = [j for j, sign in zip(identity.columns, identity.signs, strict=True) if sign < 0]
        if ((abs(x[others] - x[identity.columns[0]]) <= allowed).sum(axis=1) > 0.7 * held).any():
            return None
    return identity._replace(share=held / (held + missed))


def _stated(x: Host, terms: dict[int, int], product: bool) -> Identity:
    """With its total first: the column that stands alone on its side, or else the largest."""
    sides = [[j for j in sorted(terms) if terms[j] == sign] for sign in (1, -1)]
    alone = [side[0] for side in sides if len(side) == 1]
    total = max(alone or terms, key=lambda j: _median(abs(x[j])))
    columns = (total, *(j for j in sorted(terms) if j != total))
    signs = tuple(terms[j] * terms[total] for j in columns)
    if product:
        logs = _median(host.log10(abs(x[list(columns)])).T @ signs)
        logs = round(logs) if abs(logs - host.round(logs)) < 0.002 else logs
        constant = float(f"{10.0**logs:.3g}") if abs(logs) < 10 else 1.0
    else:
        usual = _median(x[list(columns)].T @ signs)
        constant = min(_CONSTANTS if min(signs) > 0 else (0.0,), key=lambda c: abs(c - usual))
    return Identity(
        product, columns, signs, constant, tuple((last_places(x[list(columns)]) / 2).tolist())
    )


def _median(values: Host) -> float:
    known = host.sort(values[host.isfinite(values)])
    return float(known[len(known) // 2]) if len(known) else math.nan


def last_places(x: Host, share: float = 0.9) -> Host:
    """For each column, the power of ten that this share of its values are multiples of, or 0."""
    counted = abs(x) > 0
    multiples = abs(x) / _PLACES[:, None, None]
    whole = abs(multiples - multiples.round()) <= host.minimum(multiples * 2.0**-22, 0.02)
    fits = (whole & counted).sum(axis=2) > share * counted.sum(axis=1)
    return (fits * _PLACES[:, None]).max(axis=0)


def _missing_term(x: Host, identity: Identity) -> dict[int, int] | None:
    """The column that would balance the most broken rows, beyond those that it would break."""
    excess, allowed = identity.imbalance(host, x)
    before = abs(excess) <= allowed
    after = abs(excess + host.multiply.outer([1, -1], x)) <= allowed
    gains = (after & ~before).sum(axis=2) - (before & ~after & (x == x)).sum(axis=2)
    gains[:, list(identity.columns)] = 0
    side, j = divmod(int(gains.argmax()), len(x))
    return {j: 1 - 2 * side} if gains[side, j] >= 2 else None


def _tightened(x: Host, identity: Identity) -> Identity:
    """Without the margins that the rows have no need of: a count was never rounded."""
    held = (identity.miss(host, x) <= 1).sum()
    # Large amounts may have been rounded in a few rows only. Small ones are counts.
    small = _median(abs(x[identity.columns[0]])) < 200 * identity.margins[0]
    share = 0.02 if identity.product else 0.05 if small else 0.005
    each = [[k] for k in range(len(identity.columns))] * identity.product
    for spared in [
        range(len(identity.columns)),
        *sorted(
            each,
            key=lambda k: (
                -identity.margins[k[0]] / _median(abs(x[identity.columns[k[0]]]) + 1e-300)
            ),
        ),
    ]:
        margins = tuple(0.0 if k in spared else m for k, m in enumerate(identity.margins))
        tighter = identity._replace(margins=margins)
        gain = _median(identity.imbalance(host, x)[1] / tighter.imbalance(host, x)[1])
        lost = held - (tighter.miss(host, x) <= 1).sum()
        if gain > 3 and lost <= share * held:
            identity = tighter
    return identity


def _every_term_counts(x: Host, identity: Identity, holds: Host, broken: Host) -> bool:
    """Whether it also holds where each column is far from its usual value, and so matters."""
    for j in identity.columns:
        usual = _median(x[j])
        terms = host.array([x[k] if k != j else usual + 0 * x[k] for k in identity.columns])
        moved = identity._replace(columns=tuple(range(len(terms)))).miss(host, terms) > 2
        if (moved & holds).sum() < max(3, 1.5 * (broken & (x[j] != usual)).sum()):
            return False
    return True


def _lacks_a_part(total: Host, excess: Host, holds: Host, broken: Host) -> bool:
    """Whether the total often exceeds its parts by varying amounts, and seldom falls short.

    A part that is 0 in most rows is then not in the table. Errors go both ways, or by one factor.
    """
    shares = excess[broken & (total != 0)] / total[broken & (total != 0)]
    over = host.sort(shares[(shares > 0) & (shares < 0.85)])
    alike = over.searchsorted(1.05 * over) - host.arange(len(over))
    varying = len(over) - alike.max(initial=0)
    rows = ((holds | broken) & (total != 0)).sum()
    return bool(varying > max(_FEWEST, 0.12 * rows, 5 * (shares < 0).sum()))
