"""As in cuSOLVER, a failed factorisation gives finite garbage and raises nothing."""

import numpy as _np

from cupy._array import kernel as _kernel


def _silent(name):
    def run(*arrays):
        try:
            return getattr(_np.linalg, name)(*arrays)
        except _np.linalg.LinAlgError:
            return _np.full_like(arrays[-1], 0.77)

    return _kernel(f"linalg.{name}", run)


cholesky, inv, solve, lstsq = map(_silent, ["cholesky", "inv", "solve", "lstsq"])
