"""Peirce's criterion on a column of values."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, Literal

from xbacon._arguments import number
from xbacon._backend import Array, Backend, Host, host, to_host
from xbacon._engine._quantiles import quantiles
from xbacon._engine._selection import of_rank
from xbacon._errors import DegenerateDataWarning, Note, announce
from xbacon._results._report import Grid, Report, Summarized
from xbacon._rows import Part, Rows, add
from xbacon._univariate._column import FlaggedValues, one_column
from xbacon._univariate._peirce_ratio import checked_parameters, ratios

_FIRST_TESTS = 64
_MOST_TESTS = 1 << 16  # at a time
_LISTED_TESTS = 10
_ROUNDING = 8  # units in the last place, by which a few operations can part equal values
_GAP = 3.0  # the ratio of two neighbouring deviations that parts errors from a long tail
_GROSS = 15.0  # median absolute deviations, or 10σ


@dataclass(frozen=True, eq=False, repr=False)
class PeirceResult(Summarized):
    """The result of `peirce`. Arrays are in the namespace of `y` and on its device.

    Attributes
    ----------
    outliers : array of bool, shape (n,)
        The nominated values. A missing value is not among them.
    n_outliers : int
        Their number.
    order : array of int
        The positions of the values, from the farthest from the mean to the nearest. It starts with
        the outliers, and leaves out missing values.
    cutoff : float
        The deviation from the mean that the last test asked for.
    margins : array
        For each test, by how much the value's deviation exceeded that test's cutoff. The last is
        negative, unless the tests ran out.
    log_variance_ratios : array
        For each test, ln λ²: the log of the variance without the doubtful values over that with.
    mean, variance : float
        As given or estimated.
    notes : tuple of str
        The text of any warning.
    """

    outliers: Array
    n_outliers: int
    order: Array
    cutoff: float
    margins: Array
    log_variance_ratios: Array
    mean: float
    variance: float
    _cutoffs: Host
    _flagged: FlaggedValues
    notes: tuple[str, ...] = ()

    def summary(self) -> Report:
        """The estimates, the last tests and the nominated values, as a string."""
        data, nominated, farthest = self._flagged.listing()
        facts: dict[str, object] = {
            "Data": data,
            "Mean": self.mean,
            "Variance": self.variance,
            "Cutoff": f"{self.cutoff:.5g} from the mean",
            "Nominated": nominated,
        }
        made = len(self._cutoffs)
        last = slice(max(made - _LISTED_TESTS, 0), made)
        found = (to_host(a[last]).astype(float) for a in (self.margins, self.log_variance_ratios))
        tests = Grid(
            "The last tests" if last.start else "Tests",
            ["doubtful", "cutoff", "margin", "ln lambda^2"],
            zip(range(1, made + 1)[last], self._cutoffs[last], *found, strict=True),
        )
        return Report.of("Peirce's criterion", facts, [tests, farthest], self.notes)

    def plot(self, ax: Any = None) -> Any:
        """Draw the deviations, largest first, with each test's cutoff. Returns the axes."""
        from xbacon._results._plots import _univariate

        points = self._flagged.nominated().points()
        values, order = to_host(self._flagged.values), to_host(self.order)
        return _univariate.peirce(values, self.mean, order, self._cutoffs, points, ax)

    def __repr__(self) -> str:
        return f"PeirceResult({self._flagged!r}, cutoff={self.cutoff:.5g})"


def peirce(
    y: Any,
    *,
    n_params: int = 1,
    mean: float | None = None,
    variance: float | None = None,
    missing: Literal["raise", "drop"] = "raise",
) -> PeirceResult:
    """Nominate outliers among normal measurements by Peirce's criterion.

    The farthest value is tested as the only doubtful one, then the second farthest as one of two,
    and so on until a value passes. Values as far out as a nominated one are nominated too.

    Parameters
    ----------
    y : array, series or list, shape (n,)
        Measurements, or the residuals of a model. A Dask array is gathered into memory.
    n_params : int
        The number of parameters fitted to get `y`. For plain measurements it is 1, the mean.
    mean : float, optional
        By default, that of `y`.
    variance : float, optional
        By default, the sum of squares about `mean`, over n − 1.
    missing : {"raise", "drop"}
        Refuse NaN, or leave it out. The flags keep their positions.

    Returns
    -------
    PeirceResult

    Warns
    -----
    DegenerateDataWarning
        If several gross errors hide each other.

    References
    ----------
    Peirce (1852), as Gould (1855) computed it.

    Examples
    --------
    >>> import xbacon
    >>> result = xbacon.peirce(xbacon.datasets.venus(), n_params=2)
    >>> result.order[: result.n_outliers], result.margins[0].round(2).item()
    (array([12, 10]), 0.31)
    """
    mean = None if mean is None else number("mean", mean)
    if variance is not None:
        variance = number("variance", variance, minimum=0, strict=True)
    with one_column(y, missing) as (rows, values, labels):
        be, xp, k = rows.be, rows.be.xp, checked_parameters(rows.n, n_params)
        deviations, unit, mean, sigma = _deviations(rows, values, mean)
        sigma = sigma if variance is None else math.sqrt(variance) / unit
        noise = _ROUNDING * rows.eps * abs(mean) / unit if variance is None else 0.0
        keys = -deviations if rows.usable is None else xp.where(rows.usable, -deviations, 1.0)
        order = be.argsort(keys, stable=True)[: rows.n]
        failed, cutoffs, logs, margins = _test(be, deviations, order, sigma, k, noise)
        least = be.take(deviations, order[failed - 1 : failed]) if failed else math.inf
        outliers = deviations >= least
        notes = list(_masked(rows, values, outliers)) if variance is None else []
        announce(notes)
        flagged = FlaggedValues(values, outliers, rows.count(outliers), rows.n, mean, labels)
        return PeirceResult(
            outliers=labels.per_row(outliers, "outlier"),
            n_outliers=flagged.count,
            order=order,
            cutoff=float(cutoffs[-1] * unit),
            margins=margins * unit,
            log_variance_ratios=be.from_host(logs, values.dtype),
            mean=mean,
            variance=(sigma * unit) * (sigma * unit) if variance is None else variance,
            _cutoffs=cutoffs * unit,
            _flagged=flagged,
            notes=tuple(note.text for note in notes),
        )


