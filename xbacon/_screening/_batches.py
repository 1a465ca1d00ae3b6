"""Batches: many cells of one column that share an error of units or of sign.

They would pass as a second population. What tells them from one is the rest of their rows, which
are like any others, and which expect the cells to lie one factor of conversion away.
"""

import math
from typing import NamedTuple

from xbacon._backend import Host, host, invert_triangular
from xbacon._engine._moments import shifted_root
from xbacon._screening._tally import Tally

POWERS = (10.0, 100.0, 1e3, 1e4, 1e6)
UNITS = (1.609344, 2.2046226, 2.54, 3.2808399, 12.0, 60.0, 3600.0)
"""Miles, pounds, inches, feet, months, minutes and hours."""
_SHIFTS = host.outer([1, -1], 0.45 * 1.2 ** host.arange(20)).ravel()  # of logarithms, up to 10⁶
_FEWEST, _LEAST, _MOST = 4, 0.02, 0.4  # the cells of a batch, and their share of the column
_CONTINUUM = 8  # distinct values that a column needs
_SEPARATION = 4.0  # standard deviations between a batch and the rest


class Batch(NamedTuple):
    """Some cells of the sample."""

    column: int
    factor: float
    """By which they are too large."""
    members: Host
    confirmed: bool = False
    """If not, they stand apart, and their rows do not show that it is by an error."""


def find_batches(x: Host, tallies: list[Tally], levels: Host | None = None) -> list[Batch]:
    """At most one in each column, which is a row of x.

    `levels` are the medians of each cell's group, if it has one.
    """
    varied = host.array([len(tally.values) >= _CONTINUUM for tally in tallies])
    if not varied.any():
        return []
    logs = host.where(varied[:, None], host.log(abs(x)), x)
    if levels is not None:
        logs -= host.where(varied[:, None], host.log(abs(levels)), levels)
    logs[~host.isfinite(logs)] = math.nan
    z, units = _standardized(logs)
    z = host.concatenate([z, host.ones((1, z.shape[1]))])
    products = z @ z.T
    precision = _inverse(products / z.shape[1], 0.01)[:-1]
    residuals = logs - (z[:-1] - precision @ z / precision.diagonal()[:, None]) * units[:, None]

    proposed, columns = [], varied.nonzero()[0].tolist()
    both = _second_heaps(2 * columns, host.concatenate([residuals[varied], logs[varied]]))
    for j in columns:
        heaps = [batch for batch in both if batch.column == j]
        signed = x[j] if levels is None else x[j] * host.sign(levels[j])
        distinct = heaps[: 1 if len(heaps) == 2 and _alike(*heaps) else 2]
        proposed.append(
            [*distinct, *_mirrored(j, signed, tallies[j] if levels is None else Tally.of(signed))]
        )
    every, found = [batch for own in proposed for batch in own], []
    for own in proposed:
        judged: list[Batch] = []
        for batch in own:
            known = logs[batch.column] == logs[batch.column]
            if not _fits_a_batch(
                host.count_nonzero(batch.members & known), host.count_nonzero(known)
            ):
                continue
            # Columns that are off by the same factor in the same rows are no witnesses.
            alike = {other.column for other in every if other is batch or _alike(batch, other)}
            witnesses = _Witnesses(z, products, logs[batch.column], alike)
            judged += filter(None, [_judged(batch, logs[batch.column], witnesses)])
        found += sorted(judged, key=lambda batch: not batch.confirmed)[:1]
    return found


