"""BACON on every group: in stacks where it can be, and one by one where it must."""

import math
from collections.abc import Callable, Iterator
from dataclasses import replace

from xbacon._backend import Array, Host, host
from xbacon._engine._loop import RESTARTED, Ending, minority
from xbacon._engine._rule import FEWEST_SHRUNK, UNEQUAL_WEIGHTS, Rule, calibrated, half_of
from xbacon._engine._shape import Shape
from xbacon._engine._stack import Stack
from xbacon._errors import DegenerateDataWarning, InputError, Note
from xbacon._groups._strata import Strata
from xbacon._inputs import Labels, Table, checked_rows
from xbacon._multivariate._distance_law import DistanceLaw
from xbacon._multivariate._doubts import BAND, by_units, doubts, edges_around, excess, misfit
from xbacon._multivariate._nominate import nominate, uncalibrated
from xbacon._multivariate._stacked import Finished, fit_stack
from xbacon._progress import Round
from xbacon._rows import Column, Out

_LONGEST = 1 << 11
"""The rows from which a group is as quick alone as in a stack, on a CPU."""
_LONGEST_ON_A_DEVICE = 1 << 17
_AT_ONCE = 16  # stacks that are handed to the threads between two reports of progress


class GroupFits:
    """Each group's estimate and course, on the host. A group that is not judged has no rounds."""

    laws: Host | None = None
    """The parameters of each one's `DistanceLaw`, if the cutoffs came from those."""

    def __init__(self, count: int, p: int) -> None:
        self.centers, self.roots = host.zeros((count, p)), host.tile(host.eye(p), (count, 1, 1))
        self.dependent = host.zeros((count, p), bool)
        self.cutoffs, self.sizes = host.full(count, math.nan), host.zeros(count, int)
        self.rounds = host.zeros(count, int)
        self.histories: list[Host] = [()] * count
        self.endings: dict[int, Ending] = {}
        """Where it is not that the subset settled."""
        self.notes: dict[int, list[Note]] = {}

    def shape(self, group: int) -> Shape:
        """The estimate of one group."""
        return Shape(self.centers[group], self.roots[group], self.dependent[group])

    def history(self, group: int) -> list[Round]:
        """Its rounds."""
        rounds = self.histories[group][: self.rounds[group]]
        return [Round(int(size), float(cutoff)) for size, cutoff in rounds]

    def remark(self, group: int, *notes: Note) -> None:
        """Add to a group's notes."""
        if notes:
            self.notes.setdefault(int(group), []).extend(notes)


