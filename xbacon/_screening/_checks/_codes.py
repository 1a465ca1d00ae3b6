"""Codes for "no answer", and the true values that stand apart as they do."""

import math
from collections.abc import Hashable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self, cast

import numpy as np

from xbacon._backend import Array, Floats, Mask
from xbacon._engine._transform import Constant, with_spare
from xbacon._results._archive import Fields, Reader
from xbacon._screening._baselines._group_moments import per_group, zero_counts
from xbacon._screening._checks._code_search import MOST_ZEROS, is_customary, standing_apart
from xbacon._screening._protocols import Block, Check, Remark
from xbacon._screening._review._case import CODE, Case, Proposal
from xbacon._screening._robust import ValueCounts, padded
from xbacon._screening._sample import Declared, Sample
from xbacon._screening._scorer import merged
from xbacon._screening._tuning import LIMIT

_DISTANCE = 2 * LIMIT  # the least that a code gets, since it may lie among the true values
_COMMON, _FEWEST = 0.01, 3  # the share and the rows from which a doubtful value is ordinary
_ERRORS = 4  # standard errors, by which a group's zeros must exceed those of the table
_NINES = 9.85  # the leading digits of 99 and 999, but not of 97 or 98


@dataclass(frozen=True, eq=False)
class Codes(Check):
    """The tables have a column for each of the data's, and are filled up with NaN."""

    name = "codes"
    codes: Floats
    ordinary: Floats
    """True values that stand apart. They are not judged, and say nothing about their row."""
    declared: Mask
    """Whether the user listed the column's codes, so that no other value is called one."""
    own_zeros: Mask
    """Group × column: where 0 is no code. It has no rows if there are no such groups."""
    remarks: Sequence[Remark] = ()

    @classmethod
    def learn(cls, sample: Sample, declared: Declared) -> tuple[Self, Sample]:
        sample = replace(_as_declared(sample, declared), own_zeros=_own_zeros(sample, declared))
        counts = sample.counts
        if sample.own_zeros is not None:
            counts = list(map(ValueCounts.of, sample.without_own_zeros()))
        codes, ordinary, remarks = [], [], list[Remark]()
        for j, (own, listed) in enumerate(zip(counts, declared.codes, strict=True)):
            found, doubtful = standing_apart(own.without(listed or ()))
            if listed is not None:
                found, doubtful = list(listed), sorted(found + doubtful)
            least = max(_FEWEST, _COMMON * own.size)
            codes.append(found)
            ordinary.append([value for value in doubtful if value and own.count(value) >= least])
            if found or doubtful:
                told = [
                    {_as_typed(v): own.count(v) for v in values} for values in (found, doubtful)
                ]
                texts = _remarks(sample, declared.keys[j], listed, *told)
                remarks += [Remark(j, text) for text in texts]
        check = cls(
            padded([list(map(_as_typed, own)) for own in codes]),
            padded([list(map(_as_typed, own)) for own in ordinary]),
            np.array([listed is not None for listed in declared.codes]),
            np.zeros((0, len(codes)), bool) if sample.own_zeros is None else sample.own_zeros,
        )
        skipped = [[*a, *b] for a, b in zip(codes, ordinary, strict=True)]
        return replace(check, remarks=remarks), sample.skipping(skipped)

    def fields(self) -> Fields:
        tables = {"codes": self.codes, "ordinary": self.ordinary, "own_zeros": self.own_zeros}
        return tables | {"declared": self.declared, "rows": np.array([*map(len, tables.values())])}

    @classmethod
    def from_fields(cls, read: Reader, p: int) -> Self:
        codes, ordinary, groups = read("rows", "i", (3,)).tolist()
        tables = read("codes", "f", (codes, p)), read("ordinary", "f", (ordinary, p))
        return cls(*tables, read("declared", "b", (p,)), read("own_zeros", "b", (groups, p)))

    def of_group(self, group: int) -> Self:
        zeros = self.own_zeros[group : group + 1].any(axis=0)
        codes = np.where((self.codes == 0) & zeros, math.nan, self.codes)
        return replace(self, codes=codes, own_zeros=self.own_zeros[:0])

    def violations(self, block: Block) -> Array | None:
        coded = self._coded(block)
        return None if coded is None else block.be.cast(coded, block.x.dtype) * _DISTANCE

    def distances(self, block: Block) -> Array | None:
        be, coded = block.be, self._coded(block)
        return (
            None if coded is None else be.cast(be.xp.any(coded, axis=0), block.x.dtype) * _DISTANCE
        )

    def passed(self, block: Block) -> Array | None:
        return _among(block, self._ordinary)

    def muted(self, block: Block) -> Array | None:
        return merged(block.be.xp.logical_or, [self._coded(block), self.passed(block)])

    def propose(self, case: Case) -> Iterator[Proposal]:
        rows, columns = case.named.nonzero()
        coded = _look_like_codes(case.x[rows, columns]) & ~self.declared[columns]
        coded |= case.violations(self)[rows, columns] > 0
        yield Proposal(rows[coded], columns[coded], CODE)

    def _coded(self, block: Block) -> Array | None:
        if (coded := _among(block, self._codes)) is None or not self.own_zeros.any():
            return coded
        ordinary = block.be.take(self._own_zeros.on(block.be), block.groups).T > 0
        return coded & ~(ordinary & (block.columns == 0))

    @cached_property
    def _codes(self) -> list[Constant]:
        return _spellings(self.codes)

    @cached_property
    def _ordinary(self) -> list[Constant]:
        return _spellings(self.ordinary)

    @cached_property
    def _own_zeros(self) -> Constant:
        return with_spare(1.0 * self.own_zeros, 0.0)


