"""A screening's scorers, as fields of the model file."""

import math
from dataclasses import astuple
from dataclasses import fields as dataclass_fields
from typing import Any

from xbacon._backend import Host, host
from xbacon._engine._fields import read_shape, shape_fields
from xbacon._results._archive import Fields, Reader, require
from xbacon._screening._cells import Cells
from xbacon._screening._centering import Centering, Family, GroupScreenScorer
from xbacon._screening._curves import Curve, Curves
from xbacon._screening._identities import identities_of, identity_table
from xbacon._screening._neighbours import Course
from xbacon._screening._rules import Rules
from xbacon._screening._scorer import ScreenScorer
from xbacon._screening._seasons import Season
from xbacon._screening._series import Neighbourhood, SeriesScorer


def scorer_fields(scorer: ScreenScorer) -> Fields:
    """Those of one scorer."""
    cells, rules, circles = scorer.cells, scorer.rules, scorer.curves.circles
    return shape_fields(cells.shape) | {
        "spreads": cells.spreads,
        "limits": cells.limits,
        "bounds": scorer.bounds,
        "curves": scorer.curves.table,
        "listed": host.array([len(rules.codes), len(rules.ordinary), len(rules.identities)]),
        "codes": rules.codes,
        "ordinary": rules.ordinary,
        "digits": host.array([rules.grains, rules.rounds, rules.batches]),
        "declared": rules.declared,
        "identities": identity_table(rules.identities, len(cells.spreads)),
        "circles": host.full((3, len(cells.spreads)), math.nan) if circles is None else circles,
    }


def read_scorer(read: Reader) -> ScreenScorer:
    """The scorer that `scorer_fields` stored."""
    shape = read_shape(read)
    p = len(shape.center)
    rows = {"spreads": (), "limits": (4,), "curves": (len(Curve._fields),), "bounds": (2,)}
    spreads, limits, table, bounds = (read(k, "f", (*n, p)).astype(float) for k, n in rows.items())
    c = Curve(*table)
    sizes = host.array(
        [spreads, *limits, c.power, c.floor, c.knee, c.top, abs(c.scale), abs(c.spread)]
    )
    require(((sizes > 0) & (sizes < math.inf)).all() and (bounds[0] <= bounds[1]).all())
    require(host.isfinite([c.origin, c.signed, c.level, c.spike_z, c.spike_width]).all())
    circles = host.full((3, p), math.nan) if _before_rules(read) else read("circles", "f", (3, p))
    require(not (circles[0] <= 0).any())
    curves = Curves(
        [Curve(*own) for own in table.T.tolist()], None if host.isnan(circles).all() else circles
    )
    return ScreenScorer(curves, Cells(shape, spreads, limits), bounds, _read_rules(read, p))


def _before_rules(read: Reader) -> bool:
    return int(read("version", "i", ())) < 3


def _read_rules(read: Reader, p: int) -> Rules:
    if _before_rules(read):
        return Rules.none(p)
    codes, ordinary, count = read("listed", "i", (3,)).tolist()
    identities = read("identities", "f", (count, 4 + 2 * p))
    require(host.isfinite(identities).all() and identities[:, 4 : 4 + p].any(axis=1).all())
    grains, rounds, batches = digits = read("digits", "f", (3, p))
    require(not ((digits[:2] <= 0).any() or host.isinf(digits).any()))
    return Rules(
        codes=read("codes", "f", (codes, p)),
        ordinary=read("ordinary", "f", (ordinary, p)),
        grains=grains,
        rounds=rounds,
        batches=batches,
        declared=read("declared", "b", (p,)),
        identities=identities_of(identities),
    )


def prefixed(read: Reader, prefix: str) -> Reader:
    """Reads the fields of one of several scorers in a file."""

    def read_own(key: str, kind: str, shape: Any) -> Host:
        return read(key if key == "version" else prefix + key, kind, shape)

    return read_own


def _prefix(family: int) -> str:
    return f"family{family}_" if family else ""


def group_fields(scorer: GroupScreenScorer) -> Fields:
    """Each group's row of the centres, spreads and zeros is that of its own family."""
    centerings = [family.centering for family in scorer.families]
    fields = {"kinship": scorer.kinship, "spikes": host.array([own.spikes for own in centerings])}
    for key, name in (("centers", "centers"), ("scales", "spreads"), ("zeros", "zeros")):
        tables = host.array([getattr(own, name) for own in centerings])
        fields[key] = tables[scorer.kinship, host.arange(len(scorer.kinship))]
    for i, family in enumerate(scorer.families):
        fields |= {_prefix(i) + key: value for key, value in scorer_fields(family.pooled).items()}
    return fields


def read_group_scorer(read: Reader, count: int) -> GroupScreenScorer:
    """The scorer of so many groups that `group_fields` stored."""
    kinship = host.zeros(count, int) if _before_rules(read) else read("kinship", "i", (count,))
    require(kinship.min() >= 0)
    pooled = [read_scorer(prefixed(read, _prefix(i))) for i in range(kinship.max() + 1)]
    p = len(pooled[0].curves.each)
    require(all(len(own.curves.each) == p for own in pooled))
    centers, scales = (read(key, "f", (count, p)) for key in ("centers", "scales"))
    require(host.isfinite([centers, scales]).all() and scales.all())
    if _before_rules(read):
        common = read("common", "f", (2, p))
        zeros, spikes = host.tile(common[0] == 0, (count, 1)), common[1:]
    else:
        zeros, spikes = read("zeros", "b", (count, p)), read("spikes", "f", (len(pooled), p))
    families = [
        Family(Centering(own.curves, spike, zeros, centers, scales), own)
        for own, spike in zip(pooled, spikes, strict=True)
    ]
    return GroupScreenScorer(families, kinship)


def series_fields(scorer: SeriesScorer) -> Fields:
    """The scorer of the values has the plain names, and that of their residuals a prefix."""
    own = scorer.neighbourhood
    fields = {f"moves_{key}": value for key, value in scorer_fields(scorer.moves).items()}
    fields |= {f"season{i}": season.offsets for i, season in enumerate(own.seasons)}
    shapes = host.array([season.offsets.shape[:2] for season in own.seasons], int).reshape(-1, 2)
    fields |= {
        "seasons": len(shapes),
        "season_shapes": shapes,
        "course": host.array(astuple(own.course)),
    }
    return scorer_fields(scorer.rows) | fields | {"clock": host.array([own.origin, own.step])}


def read_series_scorer(read: Reader) -> SeriesScorer:
    """The scorer that `series_fields` stored."""
    rows, moves = read_scorer(read), read_scorer(prefixed(read, "moves_"))
    p, (origin, step) = len(rows.curves.each), read("clock", "f", (2,)).tolist()
    shapes = read("season_shapes", "i", (int(read("seasons", "i", ())), 2)).tolist()
    seasons = tuple(Season(s[1], read(f"season{i}", "f", (*s, p))) for i, s in enumerate(shapes))
    table = read("course", "f", (len(dataclass_fields(Course)), p))
    course = Course(*table)
    require(len(moves.curves.each) == p and math.isfinite(origin) and 0 < step < math.inf)
    require(host.isfinite(table[:-1]).all() and (course.units > 0).all() and all(map(min, shapes)))
    return SeriesScorer(rows, moves, Neighbourhood(moves.curves, course, seasons, origin, step))
