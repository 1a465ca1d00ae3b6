"""Amounts that are written with a currency or a unit, and so were read as text."""

import math
import re
from collections import Counter
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

_MONEY = (
    r"[A-Z]{0,2}[$\u20ac\u00a3\u00a5\u20b9\u20a9\u20bd]"
    r"|USD|EUR|GBP|CHF|JPY|CNY|INR|CAD|AUD|SEK|NOK|DKK|PLN|kr\.?|z\u0142"
)
_UNITS = (
    r"%|\u2030|[kcm]?m[\u00b2\u00b323]?|[km]?g|t|lbs?|oz"
    r"|mi|ft|in|m?[lL]|\u00b0[CF]?|[kM]?Wh?|h|min|m?s|km/h|mph"
)
_SPACES = " '" + "".join(map(chr, (0xA0, 0x202F, 0x2009, 0x2019)))
_AMOUNT = re.compile(
    rf"\s*(?P<open>\()?(?P<sign>[-+\u2212])?(?P<before>(?:{_MONEY})\s*)?(?P<late>[-\u2212(])?"
    rf"(?P<digits>\d(?:[\d.,{_SPACES}]*\d)?)(?P<after>\s*(?:{_MONEY}|{_UNITS}))?(?P<end>[-)])?\s*"
)
_ANY_UNIT = re.compile(
    rf"\s*[<>\u2264\u2265~]?\s*[-+\u2212]?\d[\d.,{_SPACES}]*\s*[^\d\s:/-][^\d]{{0,7}}"
)
_PLAIN = re.compile(r"\s*[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?\s*")
_MOSTLY = 0.9  # of the cells, which settle a style
NIL = re.compile(
    r"\s*([-\u2013\u2014\u2212.?*x#]{0,3}|n\.?/?a\.?|nan|null|none|nil|#\S+)\s*", re.IGNORECASE
)
"""What people write where there is no value, or 0."""


class Style(NamedTuple):
    """How a column writes its amounts."""

    before: str
    after: str
    thousands: str
    point: str
    places: int
    brackets: bool

    @property
    def is_plain(self) -> bool:
        """Whether it is that of bare numbers."""
        return (
            not (self.before or self.after or self.thousands or self.brackets) and self.point == "."
        )

    def reader(self) -> Callable[[Any], float]:
        """Gives a cell's value: NaN if it stands for none, and infinity if it cannot be read."""
        unit, point = (self.before.strip(), self.after.strip()), self.point
        thousands = self.thousands or ("," if point == "." else ".")
        number, plain = _number(thousands, point), _PLAIN.fullmatch if self.is_plain else None

        def read(cell: Any) -> float:
            if isinstance(cell, int | float) or (plain and plain(str(cell))):
                return float(cell)
            match = _AMOUNT.fullmatch(str(cell))
            if match and _unit(match) == unit and number.fullmatch(digits := match["digits"]):
                paired = bool(match["open"] or match["late"] == "(") == (match["end"] == ")")
                if paired and not (plain and thousands in digits):  # 1,500 may have a decimal comma
                    return _sign(match) * float(digits.replace(thousands, "").replace(point, "."))
            return math.nan if NIL.fullmatch(str(cell)) else math.inf

        return read

    def written(self, value: float) -> str:
        """A value in this style."""
        digits = f"{abs(value):,.{self.places}f}"
        digits = digits.translate({ord(","): self.thousands, ord("."): self.point})
        text = f"{self.before}{digits}{self.after}"
        return text if value >= 0 else f"({text})" if self.brackets else f"-{text}"


def looks_like_amount(cell: object) -> bool:
    """Whether a cell is a number with some sign or word beside it."""
    return isinstance(cell, str) and bool(_AMOUNT.fullmatch(cell) or _ANY_UNIT.fullmatch(cell))


def has_unknown_unit(cell: object) -> bool:
    """Whether that word is no known currency or unit."""
    return looks_like_amount(cell) and not _AMOUNT.fullmatch(str(cell))


def style_of(cells: Sequence[str]) -> Style | None:
    """That of most cells: plain numbers, or amounts with one unit and one reading only."""
    cells = [cell for cell in cells if not NIL.fullmatch(cell)]
    plain = [cell.strip() for cell in cells if _PLAIN.fullmatch(cell)]
    if len(plain) > _MOSTLY * len(cells):
        places = max(len(cell.partition(".")[2]) for cell in plain)
        padded = any(re.match(r"0\d", cell) for cell in plain)  # as postcodes are
        brackets = any(cell.strip().startswith("(") for cell in cells)
        return None if padded else Style("", "", "", ".", places, brackets)
    matches = [match for cell in cells if (match := _AMOUNT.fullmatch(cell))]
    if not matches:
        return None
    unit = Counter(map(_unit, matches)).most_common(1)[0][0]
    known = [match for match in matches if _unit(match) == unit]
    digits, brackets = [m["digits"] for m in known], any(m["end"] == ")" for m in known)
    spaces = set("".join(digits)) & set(_SPACES)
    if len(known) < len(matches) or not (any(unit) or brackets or spaces):
        return None  # read_csv has arguments for thousands and decimal commas
    readings = []
    for point, mark in (".,", ",."):
        thousands = next(iter(spaces), mark)
        if all(map(_number(thousands, point).fullmatch, digits)):
            values = [float(d.replace(thousands, "").replace(point, ".")) for d in digits]
            used = thousands if any(thousands in d for d in digits) else ""
            places = max(len(d.partition(point)[2]) for d in digits)
            first = known[0]["before"] or "", known[0]["after"] or ""
            readings.append((values, Style(*first, used, point, places, brackets)))
    return readings[0][1] if readings and readings[0][0] == readings[-1][0] else None


def _unit(match: re.Match[str]) -> tuple[str, str]:
    return (match["before"] or "").strip(), (match["after"] or "").strip()


def _number(thousands: str, point: str) -> re.Pattern[str]:
    return re.compile(rf"(\d+|[1-9]\d{{0,2}}([{thousands}]\d{{3}})+)([{point}]\d+)?")


def _sign(match: re.Match[str]) -> int:
    return -1 if match["late"] or match["end"] or match["sign"] not in (None, "+") else 1