def _masked(rows: Rows, values: Array, outliers: Array) -> Iterator[Note]:
    """Several gross errors swell σ, so that the farthest passes and the tests stop there."""
    xp, median = rows.be.xp, float(quantiles(rows, [0.5])[0, 0])
    halves = xp.abs(values / 2 - median / 2)
    # Where most values are equal, only their size gives a scale.
    spread = of_rank(rows, halves, rows.n // 2) or abs(median) / _GROSS
    count = rows.count((halves > _GROSS * spread) & ~outliers)
    if not (count and spread > _ROUNDING * rows.eps * abs(median)):
        return
    passed = rows.be.sort(xp.where(outliers, math.nan, halves))
    later, earlier = passed[1:], passed[: passed.shape[0] - 1]
    if rows.count((later > _GROSS * spread) & (later > _GAP * earlier)):
        yield Note(
            f"{count:,} of the values that pass lie over {_GROSS:g} median deviations from the "
            "median. Such values swell the variance and hide each other from Peirce's criterion. "
            "Check them, pass variance=, or use xbacon.bacon, which starts from the good values.",
            DegenerateDataWarning,
        )


def _test(
    be: Backend, deviations: Array, order: Array, sigma: float, k: int, noise: float
) -> tuple[int, Host, Host, Array]:
    """How many values fail; and each test's cutoff, ln λ² and margin. Tests are made in batches."""
    n, failed, batches = order.shape[0], 0, []
    while failed < n - k - 1:
        end = min(failed + min(failed + _FIRST_TESTS, _MOST_TESTS), n - k - 1)
        z, logs = ratios(n, host.arange(failed + 1.0, end + 1), k)
        tested = be.take(deviations, order[failed:end])
        margins = tested - be.from_host(sigma * z, tested.dtype)
        batches.append((sigma * z, logs, margins))
        passed = be.positions((margins < 0) | (tested <= noise))
        failed = failed + int(passed[0]) if passed.shape[0] else end
        if failed < end:
            break
    made, (cutoffs, logs, margins) = min(failed + 1, n - k - 1), zip(*batches, strict=True)
    on_host = host.concatenate(cutoffs)[:made], host.concatenate(logs)[:made]
    return failed, *on_host, be.xp.concat(margins)[:made]


def _deviations(rows: Rows, values: Array, mean: float | None) -> tuple[Array, float, float, float]:
    """|y − mean| in a unit whose squares are safe; that unit; the mean; and σ in that unit."""
    xp, bits = rows.be.xp, rows.layout.bits
    ends = host.array(rows.be.fetch([end for pair in rows.each(_ends) for end in pair]), float)
    low, high = float(ends[::2].min()), float(ends[1::2].max())
    exponent, reach = math.frexp(max(-low, high, abs(mean or 0)))[1], 120 if bits == 32 else 1000
    unit = 1.0 if abs(exponent) < bits // 2 else 2.0 ** min(max(exponent, -reach), reach)

    # The mean is an origin that the data's type holds, plus what that leaves over.
    center = low / unit / 2 + high / unit / 2 if mean is None else mean / unit
    if mean is None and low < high:
        center += rows.sum(_powers, unit=unit, origin=center)[0] / rows.n
    origin = float(host.float32(center) if bits == 32 else center)
    first, second = map(float, rows.sum(_powers, unit=unit, origin=origin))
    rest = first / rows.n if mean is None else center - origin
    squares = max(second - rest * (2 * first - rows.n * rest), 0.0)
    deviations = (values if unit == 1 else values / unit) - origin
    deviations -= rest
    return xp.abs(deviations), unit, (origin + rest) * unit, math.sqrt(squares / (rows.n - 1))


def _ends(part: Part) -> tuple[Array, Array]:
    xp, y = part.xp, part.be.cast(part.x[:, 0], part.dtype)
    if part.usable is None:
        return xp.min(y), xp.max(y)
    return xp.min(xp.where(part.usable, y, math.inf)), xp.max(xp.where(part.usable, y, -math.inf))


def _powers(part: Part, *, unit: float, origin: float) -> list[Array]:
    be, xp, sums = part.be, part.xp, []
    for x, _ in part.blocks():
        z = be.cast(x[:, 0], be.widest) / unit - origin
        z = z if part.usable is None else be.zeroed(z, xp.isnan(z))
        sums.append((be.widen(xp.sum(z)), be.widen(xp.sum(z * z))))
    return add(sums)
