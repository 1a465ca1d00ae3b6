"""The parts that all models share, as fields of the model file."""

import json

from xbacon._backend import host
from xbacon._engine._shape import Shape
from xbacon._results._archive import Fields, Reader, require


def shape_fields(shape: Shape) -> Fields:
    """The centre, the root and the dependent columns."""
    root = host.ascontiguousarray(shape.root)
    return {"center": shape.center, "root": root, "dependent": shape.dependent}


def read_shape(read: Reader) -> Shape:
    """The shape that `shape_fields` stored."""
    center = read("center", "f", None).astype(float)
    p = len(center)
    root = read("root", "f", (p, p)).astype(float)
    shape = Shape(center, root, read("dependent", "b", (p,)).astype(bool))
    require(all(host.isfinite(a).all() for a in (center, root, shape.whitening)))
    require((root.diagonal() > 0).all() and not host.tril(root, -1).any())
    return shape


def read_names(read: Reader, key: str, count: int) -> tuple[str, ...] | None:
    """So many names, or None, from a field of JSON."""
    names = json.loads(str(read(key, "U", ())))
    if names is None:
        return None
    require(isinstance(names, list) and [type(name) for name in names] == [str] * count)
    return tuple(names)
