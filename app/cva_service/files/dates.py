"""Dates and tenors as desks write them."""

import re
import unicodedata
from contextlib import suppress
from dataclasses import dataclass
from datetime import date, timedelta

from cva_service.files.source import Unreadable, quoted

# English, German, French, Italian, Spanish and Dutch, without accents. Any start of three letters or more will do.
_MONTHS = (
    "january januar janvier gennaio enero januari",
    "february februar fevrier febbraio febrero februari",
    "march marz mrz mars marzo maart mrt",
    "april avril aprile abril",
    "may mai maggio mayo mei",
    "june juni juin giugno junio",
    "july juli juillet luglio julio",
    "august aout agosto augustus",
    "september septembre settembre septiembre",
    "october oktober octobre ottobre octubre",
    "november novembre noviembre",
    "december dezember decembre dicembre diciembre",
)
_TIME = re.compile(r"[t ,]+(\d{1,2}:\d\d(?::\d\d(?:\.\d+)?)?) ?([ap]m)? ?(z|utc|[+-]\d\d:?\d\d)?$")
_WEEKDAY = re.compile(r"^(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*,? ")
_YEAR_FIRST = re.compile(r"(\d{4})[-/.年] ?(\d\d?)[-/.月] ?(\d\d?)[.日]?|((?:19|20|21)\d\d)(\d\d)(\d\d)")
_YEAR_LAST = re.compile(r"(\d\d?)([-/.]) ?(\d\d?)\2 ?(\d{4}|\d\d)")
_DAY = r"(?P<day>\d\d?)(?:st|nd|rd|th)?"
_NAMED = tuple(
    re.compile(pattern)
    for pattern in (
        rf"{_DAY}[-/. ]*(?P<month>[a-z]{{3,}})[-/., ]*(?P<year>\d{{4}}|\d\d)",
        rf"(?P<month>[a-z]{{3,}})[-/. ]*{_DAY}[-/., ]+(?P<year>\d{{4}}|\d\d)",
        rf"(?P<year>\d{{4}})[-/. ]*(?P<month>[a-z]{{3,}})[-/. ]*{_DAY}",
    )
)
_PERIOD = re.compile(
    r"([0-9]+)[ -]?(?:(years?|yrs?|y|jahre?|j|ans?)|(months?|monate?|mois|mths?|mnths?|mons?|mos?|m)"
    r"|(weeks?|wochen?|wks?|w)|(days?|dys?|tage?|d))\.? ?"
)
_SHORT_END = {"on": "ON", "overnight": "ON", "tn": "TN", "tomnext": "TN", "sn": "SN", "spotnext": "SN", "sw": "1W"}


@dataclass(frozen=True)
class Written:
    """A date's text, understood but for the order of day and month."""

    readings: dict[str, date]
    """The date under `dmy` and under `mdy`, where it exists. One that needs no order is under `any`."""
    separator: str = ""
    assumption: str | None = None


def parse(text: str, day_zero: date) -> Written:
    """Takes apart a date in figures, with a month's name, or as a spreadsheet's serial number from `day_zero`."""
    plain = re.sub("[\u0300-\u036f]", "", unicodedata.normalize("NFKD", text[:100])).lower()
    if time := _TIME.search(plain):
        if time[3] and time[1].strip("0:."):
            raise Unreadable(f"{quoted(text)} falls on different days in different time zones: give the date alone")
        plain = plain[: time.start()]
    plain = _WEEKDAY.sub("", plain)
    if re.fullmatch(r"[2-8]\d{4}(?:[.,]0+)?", plain):
        assumption = f"numbers in place of dates were read as days from {day_zero}, as a spreadsheet counts them"
        return Written({"any": day_zero + timedelta(int(plain[:5]))}, assumption=assumption)
    year, separator, orders = "", "", {}
    if parts := _YEAR_FIRST.fullmatch(plain):
        year, month, day = filter(None, parts.groups())
        orders = {"any": (int(month), int(day))}
    elif parts := _YEAR_LAST.fullmatch(plain):
        first, separator, second, year = parts.groups()
        orders = {"dmy": (int(second), int(first)), "mdy": (int(first), int(second))}
    elif parts := next(filter(None, (pattern.fullmatch(plain) for pattern in _NAMED)), None):
        year = parts["year"]
        months = [number for number, names in enumerate(_MONTHS, 1) if f" {parts['month']}" in f" {names}"]
        orders = {"any": (months[0], int(parts["day"]))} if len(months) == 1 else {}
    readings = {}
    for order, month_and_day in orders.items():
        with suppress(ValueError):
            century = 0 if len(year) == 4 else 2000 if int(year) < 90 else 1900
            readings[order] = date(century + int(year), *month_and_day)
    if not readings:
        raise Unreadable(f"{quoted(text)} is not a date; one way to write a date is 2024-07-10")
    short_year = "dates with a two-digit year were read with the year last, from 1990 to 2089"
    return Written(readings, separator, short_year if len(year) == 2 else None)


def tenor(text: str) -> str | None:
    """`18M` for `18m`, `18 months` or `1.5Y`, and `ON` for `O/N`. None if the text is not a tenor."""
    plain = unicodedata.normalize("NFKC", text[:100]).lower()
    if short := _SHORT_END.get(re.sub("[ /-]", "", plain)):
        return short
    if years := re.fullmatch(r"([0-9]{0,3}[.,][0-9]{1,2}) ?(?:years?|yrs?|y)", plain):
        months = 12 * float(years[1].replace(",", "."))
        return None if months % 1 else f"{months:.0f}M" if months % 12 else f"{months / 12:.0f}Y"
    if not plain or _PERIOD.sub("", plain):
        return None
    return "".join(f"{int(part[1])}{'YMWD'[(part.lastindex or 0) - 2]}" for part in _PERIOD.finditer(plain))
