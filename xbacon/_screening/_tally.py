"""A column of the sample as its distinct values, each with the number of its rows."""

from typing import NamedTuple

from xbacon._backend import Host, host


class Tally(NamedTuple):
    """It counts rows and not weight, so that one heavy row makes nothing common."""

    values: Host
    """Ascending, without NaN."""
    counts: Host

    @classmethod
    def of(cls, column: Host) -> "Tally":
        """Of the cells that have a value."""
        ordered = host.sort(column)
        ordered = ordered[: ordered.searchsorted(host.nan)]
        edges = host.ones(len(ordered) + 1, bool)
        edges[1:-1] = ordered[1:] != ordered[:-1]
        edges = edges.nonzero()[0]
        return cls(ordered[edges[:-1]], edges[1:] - edges[:-1])

    @property
    def size(self) -> int:
        """The number of rows."""
        return int(self.counts.sum())

    def where(self, mask: Host) -> "Tally":
        """Some of the values."""
        return Tally(self.values[mask], self.counts[mask])

    def without(self, values: Host) -> "Tally":
        """The other values."""
        return self.where(~host.isin(self.values, values)) if len(values) else self

    def quantiles(self, shares: Host) -> Host:
        """The least values that these shares of the rows reach."""
        reached = self.counts.cumsum()
        return self.values[reached.searchsorted(host.multiply(shares, (1 - 1e-9) * reached[-1]))]

    def between(self, a: float, b: float) -> int:
        """The number of rows strictly between two values."""
        first, last = (
            self.values.searchsorted(min(a, b), "right"),
            self.values.searchsorted(max(a, b)),
        )
        return int(self.counts[first:last].sum())

    def count(self, value: float) -> int:
        """The number of rows with this value."""
        at = self.values.searchsorted(value)
        return int(self.counts[at]) if at < len(self.values) and self.values[at] == value else 0
