"""What happened to a wrong cell: each cause is weighed against an error of no known kind.

A cause proposes the true value. Its odds are its share of all errors, times how likely the rest of
the row makes that value, over the same for an arbitrary error.
"""

import math
from typing import NamedTuple

from xbacon._backend import Host, host
from xbacon._screening._batches import UNITS
from xbacon._screening._cells import LIMIT
from xbacon._screening._codes import is_customary
from xbacon._screening._grain import off_grain, on_grain
from xbacon._screening._rules import Rules
from xbacon._screening._view import Evidence

UNKNOWN, POWER, SIGN, SWAP, CODE, UNIT = "unknown", "power of ten", "sign", "swap", "code", "unit"

# Rough shares of all errors. Thousands and one slipped digit are the usual powers.
_SHARES = {1e3: 0.12, 1e-3: 0.1, 10: 0.18, 0.1: 0.12, 100: 0.03, 0.01: 0.03, 1e6: 0.01, 1e-6: 0.01}
_SHARES |= {1e4: 0.003, 1e-4: 0.003, -1: 0.1}
_FACTORS, _PRIORS = (host.array(list(part), float) for part in (_SHARES, _SHARES.values()))
_KINDS = host.array([*(SIGN if factor < 0 else POWER for factor in _SHARES), UNIT], object)
_LOG_UNITS = host.log(UNITS)
_SAME_UNIT = 1e-8 + 1e-5 * abs(_LOG_UNITS)
_SWAPS, _ARBITRARY = 0.1, 0.2
_BATCH = 100  # times as common as otherwise is the factor of a batch
_SURE = 3.0  # times as likely as all other explanations together must a cause be, to be named


class Diagnosis(NamedTuple):
    """For each of some wrong cells."""

    causes: Host
    repairs: Host
    """NaN where the cause gives no value."""
    partners: Host
    """The other column of a swap, or −1."""


def _factors(rules: Rules) -> Host:
    """For each column. The last is that of its batch in other units, or NaN."""
    units = (abs(abs(host.log(rules.batches))[:, None] - _LOG_UNITS) <= _SAME_UNIT).any(axis=1)
    factors = host.empty((len(units), len(_FACTORS) + 1))
    factors[:, :-1], factors[:, -1] = _FACTORS, host.where(units, rules.batches, math.nan)
    return factors


def factor_odds(view: Evidence, rules: Rules, x: Host, rows: Host, columns: Host) -> Host:
    """For each cell, the odds that it was multiplied by each of the factors."""
    values, at = x[rows, columns][:, None], (rows[:, None], columns[:, None])
    factors, grains = _factors(rules), rules.grains[at[1]]
    priors = host.append(_PRIORS, _PRIORS.max()) * host.where(
        rules.batches[:, None] == factors, _BATCH, 1
    )
    # The digits are evidence too. A true value lies on the grain, and three zeros at the end of a
    # wrong one are no accident.
    zeros = host.where(factors == -1, 1, host.where(factors > 1, factors**0.75, 0.3))
    factors, priors, zeros = (table.take(columns, axis=0) for table in (factors, priors, zeros))
    truths = values / factors
    digits = host.where(off_grain(host, values / grains), 10.0, zeros)
    # But whoever answers in units, where thousands are asked for, gives all the digits.
    digits = host.where(
        off_grain(host, truths / grains), host.where(factors >= 1e3, 0.5, 0.03), digits
    )
    digits[host.isnan(grains[:, 0])] = digits[:, -1] = 1
    odds = priors * digits * view.density(truths, *at) / _arbitrary(values, view.expected(*at))
    return host.where((values != 0) & host.isfinite(truths), odds, 0.0)


def _arbitrary(values: Host, expected: Host) -> Host:
    """The share of errors of no known kind, times their density. Few have the wrong sign."""
    miss = host.nan_to_num(host.log(abs(values / expected)), nan=0, posinf=0, neginf=0)
    cauchy = 2 / math.pi / (4 + miss * miss)
    return _ARBITRARY * cauchy * host.where(values * expected < 0, 0.1, 1)


