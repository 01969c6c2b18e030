"""Dates as QuantLib's serial numbers, so that arrays of them index tables, and the day counts between them."""

from datetime import date

import numpy as np

from cva_engine.core.arrays import Floats, Ints
from cva_engine.instruments.conventions import DayCount

_ORIGIN = date(1899, 12, 30)
_ORDINAL = _ORIGIN.toordinal()


def serial(day: date) -> int:
    return day.toordinal() - _ORDINAL


def to_date(number: int) -> date:
    return date.fromordinal(int(number) + _ORDINAL)


MONTH_START: Ints = (np.arange("1900-01", "2200-02", dtype="M8[M]").astype("M8[D]") - np.datetime64(_ORIGIN)).astype(
    np.int64
)
"""The first day of each month, counted from January 1900."""
MONTH_END: Ints = MONTH_START[1:] - 1
DAYS: Ints = np.arange(MONTH_START[-1])
"""Every serial number up to the end of 2199, where QuantLib's calendars stop."""
MONTH: Ints = np.maximum(np.searchsorted(MONTH_START, DAYS, side="right") - 1, 0)
DAY_OF_MONTH: Ints = DAYS - MONTH_START[MONTH] + 1


def _years_since_1900(days: Ints) -> tuple[Ints, Floats]:
    year = MONTH[days] // 12
    first = MONTH_START[12 * year]
    return year, (days - first) / (MONTH_START[12 * year + 12] - first)


def year_fraction(day_count: DayCount, start: Ints, end: Ints) -> Floats:
    """What QuantLib's day counter of the same name gives, for whole arrays."""
    if day_count == "ACT/360":
        return (end - start) / 360
    if day_count == "ACT/365F":
        return (end - start) / 365
    if day_count == "ACT/ACT":
        (start_year, start_part), (end_year, end_part) = _years_since_1900(start), _years_since_1900(end)
        return (end_year - start_year) + (end_part - start_part)
    first, last = np.minimum(DAY_OF_MONTH[start], 30), DAY_OF_MONTH[end]
    last = np.minimum(last, 30) if day_count == "30E/360" else last - ((last == 31) & (first == 30))
    return (30 * (MONTH[end] - MONTH[start]) + last - first) / 360
