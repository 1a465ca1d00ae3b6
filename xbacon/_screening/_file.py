"""A scorer as fields of the model file. docs/model-file.md lists them, under their stored names."""

import json
import math
from dataclasses import astuple
from dataclasses import fields as dataclass_fields
from typing import Any

import numpy as np

from xbacon._engine._fields import read_shape, shape_fields
from xbacon._results._archive import Fields, Reader, require
from xbacon._screening._baselines._groups import Groups
from xbacon._screening._baselines._neighbours import Neighbours
from xbacon._screening._baselines._seasons import Season
from xbacon._screening._baselines._table import Table
from xbacon._screening._baselines._trend import LocalTrend
from xbacon._screening._checks import CHECKS
from xbacon._screening._checks._codes import CODE_DISTANCE
from xbacon._screening._normal._residuals import Residuals
from xbacon._screening._normal._transform import Transform, Transforms
from xbacon._screening._protocols import Baseline, Check
from xbacon._screening._scorer import Normal, Scorer


def scorer_fields(scorer: Scorer) -> Fields:
    """Each check and each normal but the first has a prefix."""
    fields: Fields = {"checks": json.dumps([check.name for check in scorer.checks])}
    for check in scorer.checks:
        fields |= _with_prefix(f"{check.name}_", check.fields())
    for i, normal in enumerate(scorer.normals):
        fields |= _with_prefix("moves_" if normal.baseline.ordered else _prefix(i), _fields(normal))
    if isinstance(last := scorer.normals[-1].baseline, Neighbours):
        fields |= _neighbour_fields(last)
    clusters = [n.baseline for n in scorer.normals if isinstance(n.baseline, Groups)]
    return fields | _group_fields(clusters) if clusters else fields


def read_scorer(read: Reader, *, groups: int = 0, ordered: bool = False) -> Scorer:
    """That of a table, of so many `groups`, or of series."""
    p, version = len(read("center", "f", None)), int(read("version", "i", ()))
    clusters = _read_groups(read, groups, p, version) if groups else []
    baselines: dict[str, Baseline] = {_prefix(i): own for i, own in enumerate(clusters)}
    baselines = baselines or {"": Table()}
    baselines |= {"moves_": _read_neighbours(read, p, version)} if ordered else {}
    normals = [_read_normal(_prefixed(read, k), b, p, version) for k, b in baselines.items()]
    if version < 4:
        read = _as_version_4(read, p, version, clusters)
    kinds = {kind.name: kind for kind in CHECKS}
    names = json.loads(str(read("checks", "U", ())))
    checks: list[Check] = [kinds[k].from_fields(_prefixed(read, f"{k}_"), p) for k in names]
    return Scorer(tuple(checks), tuple(normals))


def _prefix(cluster: int) -> str:
    return f"family{cluster}_" if cluster else ""


def _with_prefix(prefix: str, fields: Fields) -> Fields:
    return {prefix + key: value for key, value in fields.items()}


def _prefixed(read: Reader, prefix: str) -> Reader:
    return lambda key, kind, shape: read(prefix + key, kind, shape)


def _fields(normal: Normal) -> Fields:
    residuals, circles = normal.residuals, normal.transforms.circles
    return shape_fields(residuals.shape) | {
        "spreads": residuals.spreads,
        "limits": residuals.limits,
        "bounds": normal.bounds,
        "curves": normal.transforms.table,
        "circles": np.full((3, len(residuals.spreads)), math.nan) if circles is None else circles,
    }


def _read_normal(read: Reader, baseline: Baseline, p: int, version: int) -> Normal:
    require(len((shape := read_shape(read)).center) == p)
    rows = {"spreads": (), "limits": (4,), "curves": (len(Transform._fields),), "bounds": (2,)}
    spreads, limits, table, bounds = (read(k, "f", (*n, p)).astype(float) for k, n in rows.items())
    t = Transform(*table)
    sizes = np.array(
        [spreads, *limits, t.power, t.floor, t.knee, t.top, abs(t.scale), abs(t.spread)]
    )
    require(((sizes > 0) & (sizes < math.inf)).all() and (bounds[0] <= bounds[1]).all())
    require(np.isfinite([t.origin, t.signed, t.level, t.spike_z, t.spike_width]).all())
    circles = np.full((3, p), math.nan) if version < 3 else read("circles", "f", (3, p))
    require(not (circles[0] <= 0).any())
    each = [Transform(*own) for own in table.T.tolist()]
    transforms = Transforms(each, None if np.isnan(circles).all() else circles)
    return Normal(baseline, transforms, Residuals(shape, spreads, limits), bounds)


