"""RawKernel. It compiles the CUDA source for the host, and runs the threads one after the other."""

import ctypes
import hashlib
import os
import shutil
import subprocess
import tempfile
from pathlib import Path

import numpy as np

from cupy._array import _flushed, check_operands, ndarray
from cupy._ledger import ledger

_PRELUDE = """
#include <math.h>
#define __global__
#define __device__
#define READ(value) (reads++, (value))
struct Index { unsigned x; };
static thread_local Index threadIdx, blockIdx, blockDim, gridDim;
static thread_local long long reads;

template <int... I> struct Places {};
template <int N, int... I> struct Count : Count<N - 1, N - 1, I...> {};
template <int... I> struct Count<0, I...> : Places<I...> {};
template <class... A, int... I>
bool call(void (*f)(A...), void **values, long long *sizes, Places<I...>) {
    if (sizes[sizeof...(A)] || ((sizes[I] != sizeof(A)) || ...)) return false;
    f(*(A *)values[I]...);
    return true;
}
template <class... A>
long long run(void (*f)(A...), unsigned grid, unsigned block, void **values, long long *sizes) {
    gridDim.x = grid, blockDim.x = block, reads = 0;
    for (blockIdx.x = 0; blockIdx.x < grid; blockIdx.x++)
        for (threadIdx.x = 0; threadIdx.x < block; threadIdx.x++)
            if (!call(f, values, sizes, Count<sizeof...(A)>())) return -1;
    return reads;
}
"""
_LAUNCHER = """
extern "C" long long launch_{0}(unsigned grid, unsigned block, void **values, long long *sizes) {{
    return run({0}, grid, block, values, sizes);
}}
"""


def _library(code, options):
    names = [part.partition("(")[0] for part in code.split("__global__ void ")[1:]]
    text = _PRELUDE + code + "".join(map(_LAUNCHER.format, names))
    folder = Path(tempfile.gettempdir(), f"simulated-cupy-{os.getuid()}")
    folder.mkdir(mode=0o700, exist_ok=True)
    path = folder / f"{hashlib.sha256(repr((text, options)).encode()).hexdigest()[:32]}.so"
    if not path.exists():
        draft = path.with_suffix(f".{os.getpid()}")
        command = ["c++", "-std=c++17", "-O1", "-shared", "-fPIC", *options, "-xc++", "-", "-o"]
        done = subprocess.run([*command, draft], input=text, text=True, capture_output=True)
        if done.returncode:
            raise RuntimeError(done.stderr)
        draft.replace(path)
    return ctypes.CDLL(str(path))


class RawKernel:
    can_compile = bool(shutil.which("c++"))

    def __init__(self, code, name, options=()):
        ledger.note("RawKernel", 3)
        self._code, self._name, self._options, self._launch = code, name, options, None

    def __call__(self, grid, block, args):
        """The first argument's reads are counted one by one, and the last is written whole."""
        ledger.note("RawKernel.__call__", 4)
        if self._launch is None:
            self._launch = getattr(_library(self._code, self._options), f"launch_{self._name}")
            self._launch.restype = ctypes.c_longlong
        if not all(isinstance(a, ndarray | np.generic) for a in args):
            raise TypeError("A kernel takes device arrays, and scalars of a stated type")
        check_operands([a for a in args if isinstance(a, ndarray)])
        values = [
            np.array(np.intp(a._data.ctypes.data) if isinstance(a, ndarray) else a) for a in args
        ]
        addresses = np.array([value.ctypes.data for value in values], np.intp)
        sizes = np.array([value.nbytes for value in values] + [0] * 16, np.int64)
        reads = self._launch(
            *grid, *block, *(ctypes.c_void_p(a.ctypes.data) for a in (addresses, sizes))
        )
        if reads < 0:
            raise TypeError(f"The arguments do not match those of {self._name}")
        args[-1]._data[...] = _flushed(args[-1]._data)
        ledger.operations.append((self._name, args[0].shape))
        ledger.traffic += reads * args[0].dtype.itemsize + args[-1].nbytes