class _Witnesses:
    """Least squares on the other columns, in the rows where one column's `logs` are known."""

    def __init__(self, z: Host, products: Host, logs: Host, barred: set[int]) -> None:
        self.known, self.alone = ~host.isnan(logs), len(barred) == 1
        """`alone` is whether no other column shares the batch."""
        self._z, lost = z, z[:, ~self.known]
        used = [k for k in range(len(z)) if k not in barred]
        used = (
            used if len(used) + 10 < host.count_nonzero(self.known) else used[-1:]
        )  # the last is the constant
        self.count, at = len(used) - 1, (host.array(used)[:, None], used)
        self._inverse = host.zeros(products.shape)
        self._inverse[at] = _inverse((products - lost.dot(lost.T))[at], 1e-3)

    def fitted(self, values: Host) -> Host:
        """What they foretell of some values, which are of the known rows."""
        whole = host.zeros(len(self.known))
        whole[self.known] = values
        return self._inverse.dot(self._z.dot(whole)).dot(self._z)[self.known]


def _inverse(products: Host, ridge: float) -> Host:
    """It overwrites them."""
    products.flat[:: len(products) + 1] += ridge
    root = invert_triangular(shifted_root(products, 1e-15 * products.diagonal())[0])
    return root.dot(root.T)


def _standardized(values: Host) -> tuple[Host, Host]:
    """Each row drawn in to its 1% points, with its gaps at the mean; and its spread."""
    ordered, gaps = host.sort(values), host.isnan(values)
    counts = values.shape[1] - gaps.sum(axis=1)
    ranks = (host.array([[0.01], [0.99]]) * host.maximum(counts - 1, 0)).round().astype(int)
    low, high = ordered[host.arange(len(values)), ranks][:, :, None]
    z = host.minimum(host.maximum(values, low), high)
    z[gaps] = 0.0
    z -= (z.sum(axis=1) / counts)[:, None]
    z[gaps] = 0.0
    units = host.sqrt(host.vecdot(z, z) / z.shape[1])
    units[~(units > 1e-9 * abs(high[:, 0]))] = math.inf
    return z / units[:, None], host.where(units < math.inf, units, 0.0)