def _as_declared(sample: Sample, declared: Declared) -> Sample:
    """With the declared codes as they were typed, though the table was stored in float32."""
    for j, listed in enumerate(declared.codes):
        for code in listed or ():
            if code % 1 and (stored := sample.x[j] == np.float32(code)).any():
                sample = sample.with_cells(j, stored, code)
                sample.counts[j] = ValueCounts.of(sample.x[j])
    return sample


def _own_zeros(sample: Sample, declared: Declared) -> Mask | None:
    """Group × column: where 0 is common, and more so than chance explains."""
    if sample.strata is None or sample.timeline is not None or not (sample.x == 0).any():
        return None
    zeros, counts = per_group(sample.strata, np.arange(sample.strata.count), zero_counts)
    usual = counts * zeros.sum(axis=0) / counts.sum(axis=0).clip(1)
    common = (zeros >= _FEWEST) & (zeros > MOST_ZEROS * counts)
    undeclared = [0 not in (listed or ()) for listed in declared.codes]
    return cast(
        Mask | None, np.logical_and(common & (zeros > usual + _ERRORS * np.sqrt(usual)), undeclared)
    )


def _remarks(
    sample: Sample,
    key: Hashable,
    listed: Sequence[float] | None,
    codes: dict[float, int],
    doubtful: dict[float, int],
) -> Iterator[str]:
    if present := {value: count for value, count in codes.items() if count}:
        text = f"has the code{'s' * (len(present) > 1)} {sample.values(present)}"
        if listed is None:
            text += (
                ', which is taken to mean "no answer" and is flagged. For true values, pass '
                f"codes={{{key!r}: []}}"
            )
        yield text
    if doubtful and listed != []:
        values = ", ".join(f"{value:.10g}" for value in [*codes, *doubtful])
        yield (
            f"has {sample.values(doubtful)}, apart from its other values. That is taken as true. "
            f'If it means "no answer", pass codes={{{key!r}: [{values}]}}'
        )


def _as_typed(value: float) -> float:
    """−999.9, for what float32 has made of it."""
    single = np.float32(value)
    return float(str(single)) if single == value and value % 1 else value


def _spellings(table: Floats) -> list[Constant]:
    """−999.9 is also recognised after it has been stored in float32."""
    with np.errstate(all="ignore"):
        single = table.astype(np.float32).astype(float)
        single[(single == table) | (table % 1 == 0)] = math.nan
    return [Constant(row[:, None]) for row in (*table, *single) if not np.isnan(row).all()]


def _among(block: Block, values: list[Constant]) -> Array | None:
    equal = (block.columns == row.on(block.be, block.x.dtype) for row in values)
    return merged(block.be.xp.logical_or, equal)


def _look_like_codes(values: Floats) -> Mask:
    """Only runs of nines: 88 or 97 may well be some other error."""
    distinct, which = np.unique(values, return_inverse=True)
    leading = abs(distinct) / 10 ** np.floor(np.log10(abs(distinct)))
    found: Mask = (leading > _NINES) | (distinct == -9)
    found[found] = [is_customary(value) for value in distinct[found].tolist()]
    return found[which]
