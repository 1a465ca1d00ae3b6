"""Only what the real module has: there is no `stdtr` or `stdtrit`."""

from cupy import kernel
from scipy import special

ndtri = kernel("cupyx.scipy.special.ndtri", special.ndtri)
erfinv = kernel("cupyx.scipy.special.erfinv", special.erfinv)
gammaincc = kernel("cupyx.scipy.special.gammaincc", special.gammaincc)
