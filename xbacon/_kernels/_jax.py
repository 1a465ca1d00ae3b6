"""JAX's meshes. With explicit axes, every slice and gather would have to state its sharding.

So the work is done on the same devices with automatic axes, and the results go back.
"""

import sys
from contextlib import AbstractContextManager, nullcontext
from typing import Any

from xbacon._kernels import Array


def is_traced(array: Array) -> bool:
    """Whether a JAX array stands for values to come, as under `jax.jit`."""
    return isinstance(array, sys.modules["jax"].core.Tracer)


def axis_types(array: object) -> Any:
    """Those of a JAX array's mesh, if any is explicit."""
    jax: Any = sys.modules.get("jax")
    if jax is None or not isinstance(array, jax.Array) or is_traced(array):
        return None
    mesh: Any = getattr(array.sharding, "mesh", None)
    return mesh.axis_types if getattr(mesh, "explicit_axes", None) else None


def with_axis_types(array: Array, types: Any) -> Array:
    """The array with these types of mesh axis, or with None automatic ones.

    On explicit axes a single column is whole on every device, since only then can it be sliced.
    """
    jax, mesh = sys.modules["jax"], getattr(getattr(array, "sharding", None), "mesh", None)
    if mesh is None:
        return array
    spec = jax.sharding.PartitionSpec() if types and array.ndim == 1 else array.sharding.spec
    return jax.device_put(array, jax.NamedSharding(_retyped(mesh, types), spec))


def automatic_mesh() -> AbstractContextManager[Any]:
    """The mesh that the user has set, if any, with automatic axes."""
    jax = sys.modules["jax"]
    current = getattr(jax.sharding, "get_abstract_mesh", lambda: None)()
    if not getattr(current, "explicit_axes", None):
        return nullcontext()
    context: AbstractContextManager[Any] = jax.set_mesh(_retyped(jax.sharding.get_mesh(), None))
    return context


def _retyped(mesh: Any, types: Any) -> Any:
    sharding = sys.modules["jax"].sharding
    automatic = (sharding.AxisType.Auto,) * len(mesh.axis_names)
    return sharding.Mesh(mesh.devices, mesh.axis_names, axis_types=types or automatic)
