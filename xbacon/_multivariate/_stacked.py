"""BACON on a stack of groups at once, for as long as each one's course is a regular one.

A group whose subset is ill-conditioned, whose start hangs on a rounding error, or which does not
settle, is left to the single fit. That has the care which such groups need. Only the arithmetic is
here: sizes, cutoffs and stopping are those of `Rule` and the loop, and the doubts are shared too.
"""

import math
from functools import partial
from typing import NamedTuple

from xbacon._backend import Array, Backend, Host, host
from xbacon._engine._loop import has_settled
from xbacon._engine._rule import Rule, half_of, kept_variance
from xbacon._engine._shape import rounding_noise
from xbacon._engine._stack import Stack
from xbacon._multivariate._marginals import precision_of

_MOST_ROUNDS = 60
_REMEMBERED = 4  # a longer cycle runs into the limit on the rounds


class Estimates(NamedTuple):
    """One for each group, on the device."""

    centers: Array
    roots: Array
    distances: Array
    regular: Array


class Finished(NamedTuple):
    """Some groups of a stack, at the end of their search."""

    slots: Host
    """Their places in the stack."""
    estimates: Estimates
    history: Host
    """Group × round × (size, cutoff), with zeros after a group's last round."""
    restarted: Host
    regular: Host


def fit_stack(stack: Stack, n: Host, rule: Rule, rounding: float) -> list[Finished]:
    """`n` are the groups' numbers of usable rows, and `rounding` the precision of the values."""
    return _Search(stack, n, rule, rounding).run()


