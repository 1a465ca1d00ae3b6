"""Which backend an array lives on."""

import sys
import threading
from contextlib import AbstractContextManager, nullcontext
from typing import Any

import array_api_compat as compat
import numpy as np

from xbacon._backend import _jax, _torch
from xbacon._backend._base import Backend, NoInt64
from xbacon._backend._cupy import CuPy
from xbacon._backend._host import single_threaded_blas
from xbacon._backend._numpy import NumPy
from xbacon._kernels import Array, Host
from xbacon._kernels._numpy import is_mapped

_ON_HOST = np.ndarray, np.generic
NUMPY: Backend = NumPy(np, "cpu")
_backends: dict[tuple[Any, ...], Backend] = {}


def is_array(value: object) -> bool:
    """Whether a value is an array of a library that follows the standard."""
    return is_chunked(value) or bool(compat.is_array_api_obj(value))


def is_chunked(value: object) -> bool:
    """Whether a value is a Dask array. It has no backend, but its chunks have."""
    kind = type(value)
    if kind is np.ndarray:
        return False
    return kind.__module__.startswith("dask.array") and hasattr(value, "chunks")


def may_change(array: Array) -> bool:
    """Whether the user can write to an array's values."""
    if is_chunked(array) or backend_of(array).static:
        return False
    return not is_mapped(array) or bool(array.flags.writeable)


def gathered(array: Array) -> Array:
    """A Dask array in one piece, in the library of its chunks. Any other array as it is."""
    return array.compute() if is_chunked(array) else array


def backend_of(array: Array) -> Backend:
    """The backend that an array lives on."""
    if isinstance(array, _ON_HOST):
        return NUMPY
    xp, device = compat.array_namespace(array), compat.device(array)
    kind: type[Backend] = Backend
    key: tuple[Any, ...] = (xp, str(device))
    if compat.is_cupy_array(array):
        stream = sys.modules["cupy"].cuda.get_current_stream(device.id).ptr
        per_thread = stream == 2  # CUDA's handle for each thread's own default stream
        kind, key = CuPy, (xp, device.id, stream, per_thread and threading.get_ident())
    elif compat.is_torch_array(array):
        mapped = _torch.is_mapped(array)
        kind, key = _torch.MappedTorch if mapped else _torch.Torch, (*key, mapped)
    elif compat.is_jax_array(array):
        jax = sys.modules["jax"]
        if isinstance(device, jax.sharding.Sharding):  # JAX places small arrays by itself
            device = None
        kind = _jax.TracedJax if _jax.is_traced(array) else _jax.Jax
        key = xp, device, jax.config.jax_enable_x64, kind
    if key not in _backends:
        narrow = kind is Backend and not Backend(xp, device)._has("int64")
        _backends.setdefault(key, (NoInt64 if narrow else kind)(xp, device))
    return _backends[key]


def to_host(value: Array) -> Host:
    """An array of any library, or a Python number, as a NumPy array."""
    value = gathered(value)
    return backend_of(value).to_host(value) if is_array(value) else np.asarray(value)


def wakes_blas(backend: Backend, n: int, p: int) -> bool:
    """Whether a table is large enough for BLAS to start its own threads on it."""
    return backend.threaded and (n * p > 8192 or n * p * p > 32768)


def blas_for(backend: Backend, n: int, p: int) -> AbstractContextManager[None]:
    """Keep BLAS's threads out of work on such a table that we spread ourselves."""
    return single_threaded_blas() if wakes_blas(backend, n, p) else nullcontext()


Backend.host, Backend.of, Backend._any_to_host = (
    NUMPY,
    staticmethod(backend_of),
    staticmethod(to_host),
)