def _second_heaps(columns: list[int], logs: Host) -> list[Batch]:
    """In each row, the values that lie heaped at a distance from the main heap, beyond a valley."""
    ordered, n = host.sort(logs), (logs == logs).sum(axis=1, keepdims=True)
    each = host.arange(len(logs))[:, None]

    def places(points: Host) -> Host:
        return host.array([row.searchsorted(own) for row, own in zip(ordered, points, strict=True)])

    # A batch draws the median toward itself, so the main heap is sought among the others.
    splits = places(ordered[each, n // 2] + _SHIFTS / 2)
    middles = ordered[each, host.minimum(splits + n * (_SHIFTS < 0), 2 * n - 2) // 2]
    points, widths = middles[:, None] + _SHIFTS * [[1], [0.5], [0.65]], abs(_SHIFTS) / 5
    ends = places(points[:, None] + host.array([widths, -widths])[:, None])
    heaps, *valleys = (ends[:, 0] - ends[:, 1]).swapaxes(0, 1)
    excess = heaps - host.minimum(*valleys)
    slight = (heaps < host.maximum(_FEWEST, _LEAST * n)) | (excess < heaps / 4 + host.sqrt(heaps))
    excess[slight | (n < 5 * _FEWEST)] = 0
    found = []
    for i, best in enumerate(excess.argmax(axis=1).tolist()):
        if excess[i, best]:
            middle = middles[i, best]
            members = (logs[i] - middle) / _SHIFTS[best] > 0.5
            found.append(
                Batch(columns[i], math.exp(_centre(logs[i, members])[0] - middle), members)
            )
    return found


def _mirrored(j: int, column: Host, tally: Tally) -> list[Batch]:
    """The values of the rarer sign, if hardly any of either sign lie near 0."""
    negative = tally.between(-math.inf, 0)
    if (few := min(negative, tally.between(0, math.inf))) < max(_FEWEST, _LEAST * tally.size):
        return []
    near = max(map(abs, tally.quantiles([0.25, 0.75]).tolist())) / 30
    if few < 5 * (tally.between(-near, near) - tally.count(0)):
        return []
    return [Batch(j, -1.0, column < 0 if few == negative else column > 0)]


def _fits_a_batch(count: int, n: int) -> bool:
    return _FEWEST <= count <= _MOST * n


def _judged(batch: Batch, logs: Host, witnesses: _Witnesses) -> Batch | None:
    """The batch with its members and its factor settled, or None if it is none."""
    y, members = logs[witnesses.known], batch.members[witnesses.known]
    shift, mirrored, n = math.log(abs(batch.factor)), batch.factor < 0, len(y)
    for _ in range(4):
        if not _fits_a_batch(count := host.count_nonzero(members), n):
            return None
        mended = y - shift * members
        ordered = host.sort(mended)
        drawn_in = host.minimum(host.maximum(mended, ordered[n // 50]), ordered[-1 - n // 50])
        residuals = y - witnesses.fitted(drawn_in)
        (centre, spread), (own, own_spread) = (_centre(residuals[m]) for m in (~members, members))
        if mirrored:
            break
        before, shift = members, own - centre
        members = (residuals - centre) / shift > 0.5
        if 100 * host.count_nonzero(members != before) < count or abs(shift) < 2 * spread:
            break

    overfit = math.sqrt(n / (n - witnesses.count - 1))
    spread, own_spread, gap = spread * overfit, own_spread * overfit, abs(own - centre)
    if not (mirrored or gap > _SEPARATION * spread):
        return None
    error = spread / math.sqrt(count)
    same_shape = abs(math.log((own_spread + 0.02) / (spread + 0.02))) < 0.4 + 3 / math.sqrt(count)
    informative = spread < 0.7 * _centre(y[~members])[1]
    # In a second population, the other columns foretell which rows are members.
    fitted, share = witnesses.fitted(members), host.count_nonzero(members) / n
    fitted -= fitted.sum() / n
    foretold = fitted.dot(fitted) / (n * share * (1 - share)) - witnesses.count / n
    borne_out = (
        witnesses.count and foretold < 0.4 and same_shape and (informative or witnesses.alone)
    )
    if mirrored:
        if not same_shape or gap > 0.25 * spread + 4 * error or foretold > 0.4:
            return None
        if spread > 0.4 and n < 200:  # true losses are as large as gains, and vary as much
            return None
        narrow = _centre(y[~members])[1] < 0.4  # so that nothing leads from one sign to the other
        return batch._replace(
            confirmed=bool((borne_out and informative and spread < 0.6) or narrow)
        )

    settled = host.zeros(len(logs), bool)
    settled[witnesses.known] = members
    # Some unit fits almost any factor that is known only roughly.
    exact = informative and count >= 20 and error < 0.03 and gap > 1.3 * _SEPARATION * spread
    for factors, slack in ((POWERS, 0.25 * spread + 0.02 * gap), (UNITS if exact else (), 0.02)):
        for factor in factors:
            if (
                borne_out
                and (count >= 10 or factor >= 1e3)
                and abs(gap - math.log(factor)) < slack + 4 * error
            ):
                return Batch(batch.column, factor ** math.copysign(1, shift), settled, True)
    evident = same_shape and count > 0.04 * n and gap > (0.7 if borne_out else 3)
    return Batch(batch.column, math.exp(shift), settled) if evident else None


def _alike(a: Batch, b: Batch) -> bool:
    """Whether two batches are off by about the same factor in the same rows."""
    if not 0.5 < a.factor / b.factor < 2:
        return False
    return bool(
        host.count_nonzero(a.members & b.members) > host.count_nonzero(a.members ^ b.members)
    )


def _centre(values: Host) -> tuple[float, float]:
    """The median and the spread."""
    if not (n := len(values)):
        return math.nan, math.nan
    ordered = host.sort(values)
    return (ordered[(n - 1) // 2] + ordered[n // 2]) / 2, (
        ordered[-1 - n // 6] - ordered[n // 6]
    ) / 1.93
