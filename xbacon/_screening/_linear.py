"""A linear comparison of columns, and reading one from its text. The text is never run as code."""

import ast
import json
import math
import re
from collections.abc import Iterator, Mapping, Sequence
from itertools import pairwise
from keyword import iskeyword
from typing import Any, NamedTuple, cast

import numpy as np

from xbacon._backend import Array, Floats
from xbacon._errors import InputError
from xbacon._inputs import listed
from xbacon._results._archive import require

_SINGLE, _DOUBLE = 2.0**-23, 2.0**-49  # what storing and a few sums can do to a value, relatively
_OPERATORS = {ast.Lt: "<", ast.LtE: "<=", ast.Eq: "==", ast.GtE: ">=", ast.Gt: ">"}
_NAME = re.compile(r"(`[^`]*`|(?<![\w.])[^\W\d][\w.]*)")
_EXAMPLE = 'Write a linear comparison of columns and numbers, such as "0 <= part <= total - 5".'


class Comparison(NamedTuple):
    """Σ coefficient·column + constant is below 0, at most 0, or 0."""

    text: str
    operator: str
    """One of <, <= and ==."""
    columns: tuple[int, ...]
    coefficients: tuple[float, ...]
    constant: float

    def excess(self, x: Array) -> Array:
        """That sum, for a transposed block. It is NaN with a gap."""
        terms = zip(self.columns, self.coefficients, strict=True)
        return sum(c * x[j, ...] for j, c in terms) + self.constant

    def broken(self, xp: Any, x: Array) -> Array:
        """Where it fails by more than the rounding of floats. A gap breaks nothing."""
        excess, single = self.excess(x), x.dtype == xp.float32
        if self.operator == "<":
            return excess >= 0
        allowed: Array = abs(self.constant) * (_SINGLE if single and self.constant % 1 else _DOUBLE)
        for j, c in zip(self.columns, self.coefficients, strict=True):
            # A value that float32 holds may have been stored in it. A whole one has lost nothing.
            value, size = x[j, ...], xp.abs(x[j, ...])
            stored = (xp.astype(xp.astype(value, xp.float32), x.dtype) == value) & (size % 1 > 0)
            stored = stored | (size > 1 / _SINGLE) if single else stored
            size = xp.where(size < math.inf, size, 0.0) * abs(c)
            allowed = allowed + xp.where(stored, size * 2 * _SINGLE, size * _DOUBLE)
        return (xp.abs(excess) if self.operator == "==" else excess) > allowed

    def boundary(self, x: Floats, column: int) -> Floats:
        """The value of one of its columns at which the sum is 0."""
        others = x.copy()
        others[column] = 0.0
        return cast(
            Floats, np.divide(-self.excess(others), self.coefficients[self.columns.index(column)])
        )


def quoted(name: str) -> str:
    """A column's name as a rule spells it."""
    return name if name.isidentifier() and not iskeyword(name) else f"`{name}`"


def read_rules(rules: Any, names: Sequence[str]) -> tuple[Comparison, ...]:
    """The argument `rules`, for columns with these names. A chain gives several comparisons."""
    texts = [] if rules is None else [rules] if isinstance(rules, str) else rules
    if not isinstance(texts, list | tuple | set) or not all(isinstance(t, str) for t in texts):
        raise InputError(f"rules must be a list of texts, not {rules!r:.60}. {_EXAMPLE}")
    return tuple(comparison for text in texts for comparison in _read(text, list(names)))


def _read(text: str, names: list[str]) -> Iterator[Comparison]:
    def refuse(why: str) -> InputError:
        return InputError(f"The rule {text!r} cannot be read: {why}")

    def column(name: str) -> Floats:
        if name not in names:
            raise refuse(
                f"{name!r} is not among the columns that are screened, which are "
                f"{listed(list(map(repr, names)))}. Correct the name, or add it to columns=."
            )
        return cast(Floats, 1.0 * (np.arange(len(names) + 1) == names.index(name)))

    def linear(node: ast.expr) -> Floats:
        """The coefficients, and last the constant."""
        match node:
            case ast.Name(id=name):
                return column(hidden.get(name, name))
            case ast.Constant(value=int() | float() as value) if abs(value) < 1e300:
                return np.append(np.zeros(len(names)), float(value))
            case ast.UnaryOp(op=ast.UAdd() | ast.USub() as op):
                return linear(node.operand) * (-1 if isinstance(op, ast.USub) else 1)
            case ast.BinOp(op=ast.Add() | ast.Sub() as op):
                return linear(node.left) + linear(node.right) * (
                    -1 if isinstance(op, ast.Sub) else 1
                )
            case ast.BinOp(op=ast.Mult() | ast.Div() as op):
                a, b = linear(node.left), linear(node.right)
                if isinstance(op, ast.Mult) and not (a[:-1].any() and b[:-1].any()):
                    return a * float(b[-1]) if a[:-1].any() else b * float(a[-1])
                if isinstance(op, ast.Div) and b[-1] and not b[:-1].any():
                    return a / float(b[-1])
        raise refuse(f"it is not a sum of columns and numbers, each times a number. {_EXAMPLE}")

    # Python would change a name's odd letters, so each name is hidden from it.
    parts = _NAME.split(text.strip())
    hidden = {f"_{i}": part.strip("`") for i, part in enumerate(parts) if i % 2}
    try:
        plain = "".join(f" _{i} " if i % 2 else part for i, part in enumerate(parts))
        tree = ast.parse(plain.strip(), mode="eval").body
    except (SyntaxError, ValueError, RecursionError):
        tree = None
    if not isinstance(tree, ast.Compare) or not all(type(op) in _OPERATORS for op in tree.ops):
        raise refuse(
            f"it needs <, <=, ==, >= or >, and backticks round a name with spaces. {_EXAMPLE}"
        )
    for op, (left, right) in zip(
        tree.ops, pairwise(map(linear, [tree.left, *tree.comparators])), strict=True
    ):
        operator = _OPERATORS[type(op)]
        terms = right - left if ">" in operator else left - right
        if not (columns := terms[:-1].nonzero()[0].tolist()):
            raise refuse(f"it compares no column. {_EXAMPLE}")
        own = tuple(columns), tuple(terms[columns].tolist()), float(terms[-1])
        yield Comparison(text.strip(), operator.replace(">", "<"), *own)


def by_position(rule: str, places: Mapping[str, int]) -> str:
    """A rule for the array that a frame has become."""
    return _NAME.sub(lambda m: f"x{places[n]}" if (n := m[0].strip("`")) in places else m[0], rule)


def comparisons_text(comparisons: Sequence[Comparison]) -> str:
    """For the model file."""
    return json.dumps(comparisons)


def comparisons_of(text: str, p: int) -> tuple[Comparison, ...]:
    """What `comparisons_text` stored."""
    found = tuple(
        Comparison(str(words), op, tuple(map(int, at)), tuple(map(float, c)), float(constant))
        for words, op, at, c, constant in json.loads(text)
    )
    for own in found:
        require(own.operator in ("<", "<=", "==") and 0 <= min(own.columns) <= max(own.columns) < p)
        require(len(own.coefficients) == len(own.columns) and all(own.coefficients))
    return found
