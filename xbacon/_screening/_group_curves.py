"""The curves of a screening by groups, under which the residuals are most nearly normal."""

import math

from xbacon._backend import NUMPY, Host, host
from xbacon._screening._curves import Curve, Curves
from xbacon._screening._sample import Sample
from xbacon._screening._treatments import (
    CENTRE,
    Powers,
    Profile,
    Treatment,
    best_power,
    choose_treatments,
    grid_of,
    profiles,
    treatment,
)

_CONSTANT = 0.01  # the spread in z of a column that is constant within the groups


def group_treatments(
    sample: Sample, groups: Host, taught: Host, medians: Host, members: Host, powers: Powers
) -> tuple[list[Treatment], Host, Host]:
    """Each column's treatment, the spread of its residuals, and its two common values.

    The residuals are those of the `taught` rows, from the `medians` of their `groups`.
    """
    shapes = profiles(sample.x, sample.weights)
    options = [
        [
            t._replace(curve=_reaching(t.curve, own))
            for t, own in zip(
                choose_treatments(shapes, chosen, sample.reach, sample.eps),
                medians[members].T,
                strict=True,
            )
        ]
        for chosen in _each_power(powers)
    ]
    common = host.array(
        [[shape.commonest[0] for shape in shapes], [t.curve.spike for t in options[0]]]
    )
    x = host.where((sample.x == common[:, :, None]).any(axis=0) | ~taught, math.nan, sample.x)

    def residual_grids(curves: Curves) -> list[Host]:
        residuals = curves.of_rows(NUMPY, x.T) - curves.of_rows(NUMPY, medians)[:, groups]
        return [grid_of(column, sample.weights) for column in residuals]

    tried = host.nan_to_num([residual_grids(Curves([t.curve for t in each])) for each in options])
    treatments, units = [], host.ones(len(shapes))
    for j, shape in enumerate(shapes):
        best = best_power(
            tried[:, j, CENTRE], [each[j].curve.power for each in options], shape.size
        )
        chosen, grid = options[best][j], tried[best, j]
        if chosen.ridge < 1:  # a code keeps the step between its values for its unit
            units[j], ridge = residual_unit(grid, shape.size)
            chosen = chosen._replace(ridge=max(chosen.ridge, ridge))
        treatments.append(chosen._replace(split=None))  # the groups may well be the two
    return treatments, units, common


def residual_unit(grid: Host, size: int) -> tuple[float, float]:
    """The spread of residuals with this grid, and the ridge that they need."""
    bulk = grid if host.count_nonzero(grid) > 2 else 0 * grid
    found = treatment(Profile(grid, bulk, (math.nan, math.nan), size), None, _CONSTANT, 0.0)
    return 1 / found.curve.scale, found.ridge


def _each_power(powers: Powers) -> list[Powers]:
    """The first choice of each column, then the second, and so on."""
    most = max(len(own or [1]) for own in powers)
    return [[own and [own[min(i, len(own) - 1)]] for own in powers] for i in range(most)]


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