def _group_fields(clusters: list[Groups]) -> Fields:
    """Each group's row of the centres, scales and zeros is that of its own cluster."""
    labels = np.argmax([own.members[:-1] for own in clusters], axis=0)
    fields = {"kinship": labels, "spikes": np.array([own.point_masses for own in clusters])}
    for name in ("centers", "scales", "zeros"):
        tables = np.array([getattr(own, name) for own in clusters])
        fields[name] = tables[labels, np.arange(len(labels))]
    return fields


def _read_groups(read: Reader, count: int, p: int, version: int) -> list[Groups]:
    labels = np.zeros(count, int) if version < 3 else read("kinship", "i", (count,))
    centers, scales = (read(key, "f", (count, p)) for key in ("centers", "scales"))
    require(labels.min() >= 0 and np.isfinite([centers, scales]).all() and scales.all())
    if version < 3:
        common = read("common", "f", (2, p))
        zeros, masses = np.tile(common[0] == 0, (count, 1)), common[1:]
    else:
        zeros, masses = read("zeros", "b", (count, p)), read("spikes", "f", (labels.max() + 1, p))
    return [
        Groups(np.append(labels, 0) == i, own, zeros, centers, scales)
        for i, own in enumerate(masses)
    ]


def _neighbour_fields(own: Neighbours) -> Fields:
    shapes = np.array([season.offsets.shape[:2] for season in own.seasons], int).reshape(-1, 2)
    return {f"season{i}": season.offsets for i, season in enumerate(own.seasons)} | {
        "seasons": len(shapes),
        "season_shapes": shapes,
        "course": np.array(astuple(own.trend)),
        "paired": own.paired,
        "clock": np.array([own.origin, own.step]),
    }


def _read_neighbours(read: Reader, p: int, version: int) -> Neighbours:
    origin, step = read("clock", "f", (2,)).tolist()
    shapes = read("season_shapes", "i", (int(read("seasons", "i", ())), 2)).tolist()
    seasons = tuple(Season(s[1], read(f"season{i}", "f", (*s, p))) for i, s in enumerate(shapes))
    trend = LocalTrend(*(table := read("course", "f", (len(dataclass_fields(LocalTrend)), p))))
    require(math.isfinite(origin) and 0 < step < math.inf and all(map(min, shapes)))
    require(np.isfinite(table[:-1]).all() and (trend.units > 0).all())
    return Neighbours(trend, seasons, origin, step, version > 3 and bool(read("paired", "b", ())))


def _as_version_4(read: Reader, p: int, version: int, clusters: list[Groups]) -> Reader:
    """The checks of an older file. Version 2 had none, and version 3 kept them all together."""
    codes, ordinary, count = (0, 0, 0) if version < 3 else read("listed", "i", (3,)).tolist()
    digits = np.full((3, p), math.nan) if version < 3 else read("digits", "f", (3, p))
    zeros = clusters[0].zeros if clusters else np.zeros((0, p), bool)
    rounds = ["rounding"] * (not np.isnan(digits[:2]).all())
    names = [
        "extremes",
        "codes",
        "batches",
        *rounds,
        "slips",
        "swaps",
        *["identities"] * bool(count),
    ]
    fields = {
        "checks": json.dumps(names),
        "codes_rows": np.array([codes, ordinary, len(zeros)]),
        "codes_own_zeros": zeros,
        "batches_factors": digits[2],
        "codes_distances": np.full(p, CODE_DISTANCE),
        "rounding_units": digits[:2],
        "rounding_strict": np.zeros(p, bool),
        "swaps_count": 0,
        "swaps_pairs": np.zeros((0, 2), int),
        "codes_empty": np.zeros(p, bool),
        "codes_doubted": np.zeros(p, bool),
        "identities_count": count,
    }

    def read_old(key: str, kind: str, shape: Any) -> Any:
        if key in fields:
            return fields[key]
        old = "identities" if key == "identities_table" else key.removeprefix("codes_")
        return (
            np.zeros(shape, bool if kind == "b" else float)
            if version < 3
            else read(old, kind, shape)
        )

    return read_old
