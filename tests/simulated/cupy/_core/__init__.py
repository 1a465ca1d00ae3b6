from cupy._core import _routines_linalg  # noqa: F401
