"""What every result by group shows: a table of the groups, and their part of the summary."""

from dataclasses import dataclass
from typing import Any

from xbacon._backend import Host, host
from xbacon._inputs._reading._keys import Keys
from xbacon._results._flagged import LISTED, BlamedCells, FlaggedRows, Points
from xbacon._results._report import Grid


@dataclass(frozen=True, kw_only=True)
class Overview:
    """Each array has a value for each group."""

    keys: Keys
    sizes: Host
    counts: Host
    cutoffs: Host
    rounds: Host
    notes: dict[int, str]
    nominated: FlaggedRows

    def positions(self, group: int) -> Host:
        """The rows of one group."""
        return (self.keys.codes == group).nonzero()[0]

    def groups(self) -> Any:
        """The table of the groups."""
        notes = host.full(len(self.sizes), "", object)
        notes[list(self.notes)] = list(self.notes.values())
        facts = {
            "size": self.sizes,
            "nominated": self.counts,
            "cutoff": self.cutoffs,
            "rounds": self.rounds,
            "notes": notes,
        }
        return self.nominated.labels.frame(
            self.keys.columns(host.arange(len(notes)), list(facts)) | facts
        )

    def table(self, cells: BlamedCells) -> Any:
        """The table of the nominated rows, with their keys."""
        return self.nominated.table(cells, **self.key_columns(cells.rows))

    def key_columns(self, positions: Host) -> dict[str, Host]:
        """The keys of some rows, as columns of a table of cells."""
        taken = "row", "distance", "column", "value", "expected", "repair", "cause"
        return self.keys.columns(
            self.keys.codes[positions], (*taken, "verdict", "reason", "position")
        )

    def tags(self, positions: Host) -> list[str]:
        """The groups of some rows."""
        return [self.keys.tag(group) for group in self.keys.codes[positions]]

    def grid(self) -> Grid:
        """The groups with the most nominated rows."""
        shown = host.argsort(-self.counts, kind="stable")[:LISTED].tolist()
        rows = [
            (
                self.keys.tag(g),
                int(self.sizes[g]),
                int(self.counts[g]),
                self.cutoffs[g],
                self.notes.get(g, ""),
            )
            for g in shown
        ]
        caption = (
            f"Groups, the {LISTED} with most nominated" if len(self.sizes) > LISTED else "Groups"
        )
        return Grid(caption, ["group", "rows", "nominated", "cutoff", "notes"], rows)

    def listing(self, cells: BlamedCells) -> Grid:
        """The worst rows."""
        columns = cells.distances, map(str, cells.columns), cells.values, cells.expected
        rows = zip(
            map(self.nominated.labels.tag, cells.rows), self.tags(cells.rows), *columns, strict=True
        )
        return Grid(
            self.nominated.caption(),
            ["row", "group", "distance", "column", "value", "expected"],
            rows,
        )

    def plot(self, title: str, hexbin: bool | None, ax: Any, points: Points | None = None) -> Any:
        """The distances, group by group."""
        from xbacon._results._plots import _groups

        points, codes = points or self.nominated.points(), self.keys.codes
        tags = {i: f"{tag} ({self.keys.tag(codes[i])})" for i, tag in points.tags.items()}
        return _groups.distances(
            points._replace(tags=tags),
            codes,
            self.keys.tag,
            self.cutoffs,
            title=title,
            hexbin=hexbin,
            ax=ax,
        )
