"""Amounts that are written with a currency or a unit, and so were read as text."""

import re
from collections.abc import Sequence
from typing import NamedTuple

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


def read_amounts(cells: Sequence[str | None]) -> tuple[list[float], Style] | None:
    """The values, with NaN for None; or None, unless all have one unit and one reading only."""
    found = []
    for cell in cells:
        if cell is not None and not (match := _AMOUNT.fullmatch(cell)):
            return None
        found.append(None if cell is None else match)
    known = [match for match in found if match]
    units = {((m["before"] or "").strip(), (m["after"] or "").strip()) for m in known}
    brackets = [m for m in known if m["open"] or m["late"] == "("]
    if len(units) != 1 or len(brackets) != sum(m["end"] == ")" for m in known):
        return None
    digits = [m["digits"] for m in known]
    spaces = set("".join(digits)) & set(_SPACES)
    if not (any(units.pop()) or brackets or spaces):  # read_csv has arguments for the rest
        return None
    readings = []
    for point, mark in (".,", ",."):
        thousands = next(iter(spaces), mark)
        form = re.compile(rf"(\d+|[1-9]\d{{0,2}}([{thousands}]\d{{3}})+)([{point}]\d+)?")
        if all(map(form.fullmatch, digits)):
            values = [float(d.replace(thousands, "").replace(point, ".")) for d in digits]
            used = thousands if any(thousands in d for d in digits) else ""
            places = max(len(d.partition(point)[2]) for d in digits)
            first = known[0]["before"] or "", known[0]["after"] or ""
            readings.append((values, Style(*first, used, point, places, bool(brackets))))
    if not readings or readings[0][0] != readings[-1][0]:
        return None
    sizes, style = iter(readings[0][0]), readings[0][1]
    return [_sign(m) * next(sizes) if m else float("nan") for m in found], style


def _sign(match: re.Match[str]) -> int:
    return -1 if match["late"] or match["end"] or match["sign"] not in (None, "+") else 1
