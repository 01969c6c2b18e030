"""Numbers as desks write them."""

import re
import unicodedata
from collections.abc import Iterable
from dataclasses import dataclass
from decimal import Decimal

from cva_service.files.source import Unreadable, quoted
from cva_service.files.units import CURRENCY, UNIT

_WRITTEN = re.compile(
    rf"(?P<sign>[+-]?) ?(?P<before>{CURRENCY})? ?(?P<inner>-?)(?P<digits>[.,]?[0-9](?:[0-9.,' ]*[0-9])?[.]?)"
    rf"(?P<exponent>e[+-]?[0-9]{{1,3}})?(?P<trailing>-?) ?(?P<unit>{UNIT})?"
    rf" ?(?P<after>{CURRENCY})?(?P<last>-?)"
)
_MARKS = {"point": (".", ","), "comma": (",", ".")}
_WELL_FORMED = {
    name: re.compile(
        rf"(?:[0-9]*|[1-9][0-9]{{0,2}}([{group}' ])(?:(?:[0-9]{{3}}\1)*|(?:[0-9]{{2}},)+)[0-9]{{3}})(?:[{mark}][0-9]*)?"
    )
    for name, (mark, group) in _MARKS.items()
}
_TYPOGRAPHY = str.maketrans("−–‐‑’‘", "----''")


@dataclass(frozen=True)
class Written:
    """A number's text, understood but for the choice of decimal mark."""

    readings: dict[str, Decimal]
    """The value under each decimal mark with which the text is well formed."""
    unit: str = ""
    currency: str = ""


def parse(text: str) -> Written:
    """Takes apart a number with any sign, grouping, unit and currency."""
    plain = unicodedata.normalize("NFKC", text).translate(_TYPOGRAPHY).lower()
    bracketed = re.fullmatch(r"\((.*)\)(.*)", plain)
    parts = _WRITTEN.fullmatch("".join(bracketed.groups()) if bracketed else plain) if len(plain) < 100 else None
    if parts is None:
        raise Unreadable(f"{quoted(text)} is not a number")
    signs = "".join(parts.group("sign", "inner", "trailing", "last")) + "-" * bool(bracketed)
    readings = {
        name: Decimal(
            signs + re.sub(f"[{group}' ]", "", parts["digits"]).replace(mark, ".") + (parts["exponent"] or "")
        )
        for name, (mark, group) in _MARKS.items()
        if len(signs) < 2
        and _WELL_FORMED[name].fullmatch(parts["digits"])
        and not (parts["exponent"] and group in parts["digits"])
    }
    if not readings:
        raise Unreadable(f"{quoted(text)} is not a number: its signs or separators are out of place")
    return Written(readings, parts["unit"] or "", parts["before"] or parts["after"] or "")


def is_number(text: str) -> bool:
    """Whether `parse` would take it."""
    try:
        parse(text)
    except Unreadable:
        return False
    return True


def marks_in(texts: Iterable[str]) -> set[str]:
    """The decimal marks that some of these texts prove to be in use."""
    marks: set[str] = set()
    for text in texts:
        if ("." in text or "," in text) and is_number(text) and len(readings := parse(text).readings) == 1:
            marks |= readings.keys()
    return marks
