"""What a table's titles and footers say: a date, a counterparty or a unit."""

import re
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass

from cva_service.files import dates
from cva_service.files.source import Unreadable, quoted
from cva_service.files.table import Table
from cva_service.files.units import CURRENCY, UNIT, parse_unit
from cva_service.files.words import Names

_DATE = re.compile(
    r"(?<![\w/.-])(?:\d{1,4}[-/.]\d\d?[-/.]\d{1,4}|20\d{6}|\d\d?(?:st|nd|rd|th)?[-/. ]*[^\W\d_]{3,10}[-/., ]*\d{2,4}"
    r"|[^\W\d_]{3,10}\.? \d\d?(?:st|nd|rd|th)?,? \d{4})(?![\d/])"
)
_AS_OF = re.compile(r"as[ _-]?(?:of|at)|cob|(?:valuation|report(?:ing)?|position|business)[ _]?date", re.IGNORECASE)
_MADE = re.compile(r"generat|print|export|creat|produc|download|extract|\brun\b", re.IGNORECASE)
_PARTY = re.compile(
    r"(?:\b(?:counter ?party|c/p|cp|cpty|ctpy|client|customer|obligor|kontrahent|gegenpartei|kunde|contrepartie)"
    r"(?: name)?(?: ?[:=]| [-–]|(?P<bare>) )"
    r"|\b(?:trades?|deals|swaps|positions|portfolio|exposure) (?:with|facing|vs\.?|for(?= (?-i:[A-Z]{3,}\b))) )"
    r" ?(?P<name>[^,;|:]+)",
    re.IGNORECASE,
)
_COMPANY = re.compile(r"(?:[A-Z][\w&-]* ){1,3}(?:Ltd|Limited|plc|PLC|Inc|Corp|Corporation|LLC|GmbH|AG|SA|SpA|NV|BV)\b")
_UNIT = re.compile(
    rf"(?:\bin |\(|\bunits?:? )(?P<unit>(?:(?:{CURRENCY}) ?)?(?:{UNIT}|['’]?000s?)|[tkm](?:{CURRENCY}))(?![\w'’])"
    rf"|(?P<bare>(?:{CURRENCY}) ?['’]?000s?\b)"
)
_SUBJECTS = {
    "amount": r"notionals?|nominals?|amounts?",
    "interest": r"rates?|quotes?|fixings?",
    "spread": r"spreads?",
}


@dataclass(frozen=True)
class StatedUnit:
    """A unit in a row of text. `quantity` is what the text plainly says it is the unit of, if it does."""

    row: int
    scale: str
    quantity: str | None


def stated_units(table: Table) -> list[StatedUnit]:
    found = []
    for row in [*table.margins, *range(table.header.first, table.header.last)]:
        text = table.line(row).lower()
        for match in _UNIT.finditer(text):
            if (unit := parse_unit(match["unit"] or match["bare"])) and unit.scale not in ("", "decimal"):
                before = text[: match.start()]
                plain = (name for name, word in _SUBJECTS.items() if re.search(rf"(?:{word})(?: are)?:? ?$", before))
                found.append(StatedUnit(row, unit.scale, next(plain, None)))
    return found


def check_dates(table: Table, today: object) -> None:
    """Warns of a date other than the valuation date. That of an export may be later."""
    texts = [(row, table.line(row)) for row in table.margins]
    dated = (column for column in table.unread if _AS_OF.match(column.heading))
    texts += [(table.rows[0], str(table.under(table.rows[0], column))) for column in dated]
    for row, text in texts:
        for match in _DATE.finditer(text):
            with suppress(Unreadable):
                days = [str(day) for day in dates.parse(match[0], table.sheet.day_zero).readings.values()]
                if str(today) not in days and not (_MADE.search(text[: match.start()]) and max(days) > str(today)):
                    table.note(f"row {row + 1} gives the date {quoted(match[0])}, but the valuation date is {today}")


def parties(table: Table, known: Names) -> Iterator[tuple[str, int | None, str]]:
    """Where the text around a table names a party: in words, as a row if it is one, and the name."""
    for row in table.margins:
        text = table.line(row)
        names = known.mentioned_in(text)
        # Without a colon, `Client trades` would name a client.
        labelled = (match for match in _PARTY.finditer(text) if match["bare"] is None or _is_name(match["name"]))
        names += [match["name"].strip() for match in labelled if not known.mentioned_in(match["name"])]
        names = names or [match[0] for match in _COMPANY.finditer(text) if row < table.header.first]
        yield from ((f"row {row + 1}", row, name) for name in names)
    yield from (("its name", None, name) for name in known.mentioned_in(table.sheet.label))


def _is_name(text: str) -> bool:
    return not re.match(r"trade|deal|swap|report|portfolio|position|exposure|risk|credit|list|statement", text.lower())
