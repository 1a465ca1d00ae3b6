"""The steps of a screening, from checked rows to a scorer."""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

from xbacon._backend import Array, Host, host
from xbacon._engine._messages import require_rows
from xbacon._progress import Round
from xbacon._rows import Rows
from xbacon._screening._cells import LIMIT, farthest
from xbacon._screening._cloud import fit_cloud
from xbacon._screening._curves import Curve, Curves
from xbacon._screening._limits import calibrated_cells
from xbacon._screening._sample import gathered_rows, learning_rows
from xbacon._screening._scorer import ScreenScorer
from xbacon._screening._treatments import RIDGE, Profile, Treatment, profiles, treatment

Powers = Sequence[Sequence[float] | None]
"""For each column, the powers to choose from, or None for a straight line."""

_FEWEST, _FEWEST_SAMPLED = 3, 20  # values that a column needs, in a table and in a sample of one


class Learnt(NamedTuple):
    """A screening, before any row is scored."""

    scorer: ScreenScorer
    treatments: list[Treatment]
    size: int
    """The number of rows that it was learnt from."""


def learn(rows: Rows, powers: Powers, report: Callable[[Round], object]) -> Learnt:
    """Choose the curves, fit the cloud, and set the limits."""
    require_rows(rows, rows.p + 2, f"Screening {rows.p} column{'s' * (rows.p > 1)}")
    sample, reach = learning_rows(rows)
    with sample:
        treatments = choose_treatments(profiles(sample), powers, reach, rows)
        curves = Curves([t.curve for t in treatments])
        z = sample.apply(lambda be, x: curves.of_rows(be, x).T, width=rows.p)
        scorer = fit_scorer(sample, z, curves, host.array([t.ridge for t in treatments]), report)
    return Learnt(scorer, treatments, sample.n)


def choose_treatments(
    shapes: list[Profile], powers: Powers, reach: Host | None, rows: Rows
) -> list[Treatment]:
    """One for each column, from its profile in a sample of these rows."""
    fewest = _FEWEST if reach is None else _FEWEST_SAMPLED
    eps = rows.eps if rows.layout.bits == 32 else 0.0
    unjudged = Treatment(
        Curve(0.0, 1e-37), 1.0, "too few values", "has too few values to judge, and is passed over"
    )
    return [
        treatment(profile, powers[j], 0.0 if reach is None else reach[j], eps)
        if profile.size >= fewest
        else unjudged
        for j, profile in enumerate(shapes)
    ]


def fit_scorer(
    sample: Rows, z: Array, curves: Curves, ridge: Host, report: Callable[[Round], object]
) -> ScreenScorer:
    """From the sample's rows and their z."""
    be, xp = sample.be, sample.be.xp
    far = farthest(be, z.dtype) ** 0.5
    z = xp.where(z > far, far, xp.where(z < -far, -far, z))
    with gathered_rows(z, sample.weights) as rows:
        shape, subset = fit_cloud(rows, ridge, report)
        # Taken alone, a column keeps only as much of its ridge as stops it from collapsing.
        spreads = host.sqrt(host.maximum(shape.spread**2 - host.maximum(ridge - 1, 0), RIDGE))
        cells = calibrated_cells(rows, shape, spreads, subset)
        good = rows.apply(lambda be, z: cells.distances(be, be.transposed(z))) < LIMIT
    seen = good[:, None] & ~xp.isnan(sample.x)
    ends = [
        f(xp.where(seen, sample.x, fill), axis=0)
        for f, fill in ((xp.min, math.inf), (xp.max, -math.inf))
    ]
    low, high = host.array(be.fetch(ends), float)
    bounds = host.where(low <= high, [low, high], [[-math.inf], [math.inf]])
    return ScreenScorer(curves, cells, bounds)
