"""Centring and whitening of a block of rows, on any device."""

import operator
from functools import cached_property
from typing import Any, NamedTuple

from xbacon._backend import Array, Backend, DType, Host, host, invert_triangular

_WIDE = 256  # columns, beyond which a library's own product beats a kernel's


class Constant:
    """Host values that move to each device once."""

    def __init__(self, values: Host) -> None:
        self._values = values
        self._placed: dict[tuple[Backend, DType], Array] = {}

    def __reduce__(self) -> tuple[Any, ...]:
        return Constant, (self._values,)

    def on(self, be: Backend, dtype: DType | None = None) -> Array:
        """The values on a device, by default in its widest float."""
        key = be, be.widest if dtype is None else dtype
        if key not in self._placed:
            self._placed[key] = be.from_host(self._values, key[1])
        return self._placed[key]


class _Constants(NamedTuple):
    center: Array
    remainder: Array | None
    """What float32 rounded off the centre."""
    scale: Array | None
    matrix: Array | None
    near_origin: bool
    """Whether the centre is so small that rounding before it is subtracted loses nothing."""
    offset: Array | None
    """center·matrix, if it is to be subtracted after the product."""
    centering: Array
    """The centre, the remainder and the scale, as the three rows that a compiled kernel takes."""


class Transform:
    """z = (x − center)·matrix, for an upper triangular matrix, a diagonal, or None.

    The constants move to each device once.
    """

    def __init__(self, center: Host, matrix: Host | None = None) -> None:
        self.center, self.matrix = center, matrix
        self._placed: dict[tuple[Backend, DType], _Constants] = {}

    def __reduce__(self) -> tuple[Any, ...]:
        return Transform, (self.center, self.matrix)

    def __call__(self, be: Backend, x: Array) -> Array:
        z, matrix = self.centered(be, x)
        return z if matrix is None else be.product(z, matrix)

    def centered(self, be: Backend, x: Array) -> tuple[Array, Array | None]:
        """A new array, and the matrix that it has yet to be multiplied by."""
        placed = self._placed.get((be, x.dtype)) or self._place(be, x.dtype)
        z = be.rowwise(operator.sub, x, placed.center)
        if placed.remainder is not None:
            z = be.rowwise(operator.sub, z, placed.remainder)
        if placed.scale is not None:
            z = be.rowwise(operator.mul, z, placed.scale)
        return z, placed.matrix

    def squared(self, be: Backend, x: Array) -> Array:
        """‖z‖² for each row. It is NaN or infinite for a row that is not finite."""
        placed = self._placed.get((be, x.dtype)) or self._place(be, x.dtype)
        if placed.offset is not None:
            return be.whitened_norms(x, placed.matrix, placed.offset)
        z, matrix = self.centered(be, x)
        return be.squared_norms(z) if matrix is None else be.whitened_norms(z, matrix)

    def distances(self, be: Backend, x: Array, *, careful: bool = False) -> Array:
        """‖z‖, never NaN. Where a square overflows it is rescued, unless that would stall a GPU."""
        xp = be.xp
        if not (careful or be.compacts):
            return self._fused_distances(be, x)
        distances = xp.sqrt(self.squared(be, x))
        if be.compacts and be.bounded(distances):
            return distances
        if (careful or be.compacts) and xp.any(xp.isinf(distances)):
            z = self(be, x)
            peak = xp.max(xp.abs(z), axis=1)
            root = xp.sqrt(peak)[:, None]  # 1/peak may be too small to hold
            rescued = peak * xp.sqrt(be.squared_norms(z / root / root))
            distances = xp.where(xp.isinf(distances), rescued, distances)
        return be.nan_to_inf(distances)

    def _fused_distances(self, be: Backend, x: Array) -> Array:
        placed = self._placed.get((be, x.dtype)) or self._place(be, x.dtype)

        def generic(x: Array) -> Array:
            return be.nan_to_inf(be.xp.sqrt(self.squared(be, x)))

        def lengths(z: Array) -> Array:
            return be.nan_to_inf(be.xp.sqrt(be.squared_norms(z - placed.offset)))

        if placed.matrix is None:
            return generic(x)
        if placed.offset is not None and x.shape[1] > _WIDE:
            return be.fused("lengths", lengths, be.product(x, placed.matrix), placed.offset)
        slack = self._blur * (2.0**-23 if x.dtype == be.xp.float32 else 2.0**-52)
        return be.fused("distances", generic, x, placed.centering, placed.matrix, slack=slack)

    @cached_property
    def _blur(self) -> float:
        """A generous bound on how much a product magnifies the rounding of an ordinary row."""
        matrix: Host = self.matrix
        return 16 * float((abs(invert_triangular(matrix)).sum(axis=0) @ abs(matrix)).sum())

    def rough_distances(self, be: Backend, x: Array) -> Array:
        """‖z‖ of float64 rows, computed in float32 at about half the cost. Never NaN."""
        single = be.xp.float32
        placed = self._placed.get((be, single)) or self._place(be, single)
        if placed.offset is not None:
            squares = be.whitened_norms(be.cast(x, single), placed.matrix, placed.offset)
        elif placed.near_origin:
            z = be.cast(x, single)
            squares = be.whitened_norms(be.rowwise(operator.isub, z, placed.center), placed.matrix)
        else:
            z = be.cast(self.centered(be, x)[0], single)
            squares = be.whitened_norms(z, be.from_host(self.matrix, single))
        return be.nan_to_inf(be.cast(be.xp.sqrt(squares), x.dtype))

    def _place(self, be: Backend, dtype: DType) -> _Constants:
        remainder, scale, matrix = None, None, self.matrix
        if matrix is not None and matrix.ndim == 1:
            scale, matrix = matrix, None
        if matrix is not None and dtype == be.xp.float32:
            lost = self.center - self.center.astype(host.float32)
            remainder = lost if abs(lost @ matrix).max() > 1e-5 else None
            exponents = host.frexp(abs(matrix).max(axis=1))[1]
            if abs(exponents).max() > 100:  # near the ends of float32, scale in two steps
                scale = host.ldexp(1.0, exponents.clip(-120, 120))
                matrix = matrix / scale[:, None]
        near_origin, offset = False, None
        if matrix is not None and scale is None:
            harmless = 16 if dtype == be.xp.float32 else 1024
            near_origin = bool((abs(self.center) @ abs(matrix)).max() < harmless)
            if near_origin:
                offset = be.from_host(self.center @ matrix, dtype)
        centering = host.zeros((3, len(self.center)))
        centering[0], centering[2] = self.center, 1.0 if scale is None else scale
        if remainder is not None:
            centering[1] = remainder
        placed = self._placed[be, dtype] = _Constants(
            be.from_host(self.center, dtype),
            None if remainder is None else be.from_host(remainder, dtype),
            None if scale is None else be.from_host(scale, dtype),
            None if matrix is None else be.from_host(matrix, dtype),
            near_origin,
            offset,
            be.from_host(centering, dtype),
        )
        return placed
