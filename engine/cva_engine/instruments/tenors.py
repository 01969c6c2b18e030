"""Periods such as `1W`, `18M` and `1Y3M`. Needs only the standard library."""

import re
from calendar import monthrange
from datetime import date, timedelta
from typing import NamedTuple

_TENOR = re.compile(r"(?:(\d{1,3})Y)?(?:(\d{1,4})M)?(?:(\d{1,4})W)?(?:(\d{1,5})D)?", re.ASCII | re.IGNORECASE)


class Tenor(NamedTuple):
    """Equal periods compare equal: `12M` is `1Y`, and `7D` is `1W`."""

    months: int
    days: int


def parse_tenor(text: str) -> Tenor:
    """Raises ValueError unless the text is a positive period, with its units in the order Y, M, W, D."""
    match = _TENOR.fullmatch(text)
    years, months, weeks, days = (int(part or 0) for part in match.groups()) if match else (0, 0, 0, 0)
    if not (years or months or weeks or days):
        raise ValueError("a positive tenor such as 1W, 18M or 1Y3M is expected")
    return Tenor(12 * years + months, 7 * weeks + days)


def add_tenor(start: date, tenor: Tenor) -> date:
    """Unadjusted, with no end-of-month rule: a day that the month lacks becomes its last."""
    year, month = divmod(12 * start.year + start.month - 1 + tenor.months, 12)
    return date(year, month + 1, min(start.day, monthrange(year, month + 1)[1])) + timedelta(tenor.days)
