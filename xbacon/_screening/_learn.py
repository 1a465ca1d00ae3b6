"""The steps of a screening, from checked rows to a scorer. docs/methods.md numbers them alike."""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

from xbacon._backend import NUMPY, Host, host
from xbacon._progress import Round
from xbacon._screening._batches import Batch
from xbacon._screening._cells import LIMIT
from xbacon._screening._circles import find_circles, opened
from xbacon._screening._cloud import fit_cloud
from xbacon._screening._curves import Curves
from xbacon._screening._limits import calibrated_cells, gross_cells
from xbacon._screening._population import Population, second_population
from xbacon._screening._repeats import Declared, Repeats, find_codes, learn_rules
from xbacon._screening._rules import Rules
from xbacon._screening._sample import Sample
from xbacon._screening._scorer import ScreenScorer
from xbacon._screening._strays import without_strays
from xbacon._screening._treatments import Powers, Treatment, choose_treatments, profiles

_FAR = 1e70  # a z whose square and products stay in range


class Choices(NamedTuple):
    """What the user has said of each column."""

    powers: Powers
    codes: Declared
    periods: Sequence[float | None]


class Findings(NamedTuple):
    """What the user is told about the columns."""

    treatments: list[Treatment]
    repeats: list[Repeats]
    batches: list[Batch]
    population: Population | None = None


def learn(
    sample: Sample, asked: Choices, report: Callable[[Round], object]
) -> tuple[ScreenScorer, Findings]:
    """Each step takes errors out of the sample, so that the next does not learn them."""
    x = sample.x.copy()

    # 2. Codes.
    repeats, tallies = find_codes(x, asked.codes)

    # 3. Batches, the grain and the identities.
    circles = find_circles(x, asked.periods)
    rules, batches = learn_rules(x, repeats, tallies, circles)

    # 4. Curves, which no stray value bends.
    line = x if circles is None else opened(host, x, *circles[:, :, None])
    line = without_strays(line, None if batches or line is not x else tallies)
    x[host.isnan(line)] = math.nan
    shapes = profiles(line, sample.weights)
    treatments = choose_treatments(shapes, asked.powers, sample.reach, sample.eps)
    curves = Curves([treatment.curve for treatment in treatments], circles)

    # 5. The cloud. 6. Limits.
    z, ridge = curves.of_rows(NUMPY, x.T), host.array([t.ridge for t in treatments])
    scorer, population = fit_scorer(sample._replace(x=x), z, curves, ridge, rules, report)
    return scorer, Findings(treatments, repeats, batches, population)


def fit_scorer(
    sample: Sample,
    z: Host,
    curves: Curves,
    ridge: Host,
    rules: Rules,
    report: Callable[[Round], object],
) -> tuple[ScreenScorer, Population | None]:
    """Steps 5 and 6, from the sample and its z."""
    z = z.clip(-_FAR, _FAR)
    alone = z / host.sqrt(1 + ridge * (ridge > 1))[:, None]
    if (suspicion := rules.suspicion(NUMPY, sample.x)) is not None:
        z[(suspicion > 1) & (suspicion * abs(alone) > LIMIT)] = math.nan
    gross = gross_cells(alone)
    cloud = fit_cloud(host.where(gross, math.nan, z), sample.weights, ridge, report)
    if population := second_population(z, ~cloud.members | gross.any(axis=0)):
        if gross[own := host.ix_(population.columns, population.members)].any():
            gross[own] = False
            cloud = fit_cloud(host.where(gross, math.nan, z), sample.weights, ridge, report)
        cloud.admit(population.members)
    cells, good = calibrated_cells(cloud, z, gross)
    # An identity checks its columns exactly, and vouches for them in the rows where it holds.
    if columns := [j for own in rules.identities for j in own.columns]:
        checked = host.isin(host.arange(len(z)), columns)
        cells = cells.widened(1 + checked, 1 + checked)
    bounds = _bounds(sample.x, good & ~host.isnan(z))
    if curves.circles is not None:
        bounds[:, ~host.isnan(curves.circles[0])] = [[-math.inf], [math.inf]]
    return ScreenScorer(curves, cells, bounds, rules), population


def _bounds(x: Host, good: Host) -> Host:
    """What an expected value cannot pass: an end of the good values, if it is a wall.

    It is one if many rows sit at it, as at the top of a scale, or if 0 lies behind it.
    """
    values = host.where(good, host.array([-x, x]), -math.inf)
    end = values.max(axis=2)
    crowded = (values == end[..., None]).sum(axis=2) >= host.maximum(3, 0.005 * good.sum(axis=1))
    behind = host.where(end <= 0, end / 2, math.inf)
    return [[-1], [1]] * host.where(end > -math.inf, host.where(crowded, end, behind), math.inf)
