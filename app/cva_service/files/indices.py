"""Index names as ISDA, vendors and people write them."""

import re
import unicodedata
from collections.abc import Mapping

from cva_engine.instruments.conventions import CURRENCIES, INDICES
from cva_service.files.source import Unreadable, quoted
from cva_service.files.words import key
from cva_service.wording import nearest

_OTHER_NAMES = {
    "ESTR": "€str ester eurostr eustr euroshorttermrate",
    "SOFR": "securedovernightfinancingrate",
    "SONIA": "sonion sterlingovernightindexaverage",
    "SARON": "srfxon3 swissaveragerateovernight",
    "TONA": "tonar mutkcalm tokyoovernightaveragerate",
    "CORRA": "caonrepo",
    "AONIA": "rbacor",
    "FEDFUNDS": "fedfund federalfunds effr fedl01 effectivefederalfunds ff",
    "EURIBOR": "eurib eibor e",
    "STIBOR": "stib",
    "NIBOR": "nibr oibor",
    "CIBOR": "cibo",
    "WIBOR": "wibr wibo",
    "BBSW": "bbrbbsw",
    "BKBM": "bbrfra",
}
"""By family: an index's name less its tenor."""
_ASIDE = (
    "index|curncy|curve|rate|fixing|swap|irs|vs|ois|compound(?:ed|ing)?|comp|overnight|on|reuters|telerate|bloomberg"
    "|wmba|side|dkna13|wibo|h15"
)
"""Words that name a source or restate the default, and so leave the index as it is."""
_TENOR = re.compile(r"(?<![0-9])([0-9]{1,3})[ -]?(months?|mths?|mo(?![a-z])|m|years?|yr|y|weeks?|w|days?|d)")


class Indices:
    """The built-in indices and the request's own."""

    def __init__(self, own: object = None) -> None:
        defined = own if isinstance(own, Mapping) else {}
        self.currencies = {name: index.currency for name, index in INDICES.items()} | {
            name: str(index.get("currency")) for name, index in defined.items() if isinstance(index, Mapping)
        }
        self._exact = {key(name): name for name in self.currencies}
        self._patterns = {name: self._pattern(name, name in defined) for name in self.currencies}
        self._found: dict[str, str | None] = {}

    def find(self, text: str) -> str | None:
        """None unless the text names exactly one index. A tenor or a currency in it must be the index's own."""
        if text not in self._found:
            self._found[text] = text if text in self.currencies else self._exact.get(key(text)) or self._match(text)
        return self._found[text]

    def name(self, text: str) -> str:
        if index := self.find(text):
            return index
        raise Unreadable(f"{quoted(text)} is not a known index. {self.hint(text)}")

    def family(self, text: str) -> str | None:
        """An index that the text would name with another tenor."""
        return next((name for name, (pattern, _) in self._patterns.items() if pattern.fullmatch(_split(text)[0])), None)

    def hint(self, text: str) -> str:
        """What to write in place of a text that names no index."""
        rest, tenor = _split(text)
        kin = [name for name, (pattern, _) in self._patterns.items() if pattern.fullmatch(rest)]
        if kin and not tenor:
            return f"Say which of {', '.join(kin)} it is"
        close = nearest(text, self.currencies) or self.family(text)
        known = f"Did you mean {close}?" if close else f"Those known are {', '.join(self.currencies)}."
        return f"{known} Another can be defined in the request's `market.indices`"

    def _match(self, text: str) -> str | None:
        rest, tenor = _split(text)
        fits = [name for name, (pattern, own) in self._patterns.items() if own == tenor and pattern.fullmatch(rest)]
        return fits[0] if len(fits) == 1 else None

    def _pattern(self, name: str, is_own: bool) -> tuple[re.Pattern[str], str]:
        family, tenor = _split(name)
        currency = re.escape(self.currencies[name].lower())
        names = [re.escape(family), *_OTHER_NAMES.get(family.upper(), "").split()]
        if not is_own and tenor:
            names = [f"{each}d?" for each in (*names, currency)]  # a vendor's D is for deposit
        elif not is_own and self.currencies[name] in CURRENCIES:
            names.append(f"{currency}ois")
        return re.compile(f"(?:{currency}|{_ASIDE}){{0,3}}(?:{'|'.join(names)})(?:{currency}|{_ASIDE}){{0,5}}"), tenor


def _split(text: str) -> tuple[str, str]:
    """The key of the text less its tenor, and that tenor. One day is no tenor: it is overnight."""
    plain = unicodedata.normalize("NFKC", text[:100]).casefold()
    if not (found := _TENOR.search(plain)):
        return key(plain), ""
    count, unit = int(found[1]), found[2][0]
    tenor = f"{12 * count}m" if unit == "y" else f"{count}{unit}"
    return key(plain[: found.start()] + plain[found.end() :]), tenor * (tenor != "1d")