class Fitting:
    """Fills in the fits, and collects the rows' distances."""

    def __init__(
        self,
        strata: Strata,
        rule: Rule,
        missing: str,
        labels: Labels,
        report: Callable[[int], None],
    ) -> None:
        self._strata, self._rule, self._missing, self._report = strata, rule, missing, report
        self._labels, self._rows, self._be = Labels(labels.names), strata.rows, strata.rows.be
        if self._rows.layout.keep and not labels.names:
            self._labels = labels
        self._pieces: list[tuple[Host, Array]] = []
        self.fits = GroupFits(strata.count, strata.rows.p)
        if rule.false_alarms is not None:
            self.fits.laws = host.ones((strata.count, len(DistanceLaw._fields)))

    def run(self) -> Column:
        """The distances, with NaN for the rows that are not judged."""
        strata, rows, n = self._strata, self._rows, self._strata.usable_sizes
        small = n < (needed := self._rule.fewest_rows(rows.p))
        for group in small.nonzero()[0].tolist():
            text = (
                f"Its {n[group]} usable rows are fewer than the {needed} that are needed, so "
                "none is judged. Merge such groups, or "
                + ('pass shrinkage="auto".' if n[group] >= FEWEST_SHRUNK else "use xbacon.screen.")
            )
            self.fits.remark(group, Note(text, DegenerateDataWarning, "too few rows"))
        self._report(int(small.sum()))

        long = strata.sizes > (_LONGEST if self._be.masks_are_cheap else _LONGEST_ON_A_DEVICE)
        alone = long | (self._rule.false_alarms is not None)  # stacks have the published cutoff
        alone |= strata.efficiencies() < UNEQUAL_WEIGHTS
        if rows.gaps:
            alone |= strata.tally(rows.apply(_has_gap, out=Out.FLAG)) > 0
        stacked, alone = ~small & ~alone, host.ones(strata.count, bool)
        for makers in strata.stack_makers(stacked.nonzero()[0]):
            for first in range(0, len(makers), _AT_ONCE):
                for regular in rows.spread(self._in_a_stack, makers[first : first + _AT_ONCE]):
                    alone[regular] = False
                    self._report(len(regular))
        self._one_by_one((alone & ~small & ~long).nonzero()[0], on_host=True)
        self._one_by_one((long & ~small).nonzero()[0], on_host=False)
        return self._distances()

    def _in_a_stack(self, make: Callable[[], Stack]) -> Host:
        """Gives the groups whose course was regular. It writes to the fits of those alone."""
        stack = make()
        be, xp, fits, rule, p = self._be, self._be.xp, self.fits, self._rule, self._rows.p
        n = self._strata.usable_sizes[stack.groups]
        parts = fit_stack(stack, n, rule, self._rows.rounding)
        centers, roots, distances = (self._joined(parts, field) for field in range(3))
        centers, roots = be.fetch([centers, roots])
        distances = xp.where(xp.isnan(stack.x[:, 0, :]), math.nan, distances)
        regular, restarted, sizes, cutoffs = _ends(parts)
        spreads = host.linalg.norm(roots, axis=1)
        ratios = spreads.max(axis=1) / spreads.min(axis=1)
        tried = regular & rule.tries_scaled_start(ratios)

        def below(edges: Host) -> Array:
            return distances < be.from_host(edges[:, None], be.widest)

        counts = [be.count(below(edges), axis=1) for edges in edges_around(cutoffs, p, rule)]
        if tried.any():
            scaled = fit_stack(stack, n, replace(rule, start="scaled"), self._rows.rounding)
            also_regular, _, other_sizes, other_cutoffs = _ends(scaled)
            regular &= also_regular | ~tried
            tried &= other_sizes >= half_of(n, p)
            others = self._joined(scaled, 2) / be.from_host(other_cutoffs[:, None], be.widest)
            passed = below(cutoffs)
            moved = passed & (others >= BAND), ~passed & (others < 1)
            counts += [be.count(mask & stack.usable, axis=1) for mask in moved]
        counted = host.array(be.fetch(counts), int).T

        groups = stack.groups[regular]
        fits.centers[groups], fits.roots[groups] = centers[regular], roots[regular]
        fits.sizes[groups], fits.cutoffs[groups] = sizes[regular], cutoffs[regular]
        for part in parts:
            history, own = (
                part.history[regular[part.slots]],
                stack.groups[part.slots[regular[part.slots]]],
            )
            fits.rounds[own] = (history[:, :, 1] > 0).sum(axis=1)
            for group, rounds in zip(own.tolist(), history, strict=True):
                fits.histories[group] = rounds
        positions = host.where(regular[:, None], stack.positions, -1)
        self._pieces.append((positions.reshape(-1), xp.reshape(distances, (-1,))))

        rates = {count: list(excess(count, p, rule)) for count in set(n.tolist())}
        # Most groups have nothing to be said about them, which arithmetic on all of them shows.
        noted = host.isin(n, [k for k in rates if rates[k] or not calibrated(k, p)])
        noted |= restarted | tried | (sizes < half_of(n, p)) | (counted[:, 2] != counted[:, 1])
        for slot in (regular & (noted | (2 * sizes < n))).nonzero()[0].tolist():
            count, size, tallies = int(n[slot]), int(sizes[slot]), counted[slot].tolist()
            notes = [] if calibrated(count, p) else [uncalibrated(count, p)]
            notes += [RESTARTED] if restarted[slot] else []
            notes += [minority(size, count)] if rule.majority and size < half_of(count, p) else []
            notes += by_units(tallies[3], tallies[4], count, ratios[slot]) if tried[slot] else []
            crowd = misfit(count, size, (p, p), cutoffs[slot], rule, tallies.__getitem__)
            fits.remark(stack.groups[slot], *notes, *rates[count], *crowd)
        return groups

    def _joined(self, parts: list[Finished], field: int) -> Array:
        """One field of the estimates, in the order of the stack."""
        order = host.concatenate([part.slots for part in parts]).argsort()
        joined = self._be.xp.concat([part.estimates[field] for part in parts])
        return self._be.take(joined, self._be.index(order))

    def _one_by_one(self, groups: Host, *, on_host: bool) -> None:
        """Short groups go to the host together, since each would wait for a device many times."""
        strata, be = self._strata, self._be
        for load, read in strata.loads(groups):
            turns = strata.sizes[load].cumsum() // self._rows.layout.block_rows(self._rows.p)
            batches = (
                (load[turns == turn] for turn in host.unique(turns)) if on_host else load[:, None]
            )
            for batch in batches:
                positions = host.concatenate([strata.positions(group) for group in batch])
                x, weights = read(positions)
                if on_host:
                    x, weights = be.to_host(x), None if weights is None else be.to_host(weights)
                ends = strata.sizes[batch].cumsum().tolist()
                found = [
                    self._alone(group, x[a:b, :], None if weights is None else weights[a:b])
                    for group, a, b in zip(batch.tolist(), [0, *ends], ends, strict=False)
                ]
                values = be.from_host(host.concatenate(found), be.widest) if on_host else found[0]
                self._pieces.append((positions, be.cast(values, be.widest)))

    def _alone(self, group: int, x: Array, weights: Array | None) -> Array:
        fits, labels = self.fits, self._labels
        column = None if weights is None else Table(weights, labels, "weights")
        try:
            with checked_rows(Table(x, labels, "the group"), column, self._missing) as rows:
                found = nominate(rows, self._rule, labels, lambda _: None)
                fits.remark(group, *found.notes, *doubts(found, rows, self._rule))
        except InputError as error:
            fits.remark(
                group,
                Note(
                    f"None of its rows is judged. {error}",
                    DegenerateDataWarning,
                    "cannot be fitted",
                ),
            )
            return x[:, 0] * math.nan
        finally:
            self._report(1)
        shape = found.shape
        fits.centers[group], fits.roots[group], fits.dependent[group] = (
            shape.center,
            shape.root,
            shape.dependent,
        )
        fits.cutoffs[group], fits.sizes[group] = found.cutoff, found.size
        fits.histories[group], fits.rounds[group] = found.history, len(found.history)
        if fits.laws is not None:
            fits.laws[group] = found.law
        if found.ending is not Ending.SETTLED:
            fits.endings[group] = found.ending
        return found.distances

    def _distances(self) -> Column:
        be, rows = self._be, self._rows
        places, first = host.zeros(rows.n_rows + 1, int), 1
        for positions, _ in self._pieces:  # the padding's −1 lands on the spare last place
            places[positions] = host.arange(first, first + len(positions))
            first += len(positions)
        values = be.xp.concat([be.from_host([math.nan], be.widest), *(v for _, v in self._pieces)])
        return rows.align(be.cast(be.take(values, be.index(places[:-1])), rows.layout.dtype(be.xp)))


