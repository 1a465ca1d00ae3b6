"""What a result keeps for its summaries, tables and plots."""

from dataclasses import dataclass
from typing import Any, NamedTuple

from xbacon._backend import Array
from xbacon._results._flagged import FlaggedRows
from xbacon._results._source import Source
from xbacon._screening._scan import Surroundings


class History(NamedTuple):
    """What a screening in time knows of its rows."""

    times: Array
    around: Surroundings | None
    """Of the nominated ones, unless their cells are known already."""


@dataclass(frozen=True)
class ScreenRecord:
    """Of any screening."""

    data: Any
    """As the user passed it."""
    source: Source
    nominated: FlaggedRows
    description: str
    shares: tuple[float, ...] = ()
    """Of the rows in which each identity holds."""
    history: History | None = None
