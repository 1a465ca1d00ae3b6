"""Which cells of the flagged rows are wrong, why, and what they should be. It works on the host."""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

from xbacon._backend import NUMPY, Host, host
from xbacon._screening._balance import Balance, Verdicts
from xbacon._screening._causes import SWAP, UNKNOWN, diagnose, factor_odds
from xbacon._screening._cells import LIMIT
from xbacon._screening._grain import on_grain
from xbacon._screening._rules import Rules
from xbacon._screening._view import Evidence

CODE_DISTANCE = 2 * LIMIT
"""The least distance of a code, which may lie among the true values."""
_RIVALS = 3  # cells of a row whose causes are weighed, to see which is to blame
_BLOCK = 1 << 16  # cells that are reviewed together


class Review(NamedTuple):
    """The wrong cells of some rows, in any order."""

    rows: Host
    columns: Host
    values: Host
    expected: Host
    repairs: Host
    causes: Host
    distances: Host
    deviations: Host
    """Row × column: every cell's deviation from what the trusted ones expect. A gap has NaN."""


def in_blocks(x: Host, review: Callable[[Host], Review], sets: Sequence[Host] = ()) -> Review:
    """review(positions) for all rows of x, a few at a time, and never across two of the `sets`."""
    step, sets = max(_BLOCK // x.shape[1], 1), sets or [host.arange(len(x))]
    blocks = [own[i : i + step] for own in sets for i in range(0, len(own), step)] or [sets[0]]
    with NUMPY.active():
        parts = [(part := review(rows))._replace(rows=rows[part.rows]) for rows in blocks]
    whole = Review(*map(host.concatenate, zip(*parts, strict=True)))
    return whole._replace(deviations=whole.deviations[host.concatenate(blocks).argsort()])


class Inquiry:
    """Names cells until the rest of each row is sound. Each row with a value gets at least one."""

    def __init__(self, view: Evidence, rules: Rules, x: Host, coded: Host, cutoff: float) -> None:
        self._view, self._rules, self._x, self._cutoff = view, rules, x, cutoff
        suspicion = rules.suspicion(NUMPY, x.T)
        self._boost = host.ones(x.shape) if suspicion is None else suspicion.T
        self._coded, self._every = coded, host.arange(len(x))
        self._open = ~host.isnan(view.deviations(self._every)) | coded
        self._named = host.zeros(x.shape, bool)
        self._balance = Balance(rules, x)
        self._vouched = self._balance.vouched()

    def review(self, bounds: Host) -> Review:
        """`bounds` are the least and the greatest value that can be expected of each column."""
        view, x, named = self._view, self._x, self._named
        self._name_the_evident()
        self._name_the_unbalanced()
        self._name_until_sound()
        self._acquit()

        causes, repairs = host.empty(x.shape, object), host.full(x.shape, math.nan)
        causes.fill(UNKNOWN)  # `full` would make a new string for each cell
        rows, columns = named.nonzero()
        causes[rows, columns], repairs[rows, columns], partners = diagnose(
            view, self._rules, x, named, self._coded
        )
        late = (partners >= 0) & ~named[rows, partners]  # halves of swaps that had passed
        at = rows[late], partners[late]
        causes[at], repairs[at] = SWAP, x[rows[late], columns[late]]
        self._toggle_all(*at)

        expected = host.full(x.shape, math.nan)
        expected[named] = self._expected(named, bounds)
        repairs = host.where(host.isnan(repairs), expected, repairs)
        sizes = host.maximum(self._sizes(self._every), CODE_DISTANCE * self._coded)
        if self._rules.identities:
            self._balance.settle(Verdicts(named, causes, expected, repairs), sizes)
            sizes = host.maximum(sizes, self._balance.distances())
        fields = (field[named] for field in (x, expected, repairs, causes, sizes))
        return Review._make([*named.nonzero(), *fields, view.deviations(self._every)])

    def _expected(self, named: Host, bounds: Host) -> Host:
        """Within the bounds, and on the grain unless that leaves them."""
        rows, columns = named.nonzero()
        expected = self._view.expected(rows, columns).clip(*bounds[:, columns])
        rounded = on_grain(expected, self._rules.grains[columns])
        return host.where(rounded == rounded.clip(*bounds[:, columns]), rounded, expected)

    def _sizes(self, rows: Host) -> Host:
        given, alone = self._view.sizes(rows)
        return host.maximum(given * self._boost[rows], alone)

    def _failing(self, rows: Host) -> Host:
        """Which rows have a trusted cell beyond the cutoff."""
        return ((self._sizes(rows) >= self._cutoff) & ~self._named[rows]).any(axis=1)

    def _toggle(self, rows: Host, columns: Host) -> None:
        self._view.toggle(rows, columns)
        self._named[rows, columns] ^= True

    def _toggle_all(self, rows: Host, columns: Host) -> None:
        while len(rows):
            now = host.zeros(len(rows), bool)
            now[host.unique(rows, return_index=True)[1]] = True
            self._toggle(rows[now], columns[now])
            rows, columns = rows[~now], columns[~now]

    def _name_the_evident(self) -> None:
        """Codes, and values that suit no row, go first: they would outvote a right cell."""
        self._evident = self._coded | (self._view.sizes(self._every)[1] >= self._cutoff)
        self._toggle_all(*self._evident.nonzero())

    def _name_the_unbalanced(self) -> None:
        while self._rules.identities:
            rows, columns = self._balance.blame(self._view, self._named, self._cutoff)
            if not len(rows):
                return
            self._toggle(rows, columns)
            self._evident[rows, columns] = True

    def _name_until_sound(self) -> None:
        rows = self._every[self._failing(self._every) | ~self._named.any(axis=1)]
        while len(rows := rows[(self._open[rows] & ~self._named[rows]).any(axis=1)]):
            self._toggle(rows, self._likeliest(rows))
            rows = rows[self._failing(rows)]

    def _likeliest(self, rows: Host) -> Host:
        """The cell whose absence helps the rest most. Between near rivals, a cause decides."""
        free = self._open[rows] & ~self._named[rows]
        gains = host.where(free, self._view.gains(rows), -math.inf)
        rivals = host.argsort(-gains, axis=1, kind="stable")[:, :_RIVALS]
        at = rows.repeat(rivals.shape[1]), rivals.ravel()
        odds = factor_odds(self._view, self._rules, self._x, *at).sum(axis=1)
        support = host.log1p(odds) + 3 * host.log(self._boost[at]) - 5 * self._vouched[at]
        sizes = host.take_along_axis(self._sizes(rows), rivals, axis=1) / self._cutoff
        scores = host.take_along_axis(gains, rivals, axis=1) + support.reshape(rivals.shape)
        scores += 4 * host.log(
            sizes.clip(1e-3, 1)
        )  # a cell well within its own limits is seldom it
        return rivals[host.arange(len(rows)), scores.argmax(axis=1)]

    def _acquit(self) -> None:
        """Put back the cells that were blamed for a neighbour which has since been named."""
        tried = self._evident.copy()
        rows = self._every
        while len(rows := rows[self._named[rows].sum(axis=1) > 1]):
            sizes = host.where(self._named[rows] & ~tried[rows], self._sizes(rows), math.inf)
            mild = sizes.min(axis=1) < self._cutoff
            rows, columns = rows[mild], sizes[mild].argmin(axis=1)
            tried[rows, columns] = True
            self._toggle(rows, columns)
            again = self._failing(rows)
            self._toggle(rows[again], columns[again])