def _ends(parts: list[Finished]) -> list[Host]:
    """For each group: whether regular, whether restarted, and its last size and cutoff."""
    order, fields = host.concatenate([part.slots for part in parts]).argsort(), []
    for part in parts:
        last = (part.history[:, :, 1] > 0).sum(axis=1) - 1
        fields.append([part.regular, part.restarted, *part.history[host.arange(len(last)), last].T])
    return [host.concatenate(field)[order] for field in zip(*fields, strict=True)]


def _has_gap(be: Array, x: Array) -> Array:
    return be.xp.any(be.xp.isnan(x), axis=1)


def gathered_notes(notes: dict[int, list[Note]], strata: Strata) -> Iterator[Note]:
    """One note for each kind of trouble, which names its groups and quotes the first."""
    kinds: dict[str, list[tuple[int, Note]]] = {}
    for group in sorted(notes):
        for note in notes[group]:
            kinds.setdefault(note.kind, []).append((group, note))
    for kind, cases in kinds.items():
        groups, keys = [group for group, _ in cases], strata.keys
        group, example = max(cases, key=lambda case: case[1].category is not None)
        yield Note(
            f"In {len(groups):,} of {strata.count:,} groups, {kind}: {keys.listed(groups)}. "
            f"For group {keys.tag(group)}: {example.text}",
            example.category,
        )
