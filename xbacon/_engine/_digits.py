"""Whether new rows in 32 or 16 bits have digits enough for a model. No value is read."""

from collections.abc import Callable

from xbacon._backend import Array, Host, backend_of, host, is_chunked
from xbacon._errors import warn

_HARMLESS = 1.0
"""What rounding may add to the mean squared distance: as much as one more column would."""


def narrow_precision(x: Array) -> float:
    """The relative precision with which an array is scored; or 0, for that of float64."""
    be = backend_of(x._meta if is_chunked(x) else x)
    if be.working_dtype(x.dtype) != be.xp.float32:
        return 0.0
    floating = be.xp.isdtype(x.dtype, "real floating")
    return float(be.xp.finfo(x.dtype).eps) if floating else 2.0**-23


class DigitsNeeded:
    """Of one estimate, or of a stack. The fit has seen the rounding of its own `bits`."""

    def __init__(self, center: Host, root: Host, whitening: Host, bits: int) -> None:
        with host.errstate(all="ignore"):
            sizes = abs(center) + abs(root).max(axis=-2)
            # A rounding error is uniform within half a unit in the last place.
            harms = ((sizes[..., None] * whitening) ** 2).sum(axis=-1) / 24
        harms = host.nan_to_num(harms).reshape(-1, center.shape[-1])
        worst = harms[harms.sum(axis=1).argmax()]
        self._harm, self._column = float(worst.sum()), int(worst.argmax())
        self._seen = 2.0**-23 if bits == 32 else 2.0**-52

    def check(self, eps: float, name: Callable[[list[int]], str]) -> None:
        """Warn if rounding to this precision would make good rows look far."""
        if eps > self._seen and self._harm * eps * eps > _HARMLESS:
            bits = 32 if eps < 1e-6 else 16
            warn(
                f"The new rows are scored in {bits} bits, which hold too few digits of "
                f"{name([self._column])} for this model, so rounding alone can flag good rows. "
                f"Score them in {2 * bits} bits, or subtract an offset before the fit."
            )
