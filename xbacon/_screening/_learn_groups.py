"""The steps of a screening by groups."""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import NamedTuple

from xbacon._backend import NUMPY, Array, Host, host
from xbacon._engine._messages import require_rows
from xbacon._groups._strata import Strata
from xbacon._progress import Round
from xbacon._rows import Column, Rows
from xbacon._screening._centering import (
    Centering,
    GroupScreenScorer,
    Spikes,
    corrections,
    first_moments,
    informative,
    per_group,
    spread_factors,
)
from xbacon._screening._curves import Curve, Curves
from xbacon._screening._learn import Powers, choose_treatments, fit_scorer
from xbacon._screening._sample import gathered_rows, learning_rows
from xbacon._screening._treatments import (
    CENTRE,
    Profile,
    Treatment,
    best_power,
    grids,
    profiles,
    treatment,
)

_TEACHING = 5  # rows of a group; in a smaller one, the residuals are far smaller than the errors
_CONSTANT = 0.01  # the spread in z of a column that is constant within the groups


class LearntGroups(NamedTuple):
    """A screening by groups, before any row is scored."""

    scorer: GroupScreenScorer
    treatments: list[Treatment]
    rounds: int


def learn_groups(
    strata: Strata, codes: Column, powers: Powers, report: Callable[[int], None]
) -> LearntGroups:
    """`codes` are the rows' groups, stored like the rows."""
    rows, p = strata.rows, strata.rows.p
    require_rows(rows, p + 2, f"Screening {p} column{'s' * (p > 1)}")
    both, reach = learning_rows(rows.with_response(codes))
    be, xp = both.be, both.be.xp
    with gathered_rows(both.x[:, :p], both.weights) as sample:
        groups, shapes = be.cast(both.x[:, p], xp.int32), profiles(sample)
        options = [choose_treatments(shapes, chosen, reach, rows) for chosen in _each_power(powers)]
        first = Curves([t.curve for t in options[0]])
        zeros = host.array([shape.commonest[0] for shape in shapes])
        spikes = Spikes(
            host.array([zeros, [c.spike for c in first.each]]),
            host.array([c.spike_width for c in first.each]),
        )
        medians = per_group(
            strata, lambda stack: stack.quantiles(informative(stack, spikes), [0.5])
        )[0]
        medians = host.where(
            host.isnan(medians), [shape.bulk[len(shape.bulk) // 2] for shape in shapes], medians
        )

        teaching = strata.usable_sizes >= _TEACHING
        if strata.usable_sizes[teaching].sum() < min(rows.n / 2, 50 * p):
            teaching = strata.usable_sizes >= min(2, strata.usable_sizes.max())
        taught = be.take(be.from_host(teaching, xp.bool), groups)
        residuals = partial(_residual_grids, sample, groups, taught, spikes, medians)
        treatments, units = _within_groups(options, residuals, shapes, medians)

        curves = Curves([t.curve for t in treatments])
        centers = host.nan_to_num(curves(NUMPY, medians.T.copy()).T)
        means, spreads, counts = per_group(
            strata,
            partial(first_moments, curves=curves, spikes=spikes, medians=centers, units=units),
        )
        ridge = host.array([t.ridge for t in treatments])
        factors = spread_factors(spreads * (ridge < 1), counts)
        # A new row is farther from a centre that few rows gave.
        factors *= host.sqrt(1 + 1 / host.maximum(strata.usable_sizes, 1))[:, None]

        kept = be.positions(taught)
        x, groups = be.take(sample.x, kept), be.take(groups, kept)
        history: list[Round] = []
        with gathered_rows(
            x, None if sample.weights is None else be.take(sample.weights, kept)
        ) as few:

            def fitted(centers: Host) -> GroupScreenScorer:
                history.clear()
                centering = Centering(curves, spikes, centers, units * factors)
                pooled = fit_scorer(few, centering(be, x, groups).T, curves, ridge, history.append)
                bounds = host.array(
                    [
                        host.fmin(pooled.bounds[0], medians.min(axis=0)),
                        host.fmax(pooled.bounds[1], medians.max(axis=0)),
                    ]
                )
                return GroupScreenScorer(centering, replace(pooled, bounds=bounds))

            scorer = fitted(centers + means)
            shifts = per_group(strata, partial(corrections, scorer=scorer), report)[0]
            scorer = fitted(centers + means + shifts * units * factors)
    return LearntGroups(scorer, treatments, len(history))


def _each_power(powers: Powers) -> list[Powers]:
    """The first choice of each column, then the second, and so on."""
    most = max(len(own or [1]) for own in powers)
    return [[own and [own[min(i, len(own) - 1)]] for own in powers] for i in range(most)]


def _residual_grids(
    sample: Rows, groups: Array, taught: Array, spikes: Spikes, medians: Host, curves: Curves
) -> Host:
    be, x = sample.be, sample.be.transposed(sample.x)
    centers = be.take(be.from_host(curves(NUMPY, medians.T.copy()).T, x.dtype), groups)
    r = be.xp.where(spikes(be, x) | ~taught, math.nan, curves(be, x) - centers.T)
    return grids(sample.but(x=r.T, gaps=True))


def _within_groups(
    options: list[list[Treatment]],
    residuals: Callable[[Curves], Host],
    shapes: list[Profile],
    medians: Host,
) -> tuple[list[Treatment], Host]:
    """For each column, the curve that makes the residuals most nearly normal, and their spread."""
    options = [
        [t._replace(curve=_reaching(t.curve, own)) for t, own in zip(each, medians.T, strict=True)]
        for each in options
    ]
    tried = host.nan_to_num([residuals(Curves([t.curve for t in each])) for each in options])
    treatments, units = [], host.ones(len(shapes))
    for j, shape in enumerate(shapes):
        best = best_power(
            tried[:, j, CENTRE], [each[j].curve.power for each in options], shape.size
        )
        chosen, grid = options[best][j], tried[best, j]
        if chosen.ridge < 1:  # a code keeps the step between its values for its unit
            within = treatment(
                Profile(
                    grid,
                    grid if host.count_nonzero(grid) > 2 else 0 * grid,
                    (math.nan, math.nan),
                    shape.size,
                ),
                None,
                _CONSTANT,
                0.0,
            )
            units[j], chosen = (
                1 / within.curve.scale,
                chosen._replace(ridge=max(chosen.ridge, within.ridge)),
            )
        treatments.append(chosen._replace(doubt=chosen.doubt * ("two groups" not in chosen.doubt)))
    return treatments, units


def _reaching(curve: Curve, medians: Host) -> Curve:
    """The curve, bent alike around every group's centre."""
    if curve.straight:
        return curve
    sizes = abs(medians * curve.scale) + curve.signed
    knee = (
        curve.knee if curve.signed else min(curve.knee, sizes[sizes > 0].min(initial=math.inf) / 3)
    )
    return curve._replace(
        floor=curve.floor * knee / curve.knee, knee=knee, top=max(curve.top, 3 * sizes.max())
    )
