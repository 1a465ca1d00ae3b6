"""Which cell of a row is the likeliest error, and what the rest of the row expects of it."""

from xbacon._backend import NUMPY, Host, column_norms, host, orthogonalize
from xbacon._engine._shape import Shape


def blame(shape: Shape, x: Host) -> tuple[Host, Host]:
    """For each row, the column that adds the most to its distance, and its expected value."""
    columns, expected = host.zeros(len(x), int), host.zeros(len(x))
    with NUMPY.active():
        z = host.nan_to_num(x - shape.center, nan=0.0)
        # A relation that a row keeps would explain each of its cells by the others.
        off = (abs(z @ shape.whitening[:, shape.dependent]) > 1).any(axis=1)
        kinds, kind = host.unique(host.c_[host.isnan(x), off], axis=0, return_inverse=True)
        order, bounds = NUMPY.group([kind], len(kinds))
        for i, (*gaps, broken) in enumerate(kinds):
            rows, unseen = order[bounds[i] : bounds[i + 1]], host.array(gaps)
            whitening = shape.whitening
            if not (broken or unseen.any()) and shape.rank:
                whitening = whitening[:, ~shape.dependent]
            columns[rows], expected[rows] = _worst_cells(whitening, unseen, z[rows])
    return columns, shape.center[columns] + expected


def blame_by_own(centers: Host, whitenings: Host, x: Host) -> tuple[Host, Host]:
    """The same for complete rows, each with a centre and a whitening of full rank of its own."""
    with NUMPY.active():
        columns, expected = _worst_cells(whitenings, host.zeros(x.shape[1], bool), x - centers)
    return columns, centers[host.arange(len(x)), columns] + expected


def _worst_cells(whitening: Host, gaps: Host, z: Host) -> tuple[Host, Host]:
    """A cell moves the whitened row along its row of the whitening. A gap moves it freely.

    The whitening is one for all rows, or without gaps a stack of one for each.
    """

    def times(rows: Host, matrix: Host) -> Host:
        return rows @ matrix if matrix.ndim == 2 else (rows[:, None, :] @ matrix)[:, 0]

    if gaps.any():
        free = orthogonalize(whitening[gaps].T)[0]
        whitening = (whitening - whitening @ free @ free.T) * ~gaps[:, None]
    lengths = column_norms(host.moveaxis(whitening, -1, 0))
    directions = whitening / host.where(lengths > 0, lengths, 1.0)[..., None]
    peak = abs(z).max(axis=1, keepdims=True).clip(1.0)  # keeps a value such as 1e300 in range
    residuals = abs(times(times(z / peak, whitening), directions.mT))
    # Where two cells explain the row equally well, the one farther from its own mean is blamed.
    tied = (residuals >= (1 - 1e-9) * residuals.max(axis=1, keepdims=True)) & ~gaps
    columns = host.where(tied, abs(z / peak) * lengths, -1.0).argmax(axis=1)
    others = host.where(host.arange(len(gaps)) == columns[:, None], 0.0, z)
    own = (columns,) if whitening.ndim == 2 else (host.arange(len(z)), columns)
    return columns, -(times(others, whitening) * directions[own]).sum(axis=1) / lengths[own]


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
