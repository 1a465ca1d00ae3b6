"""Some temperatures on another scale: a second mode that the conversion lays over the first."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from xbacon._backend import Floats, Ints, Mask
from xbacon._results._archive import Fields, Reader, require
from xbacon._screening._checks._rounding import on_unit, rounding_units
from xbacon._screening._protocols import Check, Remark
from xbacon._screening._review._case import Case, Proposal, figure
from xbacon._screening._robust import ValueCounts, location_and_scale
from xbacon._screening._sample import Declared, Sample
from xbacon._screening._tuning import CONTINUUM

# The wrong scale, the column's own, and a and b such that wrong = a·own + b.
_SCALES = (
    ("Fahrenheit", "Celsius", 1.8, 32.0),
    ("kelvin", "Celsius", 1.0, 273.15),
    ("Celsius", "Fahrenheit", 1 / 1.8, -32 / 1.8),
    ("Celsius", "kelvin", 1.0, -273.15),
)
_WEATHER = -40, 45  # degrees Celsius, between which the centre of a column must lie
_FEWEST, _MOST = 5, 0.4  # the cells on the other scale, and their share
_APART = 8.0  # spreads between the two modes
_ERRORS = 4.0  # standard errors, within which the converted mode must equal the first
_PRECISE = 0.05  # of the distance between the modes: a greater error would fit by chance


@dataclass(frozen=True, eq=False)
class Temperatures(Check):
    """It flags nothing. It mends the sample, so that the limits flag those cells."""

    name, turn = "temperatures", 1
    scales: Ints
    """For each column, its place in the list of conversions, or −1."""
    remarks: Sequence[Remark] = ()

    @classmethod
    def learn(cls, sample: Sample, declared: Declared) -> tuple[Self | None, Sample]:
        scales, remarks = np.full(len(sample.x), -1), []
        for j, counts in enumerate(sample.counts):
            for i, (wrong, own, a, b) in enumerate(_SCALES if _may_be_mixed(counts) else ()):
                if (members := _on_other_scale(sample.x[j], counts, own, a, b)) is not None:
                    rows = sample.rows(int(members.sum()))
                    remarks.append(Remark(j, f"is in {wrong}, and not {own}, in {rows}", "batch"))
                    scales[j], sample = (
                        i,
                        sample.with_cells(j, members, (sample.x[j, members] - b) / a),
                    )
                    break
        return cls(scales, remarks) if remarks else None, sample

    def fields(self) -> Fields:
        return {"scales": self.scales}

    @classmethod
    def from_fields(cls, read: Reader, p: int) -> Self:
        require(((scales := read("scales", "i", (p,))) < len(_SCALES)).all())
        return cls(scales)

    def in_runs(self) -> Mask:
        return self.scales >= 0

    def propose(self, case: Case) -> Iterator[Proposal]:
        for j in np.flatnonzero(self.scales >= 0).tolist():
            wrong, own, a, b = _SCALES[self.scales[j]]
            rows = np.flatnonzero(case.named[:, j] & ~case.declared[:, j])
            values = on_unit((case.x[rows, j] - b) / a, rounding_units(case.checks, case.p)[[j]])
            reasons = [
                f"in {wrong}, as others in its column are: {figure(v)} in {own}" for v in values
            ]
            proposal = Proposal(
                rows,
                0 * rows + j,
                "unit",
                values,
                exact=True,
                proven=True,
                reasons=np.array(reasons, object),
            )
            yield proposal.where(case.passes(rows, 0 * rows + j, values))


def _may_be_mixed(counts: ValueCounts) -> bool:
    """Whether its ends are at least as far apart as the scales are at 0 °C."""
    return len(counts.values) >= 2 * CONTINUUM and 32 <= counts.values[-1] - counts.values[0] < 1000


def _on_other_scale(x: Floats, counts: ValueCounts, own: str, a: float, b: float) -> Mask | None:
    low, middle, high = counts.quantiles([0.4, 0.5, 0.6]).tolist()
    celsius = middle if own == "Celsius" else a * middle + b
    image = a * middle + b
    # Between its 40% and 60% points a normal column has half a spread.
    if not _WEATHER[0] < celsius < _WEATHER[1] or abs(image - middle) < _APART * (high - low):
        return None
    members = abs(x - image) < abs(image - middle) / 2
    if not _FEWEST <= (count := int(members.sum())) <= _MOST * counts.size:
        return None
    centre, spread = location_and_scale(x[~members & (x == x)])
    other, other_spread = location_and_scale((x[members] - b) / a)
    error, gap = _ERRORS * spread / math.sqrt(count), abs(image - middle)
    alike = abs(other - centre) < error and other_spread > 0 and abs(other_spread - spread) < error
    return members if alike and gap > _APART * spread and error < _PRECISE * gap else None
