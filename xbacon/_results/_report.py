"""Summaries, as text and as HTML."""

from collections.abc import Iterable, Sequence
from textwrap import fill
from typing import NamedTuple, Self


class Grid(NamedTuple):
    """A small table. Its first column holds labels."""

    caption: str
    headings: Sequence[str]
    rows: Iterable[Sequence[object]]
    words: bool = False
    """Whether the other columns hold words too, and so are aligned on the left."""


def shown(value: object) -> str:
    """A cell: a float to five digits or to its units, and one line for anything."""
    if isinstance(value, float):
        return f"{value:,.0f}" if 9999.95 <= abs(value) < 1e15 else f"{value:.5g}"
    return f"{value:,}" if isinstance(value, int) else " ".join(str(value).split())


class Report(str):
    """Text that shows as itself at the prompt, and as tables in a notebook."""

    _html = ""

    @classmethod
    def of(
        cls,
        title: str,
        facts: dict[str, object],
        grids: Iterable[Grid] = (),
        notes: Iterable[str] = (),
    ) -> Self:
        """Lay out a title, named facts, tables and closing notes. Empty tables are left out."""
        width = max(map(len, facts)) + 2
        text = [title, "\n".join(f"{k + ':':{width}}{shown(v)}" for k, v in facts.items())]
        pairs = "".join(_html_row([k, shown(v)]) for k, v in facts.items())
        html = [f"<table><caption><b>{_escaped(title)}</b></caption>{pairs}</table>"]
        for caption, headings, rows, words in grids:
            if cells := [[shown(cell) for cell in row] for row in rows]:
                head = [list(headings)] if headings else []
                text.append(f"{caption}\n{_aligned([*head, *cells], words)}")
                body = "".join([*(_html_row(h, "th") for h in head), *map(_html_row, cells)])
                html.append(f"<table><caption>{_escaped(caption)}</caption>{body}</table>")
        for note in notes:
            text.append(fill(note, 88))
            html.append(f"<p>{_escaped(note)}</p>")
        report = cls("\n\n".join(text))
        # The classes keep MathJax from reading a $ in a label as mathematics.
        report._html = f'<div class="tex2jax_ignore mathjax_ignore">{"".join(html)}</div>'
        return report

    def __repr__(self) -> str:
        return str(self)

    def _repr_html_(self) -> str:
        return self._html


class Summarized:
    """A result that shows its summary in a notebook."""

    def summary(self) -> Report:
        raise NotImplementedError

    def _repr_html_(self) -> str:
        return self.summary()._repr_html_()


def _aligned(rows: list[list[str]], words: bool) -> str:
    first, *others = (max(map(len, column)) for column in zip(*rows, strict=True))
    lines = (
        "  ".join(["", label.ljust(first), *map(str.ljust if words else str.rjust, cells, others)])
        for label, *cells in rows
    )
    return "\n".join(line.rstrip() for line in lines)


def _escaped(text: str) -> str:
    from html import escape

    return escape(text)


def _html_row(cells: Sequence[str], tag: str = "td") -> str:
    label, *others = map(_escaped, cells)
    return f"<tr><th>{label}</th>{''.join(f'<{tag}>{cell}</{tag}>' for cell in others)}</tr>"
