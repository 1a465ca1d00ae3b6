"""Which cell of a row is the likeliest error, and what the rest of the row expects of it."""

from collections.abc import Callable, Iterator
from functools import partial
from itertools import pairwise

from xbacon._backend import NUMPY, Host, blas_for, column_norms, host, largest, orthogonalize
from xbacon._engine._shape import Shape
from xbacon._multivariate._marginals import Marginals, precision_of

_BLOCK = 1 << 15  # cells that are worked on together
_MILD = 1e3  # deviations, from which a cell's own part cannot be subtracted without losing digits


def blame(shape: Shape, x: Host) -> tuple[Host, Host]:
    """For each row, the column that adds the most to its distance, and its expected value."""
    columns, expected = host.zeros(len(x), int), host.zeros(len(x))
    step = max(_BLOCK // x.shape[1], 1)
    with NUMPY.active(), blas_for(NUMPY, *x.shape):
        for rows, worst_cells in _kinds(shape, x):
            for first in range(0, len(rows), step):
                own = slice(first, first + step)
                own = own if len(rows) == len(x) else rows[own]
                z = host.subtract(x[own], shape.center, order="F")
                columns[own], expected[own] = worst_cells(z)
    return columns, shape.center[columns] + expected


def _kinds(shape: Shape, x: Host) -> Iterator[tuple[Host, Callable[[Host], tuple[Host, Host]]]]:
    """Sets of rows, each with the function that blames their cells."""
    whitening, gaps = shape.whitening, host.isnan(x)
    if not shape.singular and not gaps.any():
        yield host.arange(len(x)), partial(_worst_cells, whitening)
    elif not (shape.singular or (marginals := Marginals(shape, precision_of(NUMPY))).projects):
        yield host.arange(len(x)), partial(_worst_observed, marginals)
    else:
        # A relation that a row keeps would explain each of its cells by the others.
        white = host.nan_to_num(x - shape.center) @ whitening[:, shape.dependent]
        marks = host.column_stack([gaps, (abs(white) > 1).any(axis=1)])
        packed = host.ascontiguousarray(host.packbits(marks, axis=1))
        kinds, kind = host.unique(packed.view(f"V{packed.shape[1]}")[:, 0], return_inverse=True)
        order, bounds = NUMPY.group([kind], len(kinds))
        for rows in (order[a:b] for a, b in pairwise(bounds)):
            own, unseen = whitening, gaps[rows[0]]
            if unseen.any():  # a gap moves the whitened row freely along its row of the whitening
                free = orthogonalize(whitening[unseen].T)[0]
                own = (whitening - whitening @ free @ free.T) * ~unseen[:, None]
            elif shape.rank and not marks[rows[0], -1]:
                own = whitening[:, ~shape.dependent]
            yield rows, partial(_worst_cells, own)


def blame_by_own(centers: Host, whitenings: Host, x: Host) -> tuple[Host, Host]:
    """The same for complete rows, each with a centre and a whitening of full rank of its own."""
    with NUMPY.active():
        columns, expected = _worst_cells(whitenings, x - centers)
    return columns, centers[host.arange(len(x)), columns] + expected


def _worst_cells(whitening: Host, z: Host) -> tuple[Host, Host]:
    """A cell moves the whitened row along its row of the whitening. It overwrites z.

    The whitening is one for all rows, or a stack of one for each.
    """

    def times(rows: Host, matrix: Host) -> Host:
        return (matrix.T @ rows.T).T if matrix.ndim == 2 else (rows[:, None, :] @ matrix)[:, 0]

    lengths = column_norms(whitening.T).T
    directions = whitening / host.where(lengths > 0, lengths, 1.0)[..., None]
    gaps, scaled = _in_range(z)
    residuals, sizes = times(times(scaled, whitening), directions.mT), scaled * lengths
    at = host.arange(len(z)), (columns := _chosen(residuals, sizes, gaps))
    pulls = residuals[at] - (own := sizes[at])
    if scaled is not z or not largest(abs(own)) < _MILD:
        z[at] = 0.0
        pulls = times(times(z, whitening), directions.mT)[at]
    return columns, -pulls / (lengths[columns] if whitening.ndim == 2 else lengths[at])


def _worst_observed(marginals: Marginals, z: Host) -> tuple[Host, Host]:
    """The same for rows with any gaps, where no columns are closely related."""
    (_, per_unit), precision = marginals.constants(NUMPY)

    def filled(z: Host, gaps: Host) -> Host:
        z = z * per_unit
        return z - NUMPY.masked_solve(precision, gaps, z @ precision)[0]

    gaps = host.isnan(z := host.ascontiguousarray(z))
    scaled = _in_range(z)[1]
    lengths = host.sqrt(NUMPY.masked_diagonals(precision, gaps))
    columns = _chosen(filled(scaled, gaps) @ precision / lengths, scaled * per_unit * lengths, gaps)
    at = host.arange(len(z)), columns
    z[at], gaps[at] = 0.0, True
    return columns, filled(z, gaps)[at] / per_unit[columns]


def _in_range(z: Host) -> tuple[Host | None, Host]:
    """Any gaps, which become 0 in z; and z, scaled if a value such as 1e300 needs that."""
    gaps = None
    if not (peak := largest(abs(z).ravel("K"))) < host.inf:
        gaps = host.isnan(z)
        peak = largest(abs(host.nan_to_num(z, copy=False)).ravel("K"))
    return gaps, z if peak < 1e30 else z / host.maximum(abs(z).max(axis=1, keepdims=True), 1.0)


def _chosen(residuals: Host, sizes: Host, gaps: Host | None) -> Host:
    """Where two cells explain the row equally well, the one farther from its own mean is blamed."""
    residuals = abs(residuals)
    if gaps is not None:
        residuals[gaps] = -1.0
    tied = residuals >= (1 - 1e-9) * residuals.max(axis=1, keepdims=True)
    # A search along each short row is slow, and is needed only where several cells are tied.
    counts, columns = host.vander(host.arange(1.0 * tied.shape[1]), 2, True).T @ tied.T
    if len(several := (counts != 1).nonzero()[0]):
        columns[several] = host.where(tied[several], abs(sizes[several]), -1.0).argmax(axis=1)
    return columns.astype(int)


def broken_relations(shape: Shape, x: Host) -> list[int]:
    """The dependent columns whose exact relation one row breaks."""
    with NUMPY.active():
        return list((shape.dependent & (abs(_white(shape, x)) > 1)).nonzero()[0].tolist())


def within_the_flat(shape: Shape, x: Host) -> Host:
    """One row's contributions, but for how far it is off the exact relations."""
    with NUMPY.active():
        pulls = shape.whitening @ host.where(shape.dependent, 0.0, _white(shape, x))
        return host.nan_to_num((x - shape.center) * pulls)


def _white(shape: Shape, x: Host) -> Host:
    z = host.nan_to_num(x - shape.center)[None] @ shape.whitening
    return NUMPY.projected(shape.whitening, host.isnan(x)[None], z, 0 * shape.center)[0][0]
