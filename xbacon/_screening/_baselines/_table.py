"""The plainest baseline: a cell is compared with the whole of its column."""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from xbacon._backend import NUMPY, Array, Floats
from xbacon._progress import Round
from xbacon._screening._normal._choose import choose_treatments, profiles
from xbacon._screening._normal._circles import on_lines
from xbacon._screening._normal._fit import Fitted, described, fit_normal
from xbacon._screening._normal._gross import without_gross
from xbacon._screening._normal._transform import Transforms
from xbacon._screening._protocols import Baseline, Block, Check, Located
from xbacon._screening._sample import Declared, Sample


class Table(Baseline):
    """The transforms centre and scale each column already."""

    def locate(self, block: Block, transforms: Transforms, unfit: Array | None) -> Located:
        return Located(transforms.of_rows(block.be, block.x))


def without_gross_outliers(sample: Sample, circles: Floats | None) -> tuple[Sample, Floats]:
    """The sample with gaps for them, and its values with any circular columns on a line."""
    line = on_lines(sample.x, circles)
    line = without_gross(line, sample.counts if line is sample.x else None)
    return replace(sample, x=np.where(np.isnan(line), math.nan, sample.x)), line


def fit_table(
    sample: Sample, declared: Declared, checks: Sequence[Check], report: Callable[[Round], object]
) -> Fitted:
    """Transforms, covariance and limits."""
    circles, rounds = sample.circles, list[Round]()
    sample, line = without_gross_outliers(sample, circles)
    shapes = profiles(line, sample.weights)
    treatments = choose_treatments(shapes, declared.powers, sample.reach, sample.eps)
    transforms = Transforms([treatment.transform for treatment in treatments], circles)

    def record(step: Round) -> None:
        rounds.append(step)
        report(step)

    z, ridge = transforms.of_rows(NUMPY, sample.x.T), np.array([t.ridge for t in treatments])
    normal, on_rows = fit_normal(sample, z, ridge, Table(), transforms, checks, record)
    kinds, on_columns = described(treatments, declared)
    return Fitted([normal], kinds, on_rows + on_columns, len(rounds))
