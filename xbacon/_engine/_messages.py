"""What every method tells the user about too few rows, and about columns that are redundant."""

from xbacon._engine._shape import Shape
from xbacon._errors import InputError
from xbacon._inputs import Labels, listed
from xbacon._rows import Rows


def require_rows(rows: Rows, needed: int, purpose: str) -> None:
    """Refuse too few rows."""
    if rows.n < needed:
        left = "" if rows.n == rows.n_rows else " left without the dropped and zero-weight ones"
        raise InputError(
            f"{purpose} needs at least {needed} rows, and there are {rows.n}{left}. "
            "Add rows, or use fewer columns."
        )


def relations(shape: Shape, columns: list[int], labels: Labels) -> str:
    """What makes dependent columns so: column 1 is constant, and column 3 is a function of…"""
    sources = {j: shape.sources(j) for j in columns}
    clauses = [
        f"{labels.columns([j])} is a linear function of {labels.columns(others)}"
        for j, others in sources.items()
        if others
    ]
    if constant := [j for j, others in sources.items() if not others]:
        clauses.insert(0, f"{labels.columns(constant)} {'are' if constant[1:] else 'is'} constant")
    return listed(clauses)
