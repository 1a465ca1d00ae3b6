"""The result of `bacon`."""

from dataclasses import dataclass

from xbacon._backend import Array, Host
from xbacon._inputs import Labels
from xbacon._multivariate._loop import Ending
from xbacon._multivariate._model import BaconModel
from xbacon._multivariate._nominate import Nomination
from xbacon._multivariate._rule import Rule
from xbacon._multivariate._scorer import Scorer
from xbacon._nominated import Nominated
from xbacon._progress import Round
from xbacon._report import Grid, Report, Summarized
from xbacon._rows import Rows, rows_at

_LISTED_COLUMNS = 30


@dataclass(frozen=True)
class _Fitted:
    """What summaries and plots need. It refers to the data, and copies none."""

    x: Array
    keep: tuple[int, ...] | None
    nominated: Nominated
    rule: Rule
    n: int
    size: int
    weighted: bool
    gaps: bool
    ending: str

    def rows_at(self, positions: Host) -> Host:
        values = rows_at(self.x, positions).astype(float)
        return values if self.keep is None else values[:, list(self.keep)]


@dataclass(frozen=True, eq=False, repr=False)
class BaconResult(Summarized):
    """The result of `bacon`. Arrays are in the namespace of `x` and on its device.

    Attributes
    ----------
    outliers : array of bool, shape (n,)
        The nominated rows: `distances >= cutoff`.
    subset : array of bool, shape (n,)
        The good rows. Dropped rows and rows of weight 0 are never among them.
    distances : array, shape (n,)
        Mahalanobis distances, not squared. A dropped row has NaN.
    center : array, shape (p,)
        The weighted mean of the good rows.
    covariance : array, shape (p, p)
        Their weighted covariance, with divisor Σw − 1.
    cutoff : float
        The distance from which a row is nominated.
    rank : int
        The rank of the covariance.
    n_outliers : int
        The number of nominated rows.
    n_iter : int
        The number of rounds.
    converged : bool
        False if the rounds ran out, or ended in a cycle.
    cycled : bool
        Whether they ended in a cycle. The subset is then the cycle's largest.
    history : list of Round
        The subset's size and the cutoff in each round.
    notes : tuple of str
        What was unusual about the fit, including the text of any warning.
    model : BaconModel
        Scores new rows.
    """

    outliers: Array
    subset: Array
    distances: Array
    center: Array
    covariance: Array
    cutoff: float
    rank: int
    n_outliers: int
    n_iter: int
    converged: bool
    cycled: bool
    history: list[Round]
    notes: tuple[str, ...]
    model: BaconModel
    _fitted: _Fitted

    def summary(self) -> Report:
        """The fit on one page, as a string: settings, estimates, and the farthest rows."""
        fitted, rule, nominated = self._fitted, self._fitted.rule, self._fitted.nominated
        p, labels = self.model.n_columns, nominated.labels
        facts: dict[str, object] = {
            "Data": nominated.describe_rows(fitted.n, fitted.weighted)
            + f", {p} column{'s' * (p > 1)}"
            + (f" of rank {self.rank}" if self.rank < p else "")
            + (", with gaps filled by EM" if fitted.gaps else ""),
            "Start": rule.start,
            "Alpha": f"{rule.alpha:g} for {'the whole table' if rule.familywise else 'each row'}",
            "Rounds": f"{self.n_iter}, {fitted.ending}",
            "Cutoff": self.cutoff,
            "Subset": f"{fitted.size:,} rows",
            "Nominated": nominated.describe(),
        }
        shape = self.model._scorer.shape
        estimates = Grid(
            "Estimates on the subset" + (", first columns" if p > _LISTED_COLUMNS else ""),
            ["column", "mean", "std. dev."],
            zip(map(labels.name, range(_LISTED_COLUMNS)), shape.center, shape.spread, strict=False),
        )
        positions, distances = nominated.worst()
        parts = self.model.explain(fitted.rows_at(positions))
        farthest = Grid(
            nominated.caption(),
            ["row", "distance", "mainly from"],
            zip(
                map(labels.tag, positions),
                distances,
                map(labels.name, parts.argmax(1)),
                strict=True,
            ),
        )
        return Report.of("BACON outlier nomination", facts, [estimates, farthest], self.notes)

    def __repr__(self) -> str:
        return (
            f"BaconResult({self.n_outliers} of {self._fitted.nominated.n_rows} rows nominated, "
            f"cutoff={self.cutoff:.5g}, n_iter={self.n_iter}, converged={self.converged})"
        )


def result_of(found: Nomination, rows: Rows, rule: Rule, labels: Labels, gaps: bool) -> BaconResult:
    """Dress a fit for the user. With `gaps`, its model scores incomplete rows."""
    shape, search = found.shape, found.search
    scorer = Scorer(shape, rows.layout.bits, rule.tail(rows.n) if gaps else None)
    names = None if labels.names is None else tuple(map(str, labels.names))
    # Without zero weights, a row is either dropped, good or nominated.
    count = rows.n - found.size if rows.usable is rows.scored else rows.count(found.outliers)
    nominated = Nominated(found.distances, found.outliers, count, labels)
    return BaconResult(
        outliers=labels.per_row(found.outliers, "outlier"),
        subset=labels.per_row(found.subset, "subset"),
        distances=labels.per_row(found.distances, "distance"),
        center=labels.per_column(rows.deliver(shape.center), "center"),
        covariance=labels.by_column(rows.deliver(shape.covariance)),
        cutoff=found.cutoff,
        rank=shape.rank,
        n_outliers=count,
        n_iter=len(search.history),
        converged=search.ending is Ending.SETTLED,
        cycled=search.ending is Ending.CYCLE,
        history=search.history,
        notes=tuple(note.text for note in found.notes),
        model=BaconModel(scorer, found.cutoff, names),
        _fitted=_Fitted(
            *(rows.x, rows.layout.keep, nominated, rule, rows.n, found.size),
            *(rows.is_weighted, rows.gaps, search.ending.value),
        ),
    )