def diagnose(view: Evidence, rules: Rules, x: Host, named: Host, coded: Host) -> Diagnosis:
    """For the named cells, in the order of `nonzero`. They are all set aside in the view."""
    rows, columns = named.nonzero()
    values, each = x[rows, columns], host.arange(len(rows))
    odds = factor_odds(view, rules, x, rows, columns)
    # A factor that fits the other wrong cells of the row is the likelier for this one.
    own = odds / (1 + odds.sum(axis=1, keepdims=True))
    places = (rows[:, None] * odds.shape[1] + host.arange(odds.shape[1])).ravel()
    odds *= 1 + 10 * (host.bincount(places, own.ravel())[places].reshape(own.shape) - own)
    best, others = odds.argmax(axis=1), 1 + odds.sum(axis=1)
    sure = (1 + _SURE) * odds[each, best] > _SURE * others
    factors = _factors(rules)[columns, best]
    causes = host.where(sure, _KINDS[best], UNKNOWN)
    repairs = host.where(sure, values / factors, math.nan)
    rounded = on_grain(repairs, grains := rules.grains[columns])
    repairs = host.where(off_grain(host, repairs / grains) & (rounded != 0), rounded, repairs)

    is_code = coded[rows, columns] | (_look_like_codes(values) & ~rules.declared[columns])
    causes[is_code], repairs[is_code] = CODE, math.nan

    # A swap explains two cells. The second may be named too, or may pass as it stands.
    partners, free = host.full(len(rows), -1), ~is_code & host.isfinite(values)
    if x.shape[1] > 1 and free.any():
        standing = view.density(x, *host.indices(x.shape, sparse=True))
        standing *= host.where(off_grain(host, x / rules.grains), 0.03, 1)
        errors = others * _arbitrary(values, view.expected(rows, columns))
        standing[rows, columns] = host.where(free, 0.01 * errors, math.inf)
        partners[free] = _partners(
            view, rules, x, rows[free], columns[free], errors[free], standing
        )
    swapped = partners >= 0
    causes[swapped], repairs[swapped] = SWAP, x[rows[swapped], partners[swapped]]
    return Diagnosis(causes, repairs, partners)


def _partners(
    view: Evidence, rules: Rules, x: Host, rows: Host, columns: Host, errors: Host, standing: Host
) -> Host:
    """`errors` say how likely the cells are without a swap, and `standing` how likely any is."""
    p, each = x.shape[1], host.arange(len(rows))

    def placed(values: Host, columns: Host) -> Host:
        fine = off_grain(host, values / rules.grains[columns])
        return view.density(values, rows[:, None], columns) * host.where(fine, 0.003, 1)

    values, others = x[rows, columns][:, None], x.take(rows, axis=0)
    odds = placed(others, columns[:, None]) / errors[:, None] * _SWAPS / (p - 1)
    odds *= placed(values + host.zeros(p), host.arange(p)[None, :]) / standing[rows]
    odds[~host.isfinite(others) | (others == values) | host.isnan(odds)] = 0.0
    best = odds.argmax(axis=1)
    top = odds[each, best]
    top[(1 + _SURE) * top <= _SURE * (1 + odds.sum(axis=1))] = 0.0
    # Each half was weighed with the other as it stood. Together they must make the row sound.
    if len(open_ := top.nonzero()[0]):
        pairs = host.c_[columns, best][open_]
        swapped = view.after(rows[open_], pairs, x[rows[open_, None], pairs[:, ::-1]])
        sizes = host.take_along_axis(swapped.sizes(each[: len(open_)])[0], pairs, axis=1)
        top[open_[sizes.max(axis=1) > 0.8 * LIMIT]] = 0.0
    # A cell takes part in one swap at most: the likeliest.
    likeliest = host.zeros(x.shape)
    for own in (columns, best):
        host.maximum.at(likeliest, (rows, own), top)
    first = (top > 0) & (top == likeliest[rows, columns]) & (top == likeliest[rows, best])
    pairs = host.full(x.shape, -1)
    pairs[rows[first], columns[first]], pairs[rows[first], best[first]] = (
        best[first],
        columns[first],
    )
    return host.where(pairs[rows, pairs[rows, columns]] == columns, pairs[rows, columns], -1)


def _look_like_codes(values: Host) -> Host:
    """Only runs of nines: 88 or 97 may well be some other error."""
    distinct, which = host.unique(values, return_inverse=True)
    leading = abs(distinct) / 10 ** host.floor(host.log10(abs(distinct)))
    found = (leading > 9.85) | (distinct == -9)
    found[found] = [is_customary(value) for value in distinct[found].tolist()]
    return found[which]
