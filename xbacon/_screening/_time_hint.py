"""Noticing that a table which is screened without `time` follows its dates."""

from collections.abc import Hashable
from contextlib import suppress
from typing import Any

from xbacon._backend import Host, host
from xbacon._errors import InputError, Note
from xbacon._inputs import Labels
from xbacon._inputs._arrays import is_frame
from xbacon._inputs._times import looks_like_a_date, read_times
from xbacon._rows import Rows, rows_at

_ROWS = 2000  # that are looked at


def time_hint(
    data: Any, left_out: dict[Hashable, str], rows: Rows, labels: Labels, groups: Host | None
) -> list[Note]:
    """A note, if there is one column of dates, and some column is smooth in their order."""
    if not is_frame(data) or rows.n_rows < 20:
        return []
    from xbacon._inputs._frames import opened

    frame = opened(data, "data")
    dated = [
        frame.get_column(name)
        for name, reason in left_out.items()
        if reason in ("dates or times", "text")
        and any(
            map(looks_like_a_date, frame.get_column(name).head(50).drop_nulls().head(1).to_list())
        )
    ]
    times, head = labels.times(), 50 * _ROWS
    if len(dated) + (times is not None) != 1:
        return []
    argument = f"time={dated[0].name!r}" if dated else "the index as time="
    with suppress(InputError):
        column = dated[0].head(head).to_native() if dated else host.asarray(times)[:head]
        values = read_times([column], Labels(), len(column)).values
        series = 0 * values if groups is None else groups[:head]
        x = rows_at(rows.x, host.lexsort([values, series])[:_ROWS]).astype(float)
        if any(map(_is_smooth, x.T)):
            text = (
                f"The values follow their dates. Pass {argument} to hold each against its "
                "neighbours in time, which finds smaller errors and lets a trend pass."
            )
            return [Note(text)]
    return []


def _is_smooth(column: Host) -> bool:
    """Whether its ranks change half as much from row to row as they would in any order."""
    values, ranks = host.unique(column[host.isfinite(column)], return_inverse=True)
    return len(values) >= 15 and bool(abs(host.diff(ranks)).mean() < 0.6 * ranks.std())
