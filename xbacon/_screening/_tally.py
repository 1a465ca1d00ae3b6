"""A column of the sample as its distinct values, each with the number of its rows."""

from typing import Self

from xbacon._backend import Host, host


class Tally:
    """It counts rows and not weight, so that one heavy row makes nothing common."""

    def __init__(self, values: Host, counts: Host, reached: Host | None = None) -> None:
        self.values = values
        """Ascending, without NaN."""
        self.counts = counts
        self._reached: Host = counts.cumsum() if reached is None else reached
        self.size = self._below(len(values))
        """The number of rows."""

    @classmethod
    def of(cls, column: Host) -> Self:
        """Of the cells that have a value."""
        ordered = column.copy()
        ordered.sort()
        ordered = ordered[: ordered.searchsorted(host.nan)]
        edges = host.empty(len(ordered) + 1, bool)
        edges[0] = edges[-1] = True
        host.not_equal(ordered[1:], ordered[:-1], out=edges[1:-1])
        edges = edges.nonzero()[0]
        return cls(ordered[edges[:-1]], edges[1:] - edges[:-1], edges[1:])

    def _below(self, place: int) -> int:
        return int(self._reached[place - 1]) if place else 0

    def where(self, chosen: Host) -> "Tally":
        """The values in a mask or a slice."""
        return Tally(self.values[chosen], self.counts[chosen])

    def without(self, values: Host) -> "Tally":
        """The other values."""
        if not (len(values) and len(self.values)):
            return self
        places = self.values[:-1].searchsorted(values)
        if not len(places := places[self.values[places] == values]):
            return self
        kept = host.ones(len(self.values), bool)
        kept[places] = False
        return self.where(kept)

    def quantiles(self, shares: Host) -> Host:
        """The least values that these shares of the rows reach."""
        reached = self._reached
        return self.values[reached.searchsorted(host.multiply(shares, (1 - 1e-9) * reached[-1]))]

    def between(self, a: float, b: float) -> int:
        """The number of rows strictly between two values."""
        first = self.values.searchsorted(min(a, b), "right")
        return max(self._below(self.values.searchsorted(max(a, b))) - self._below(first), 0)

    def count(self, value: float) -> int:
        """The number of rows with this value."""
        at = self.values.searchsorted(value)
        return int(self.counts[at]) if at < len(self.values) and self.values[at] == value else 0
