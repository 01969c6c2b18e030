"""Units and currencies, as headings, cells and number formats give them."""

import re
import unicodedata
from dataclasses import dataclass
from functools import lru_cache

from cva_engine.instruments.conventions import CURRENCIES

RATE_UNITS = (
    dict.fromkeys(("%", "pct", "percent", "per cent", "percentage", "prozent"), -2)
    | dict.fromkeys(("bp", "bps", "bips", "basis points", "basis point"), -4)
    | {"decimal": 0}
)
AMOUNT_UNITS = (
    dict.fromkeys(("k", "thousand", "thousands", "ths", "thsd", "tsd"), 3)
    | dict.fromkeys(("m", "mm", "mn", "mio", "mln", "mil", "million", "millions"), 6)
    | dict.fromkeys(("bn", "bln", "mrd", "billion", "billions"), 9)
)
"""Powers of ten."""
UNITS = RATE_UNITS | AMOUNT_UNITS
CURRENCY_SIGNS = {"€": ("EUR",), "£": ("GBP",), "¥": ("JPY",), "$": ("USD", "CAD", "AUD", "NZD", "MXN")} | {
    code.lower(): (code,) for code in CURRENCIES
}
UNIT = "|".join(map(re.escape, sorted(UNITS, key=len, reverse=True)))
CURRENCY = "|".join(map(re.escape, CURRENCY_SIGNS))
"""Patterns, in lower case."""

_ZEROS = r"(?:[x×*] ?)?(?:1[,. ]?)?'?000(?P<more>[,.' ]?000)?(?:'?s)?"
_UNIT_AND_CURRENCY = tuple(
    re.compile(pattern)
    for pattern in (
        rf"(?P<currency>{CURRENCY})?[ ,]*(?:in )?(?:(?P<scale>{UNIT})\.?|(?P<zeros>{_ZEROS}))?",
        rf"(?:(?P<scale>{UNIT}|t)\.?|(?P<zeros>{_ZEROS})) ?(?:of )?(?P<currency>{CURRENCY})",
    )
)
_NO_UNIT = re.compile(
    r"-+|date|text|tenor|ccy|(?:calendar )?days|units?|y/n|[ymd]{2,4}[-/.]?[ymd]{2,3}[-/.]?[ymd]{2,4}"
)


@dataclass(frozen=True)
class Unit:
    """A key of `UNITS` and one of `CURRENCY_SIGNS`. Either may be empty."""

    scale: str = ""
    currency: str = ""

    def __str__(self) -> str:
        return f"{self.currency.upper()} {self.scale}".strip()


@lru_cache(maxsize=4096)
def parse_unit(text: str) -> Unit | None:
    """None if the text is anything but a unit, a currency, both, or a word that implies neither."""
    plain = unicodedata.normalize("NFKC", text[:100]).lower().replace("’", "'").replace("‘", "'")
    plain = " ".join(re.sub(r"[()\[\]_]", " ", plain).split()).removeprefix("in ")
    plain = re.sub(r" ?(?:p\.? ?a\.?|per (?:annum|year))$", "", plain)
    if _NO_UNIT.fullmatch(plain):
        return Unit()
    if parts := next(filter(None, (pattern.fullmatch(plain) for pattern in _UNIT_AND_CURRENCY)), None):
        scale = "m" if parts["more"] else "k" if parts["zeros"] or parts["scale"] == "t" else parts["scale"]
        return Unit(scale or "", parts["currency"] or "")
    return None
