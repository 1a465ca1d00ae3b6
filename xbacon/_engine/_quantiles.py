"""Weighted quantiles of each column, from exact order statistics."""

from collections.abc import Sequence

from xbacon._backend import Host, host
from xbacon._engine._selection import select, select_by_sorting, sorts_all
from xbacon._rows import Rows

_TIE = 1e-13  # a cumulative weight this close to its target, relatively, has reached it exactly


def shares_around(q: Host, *, rough_sums: bool = False) -> Host:
    """Just short of each share and just past it: the same value, unless it is reached exactly."""
    shares = host.minimum(q[:, None] + [-_TIE, _TIE], 1 - (1e-5 if rough_sums else _TIE))
    return host.maximum(shares, _TIE)


def quantiles(rows: Rows, probabilities: Sequence[float]) -> Host:
    """A row of quantiles for each probability, over the observed cells."""
    q = host.array(probabilities)
    if rows.weights is not None and (extreme := (q == 0) | (q == 1)).any():
        # The least and greatest values count, however small their weights.
        values = host.empty((len(q), rows.p))
        values[extreme] = quantiles(rows.unweighted(), q[extreme])
        values[~extreme] = quantiles(rows, q[~extreme])
        return values
    if not len(q):
        return host.empty((0, rows.p))

    totals = rows.observed_weights() if rows.gaps else host.full(rows.p, rows.total_weight)
    rough_sums = rows.weights is not None and rows.be.widest == rows.be.xp.float32
    targets = shares_around(q, rough_sums=rough_sums)[:, :, None] * totals
    if sorts_all(rows) or (len(q) > 8 and rows.n * rows.p <= 1 << 24 and not rows.remote):
        pairs = select_by_sorting(rows, targets.reshape(-1, rows.p)).reshape(targets.shape)
    else:
        pairs = host.array([select(rows, pair, totals) for pair in targets])
    lower, upper = pairs[:, 0], pairs[:, 1]
    return host.where(lower == upper, lower, lower / 2 + upper / 2)