class _Search:
    """Every round takes one wait for the device, however many groups there are."""

    def __init__(self, stack: Stack, n: Host, rule: Rule, rounding: float) -> None:
        be, xp = stack.be, stack.be.xp
        self._be, self._xp, self._rule, self._rounding = be, xp, rule, rounding
        self._n, self._p, self._slots = n, stack.x.shape[1], host.arange(len(n))
        self._eps, self._usable = precision_of(be), stack.usable
        self._origin = stack.quantiles(stack.x, [0.5])[0]
        z = stack.x - self._origin[:, :, None]
        self._z = be.zeroed(z, xp.isnan(z))
        self._weights: Array | None = None
        self._lightest = xp.ones_like(self._origin[:, 0])  # what a weight of 1 has become
        if stack.weights is not None:
            peak = xp.max(stack.weights, axis=1)
            self._weights = stack.weights / peak[:, None]
            mean = be.row_sums(self._weights) / be.from_host(n, be.widest)
            self._lightest = xp.minimum(1 / peak, mean)
        self._subset, self._sound = self._first(stack)

    def run(self) -> list[Finished]:
        be, xp, rule, p = self._be, self._xp, self._rule, self._p
        rounds, finished = min(rule.max_iter, _MOST_ROUNDS), []
        sizes = self._start_sizes()
        history, earlier = host.zeros((len(sizes), 0, 2)), list[Array]()
        restarted, regular, live = (host.full(len(sizes), value) for value in (False, True, True))
        while True:
            cutoffs, found = self._cutoffs(sizes), self._estimates(self._subset)
            selected = self._usable & (found.distances < be.from_host(cutoffs[:, None], be.widest))
            recurs = [~xp.any(selected != mask, axis=1) for mask in (self._subset, *earlier)]
            counts, sound, repeats, *cycles = be.fetch(
                [be.count(selected, axis=1), found.regular & self._sound, *recurs]
            )
            latest = host.c_[counts, cutoffs] * live[:, None]
            history = host.concatenate([history, latest[:, None]], axis=1)

            half = half_of(self._n, p)
            settled = has_settled(repeats > 0, counts, sizes, rule.tol)
            restart = live & settled & (counts < half) & ~restarted & rule.majority
            stuck = (history.shape[1] >= rounds) | (host.any(cycles, axis=0) & ~settled)
            regular &= ~live | ((sound > 0) & ((settled & ~restart) | ~stuck))
            restart &= regular
            live &= regular & (restart | ~settled)
            restarted |= restart
            sizes = host.where(restart, half, host.where(live, counts, sizes)).astype(int)

            earlier = [self._subset, *earlier[: _REMEMBERED - 1]]
            self._subset = xp.where(self._mask(live)[:, None], selected, self._subset)
            if restart.any():
                nearest, clear = self._nearest(found.distances, half)
                self._subset = xp.where(self._mask(restart)[:, None], nearest, self._subset)
                self._sound = self._sound & (clear | ~self._mask(restart))
                earlier = [mask & ~self._mask(restart)[:, None] for mask in earlier]

            # A finished group keeps its subset, and so its estimate, until it is taken out.
            if not live.any() or (4 * live.sum() <= 3 * len(live) and not be.static):
                done, kept = be.index((~live).nonzero()[0]), be.index(live.nonzero()[0])
                estimates = Estimates(*(be.take(array, done) for array in found))
                finished.append(
                    Finished(
                        self._slots[~live],
                        estimates,
                        history[~live],
                        restarted[~live],
                        regular[~live],
                    )
                )
                if not live.any():
                    return finished
                self._keep(live, kept)
                earlier = [be.take(mask, kept) for mask in earlier]
                sizes, history, restarted, regular, live = (
                    a[live] for a in (sizes, history, restarted, regular, live)
                )

    def _mask(self, groups: Host) -> Array:
        return self._be.from_host(groups, self._xp.bool)

    def _keep(self, live: Host, kept: Array) -> None:
        self._n, self._slots = self._n[live], self._slots[live]
        for name in ("_origin", "_z", "_weights", "_lightest", "_usable", "_subset", "_sound"):
            if (array := getattr(self, name)) is not None:
                setattr(self, name, self._be.take(array, kept))

    def _start_sizes(self) -> Host:
        counts, which = host.unique(self._n, return_inverse=True)
        return host.array([self._rule.start_size(n, self._p) for n in counts.tolist()])[which]

    def _cutoffs(self, sizes: Host) -> Host:
        rule, base = self._rule, int(self._n.max()) + 1
        pairs, which = host.unique(self._n * base + sizes, return_inverse=True)
        cases = (divmod(pair, base) for pair in pairs.tolist())
        return host.array([rule.cutoff(n, self._p, size, rule.tail(n)) for n, size in cases])[which]

    def _first(self, stack: Stack) -> tuple[Array, Array]:
        xp, z, rule = self._xp, self._z, self._rule
        sizes = self._start_sizes()
        if rule.start == "mahalanobis":
            overall = self._estimates(self._usable)
            subset, clear = self._nearest(overall.distances, sizes)
            # The single fit leaves out any rows so far that they would drown the others.
            drowned = _spreads(self._be, overall.roots) > self._eps**-0.2 * _spreads(
                self._be, self._estimates(subset).roots
            )
            return subset, clear & overall.regular & ~xp.any(drowned, axis=1)
        if rule.start == "scaled":
            lower, upper = (
                xp.where(q != self._origin, xp.abs(q - self._origin), math.inf)
                for q in stack.quantiles(stack.x, [0.25, 0.75])
            )
            units = xp.minimum(lower, upper)
            z = z / xp.where(units < math.inf, units, math.nan)[:, :, None]
        return self._nearest(xp.sum(z * z, axis=1), sizes, exact_ties=rule.start == "median")

    def _nearest(
        self, keys: Array, sizes: Host, *, exact_ties: bool = False
    ) -> tuple[Array, Array]:
        """The rows that rank first, and whether the last of them is clearly before the next.

        Squares of halves are summed without rounding, so their ties go to the lower row here too.
        """
        be, xp = self._be, self._xp
        keys = xp.where(self._usable, keys, math.inf)
        ends = xp.take_along_axis(
            be.sort_last(keys)[0],
            be.index(host.c_[sizes - 1, host.minimum(sizes, self._n - 1)]),
            axis=1,
        )
        last, following = ends[:, :1], ends[:, 1:]
        clear = following > last * (1 + max(1e3 * self._rounding, 1e-9))
        if not exact_ties or (be.masks_are_cheap and xp.all(clear)):
            return keys <= last, clear[:, 0]
        inside, tied = keys < last, keys == last
        turns = (
            xp.cumulative_sum(be.cast(tied, be.widest), axis=1)
            + be.cast(be.count(inside, axis=1), be.widest)[:, None]
        )
        doubled = 2 * self._z
        halves = xp.all(doubled == xp.floor(doubled), axis=(1, 2)) & (last[:, 0] < 1e6)
        admitted = tied & (turns <= be.from_host(sizes[:, None], be.widest))
        return inside | admitted, clear[:, 0] | halves

    def _estimates(self, subset: Array) -> Estimates:
        be, xp = self._be, self._xp
        w = be.cast(subset, be.widest)
        w = w if self._weights is None else w * self._weights
        total = be.row_sums(w)
        divisor = total - self._lightest
        if self._rule.consistent:
            divisor = divisor * be.from_host(
                kept_variance(self._p, self._cutoffs(self._n) ** 2), be.widest
            )
        generic = partial(be.stack_estimates, weights=w, divisors=divisor)
        means, roots, whitenings, distances = be.fused(
            "stack_estimates", generic, self._z, w, divisor
        )
        centers = self._origin + means

        spreads, reach = _spreads(be, roots), _lengths(be, whitenings)
        noise = rounding_noise(centers, spreads, self._rounding)
        sound = (
            (spreads * reach < self._eps**-0.25) & (noise * reach < 0.03) & (reach < self._eps**-2)
        )
        regular = xp.all(sound, axis=1) & (be.row_sums(distances) < math.inf)
        return Estimates(centers, roots, distances, regular & (total >= 2 * self._lightest))


def _spreads(be: Backend, roots: Array) -> Array:
    return _lengths(be, be.turned(roots))


def _lengths(be: Backend, matrices: Array) -> Array:
    """Of each one's rows."""
    xp, (count, p, _) = be.xp, matrices.shape
    return xp.reshape(xp.sqrt(be.row_sums(xp.reshape(matrices * matrices, (-1, p)))), (count, p))
