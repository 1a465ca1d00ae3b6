"""Signs that the flags of a BACON fit say more about its model than about the rows."""

from collections.abc import Iterator

from xbacon._backend import Array, chi2_tail
from xbacon._engine._rule import Rule
from xbacon._errors import Note
from xbacon._multivariate._nominate import BaconFit
from xbacon._rows import Part, Rows

_MANY = 0.02  # a smaller share of nominated rows is a list that a user can simply read
_FEWEST = 10
_BAND = 1.25


def misfit(found: BaconFit, rows: Rows, rule: Rule) -> Iterator[Note]:
    """Outliers stand apart from the good rows. A model that fails cuts through a crowd."""
    count = rows.n - found.size
    expected = rule.tail(rows.n) * rows.n
    if count < max(_MANY * rows.n, _FEWEST, 10 * expected):
        return
    if found.shape.rank < found.search.method.rank:
        sign = "for departing from values that most rows share exactly"
    elif 2 * count > rows.n:
        sign = "which is more than outliers can be"
    else:
        edges = found.cutoff / _BAND, found.cutoff, found.cutoff * _BAND
        low, middle, high = rows.over(found.distances).sum(_below, edges=edges)
        usual = chi2_tail(found.shape.rank, edges[0] ** 2) * rows.n
        if high == middle or middle - low < 3 * usual + 3:
            return
        sign = "and no gap parts them from the others"
    yield Note(
        f"{count / rows.n:.0%} of the rows are nominated, {sign}. The table may not be one "
        "elliptical cloud: skewed amounts, zeros, codes and groups all do this. To find errors in "
        "such a table, use xbacon.screen."
    )


def _below(part: Part, *, edges: tuple[float, ...]) -> list[Array]:
    return [part.be.count(part.x[:, 0] < edge) for edge in edges]
