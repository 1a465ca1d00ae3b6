"""A first or last row that holds the sums of all the others, as spreadsheets often do."""

import sys

from xbacon._backend import Array, host
from xbacon._errors import Note
from xbacon._inputs import Labels
from xbacon._rows import Out, Part, Rows, add, marked, rows_at

_NEAR = 5  # rows at each end that are looked at; some of them may be empty


def without_totals(rows: Rows, labels: Labels) -> tuple[Rows, list[Note]]:
    """The rows with any such row left unjudged, and a note on it."""
    if rows.n < rows.p + 2 * _NEAR:
        return rows, []
    ends = host.arange(2 * _NEAR)
    ends[_NEAR:] += rows.n_rows - 2 * _NEAR
    x = rows_at(rows.x, ends).astype(float)
    x = x if rows.layout.keep is None else x[:, list(rows.layout.keep)]
    sizes = host.fmin(host.fmax(abs(x), 0.0), sys.float_info.max)
    largest = (sizes > sizes.sum(axis=0) - sizes).sum(axis=1)
    known = (sizes > 0).sum(axis=1)
    if not (candidates := ((2 * largest >= known) & (known > 0)).nonzero()[0].tolist()):
        return rows, []
    sums = rows.sum(_column_sums)[0]
    for i in candidates:
        equal = ((abs(sums - 2 * x[i]) <= 1e-3 * sizes[i]) & (sizes[i] > 0)).sum()
        if equal >= min(2, rows.p) and 2 * equal >= known[i]:
            text = (
                f"In {labels.row(int(ends[i]))} are the totals of the other rows. It is not "
                "judged, and is left as it is, though repairs change the true totals."
            )
            return _without(rows, int(ends[i])), [Note(text)]
    return rows, []


def _column_sums(part: Part) -> list[Array]:
    be, xp = part.be, part.xp
    blocks = (be.cast(x, be.widest) for x, _ in part.blocks())
    return add((be.widen(xp.sum(xp.where(xp.isfinite(x), x, 0.0), axis=0)),) for x in blocks) or [0]


def _without(rows: Rows, position: int) -> Rows:
    mark = marked(rows, host.array([position]))
    scored, usable = (
        rows.elementwise(_unmarked, mark, *([] if mask is None else [mask]), out=Out.FLAG)
        for mask in (rows.scored, rows.usable)
    )
    n = rows.count(usable)
    weight = 1.0 if rows.weights is None else rows_at(rows.weights, host.array([position]))[0]
    lost = (rows.n - n) * float(weight) * (1 if rows.weights is None else rows.layout.weight_scale)
    return rows.but(scored=scored, usable=usable, n=n, total_weight=rows.total_weight - lost)


def _unmarked(xp: object, mark: Array, mask: Array | None = None) -> Array:
    return ~mark if mask is None else mask & ~mark
