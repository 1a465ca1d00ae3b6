"""A screening's scorers, as fields of the model file."""

import math
from typing import Any

from xbacon._backend import Host, host
from xbacon._engine._fields import read_shape, shape_fields
from xbacon._results._archive import Fields, Reader, require
from xbacon._screening._cells import Cells
from xbacon._screening._centering import Centering, Family, GroupScreenScorer
from xbacon._screening._curves import Curve, Curves
from xbacon._screening._rules import Rules
from xbacon._screening._scorer import ScreenScorer


def scorer_fields(scorer: ScreenScorer) -> Fields:
    """Those of one scorer."""
    cells, rules = scorer.cells, scorer.rules
    return shape_fields(cells.shape) | {
        "spreads": cells.spreads,
        "limits": cells.limits,
        "bounds": scorer.bounds,
        "curves": scorer.curves.table,
        "listed": host.array([len(rules.codes), len(rules.ordinary)]),
        "codes": rules.codes,
        "ordinary": rules.ordinary,
        "digits": host.array([rules.grains, rules.rounds, rules.batches]),
        "declared": rules.declared,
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
    curves = Curves([Curve(*column) for column in table.T.tolist()])
    return ScreenScorer(curves, Cells(shape, spreads, limits), bounds, _read_rules(read, p))


def _before_rules(read: Reader) -> bool:
    return int(read("version", "i", ())) < 3


def _read_rules(read: Reader, p: int) -> Rules:
    if _before_rules(read):
        return Rules.none(p)
    codes, ordinary = read("listed", "i", (2,)).tolist()
    grains, rounds, batches = digits = read("digits", "f", (3, p))
    require(not ((digits[:2] <= 0).any() or host.isinf(digits).any()))
    return Rules(
        codes=read("codes", "f", (codes, p)),
        ordinary=read("ordinary", "f", (ordinary, p)),
        grains=grains,
        rounds=rounds,
        batches=batches,
        declared=read("declared", "b", (p,)),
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
