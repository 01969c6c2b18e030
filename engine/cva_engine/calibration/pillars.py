"""Quoted points, and the dates that their pillars stand for."""

from collections.abc import Callable, Sequence
from datetime import date
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from cva_engine.core.arrays import DAYS_PER_YEAR, Floats
from cva_engine.errors import Fault, InputError, Location
from cva_engine.instruments.tenors import Tenor, add_tenor, parse_tenor

LONGEST_YEARS = 100
_CALENDARS_END = date(2197, 12, 31)


class Point(NamedTuple):
    """One input of a curve."""

    pillar: str
    value: float
    location: Location
    """Of the value. The pillar stands beside it, under `key`."""
    key: str = "pillar"

    def pillar_fault(self, message: str) -> Fault:
        return Fault((*self.location[:-1], self.key), message)


class PillarError(ValueError):
    """The instrument at this position, in date order, cannot stand on its curve."""

    def __init__(self, position: int, message: str) -> None:
        super().__init__(message)
        self.position = position


def is_date(pillar: str) -> bool:
    return "-" in pillar


@lru_cache(maxsize=16384)
def pillar_date(pillar: str, start: date) -> date:
    """The date itself, or the tenor added to `start` with no adjustment. Raises ValueError if it is out of range."""
    day = date.fromisoformat(pillar) if is_date(pillar) else add_tenor(start, parse_tenor(pillar))
    if day <= start:
        raise ValueError(f"{pillar} must be after {start}")
    if day > (last := min(add_tenor(start, Tenor(12 * LONGEST_YEARS, 0)), _CALENDARS_END)):
        raise ValueError(f"{pillar} is after {last}: the limit is {LONGEST_YEARS} years, and the end of the calendars")
    return day


def in_order(
    points: Sequence[Point], start: date, resolve: Callable[[str, date], date] = pillar_date
) -> tuple[list[Point], tuple[date, ...]]:
    """The points sorted by date, and those dates. Two on one date are a fault."""
    by_date: dict[date, Point] = {}
    faults = []
    for point in points:
        try:
            day = resolve(point.pillar, start)
        except ValueError as error:
            faults.append(point.pillar_fault(str(error)))
            continue
        if (first := by_date.setdefault(day, point)) is not point:
            faults.append(point.pillar_fault(f"{point.pillar} and {first.pillar} both fall on {day}: keep one"))
    if faults:
        raise InputError(*faults)
    dates = tuple(sorted(by_date))
    return [by_date[day] for day in dates], dates


def years(valuation_date: date, dates: Sequence[date]) -> Floats:
    return (np.array([day.toordinal() for day in dates]) - valuation_date.toordinal()) / DAYS_PER_YEAR
