"""Legs as products describe them, and their expansion into the coupons that are still to be paid."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from datetime import date
from typing import NamedTuple

import numpy as np

from cva_engine.core.arrays import Floats, Ints
from cva_engine.instruments.calendars import calendar
from cva_engine.instruments.conventions import DayCount
from cva_engine.instruments.days import DAYS, serial, year_fraction
from cva_engine.instruments.flows import NONE
from cva_engine.instruments.schedules import Rules, period_bound, schedule

Steps = Mapping[date, float] | None

PERIODS_PER_BATCH = 1 << 16
"""Keeps the working arrays in the processor's cache, however large the book is."""


class Style(NamedTuple):
    """What legs must share to be expanded together. `index_name` is None for a fixed leg."""

    currency: str
    index_name: str | None
    rules: Rules
    day_count: DayCount


class Leg(NamedTuple):
    """The rest of a leg. Dates are unadjusted serial numbers."""

    trade: int
    start: int
    end: int
    months: int
    payment_lag: int
    sign: int
    """1 if we receive the coupons, -1 if we pay them."""
    notional: float
    rate: float
    """The fixed rate, the spread or the strike."""
    notional_steps: Steps = None
    rate_steps: Steps = None
    option: int = NONE


@dataclass(frozen=True)
class Coupons:
    """Unpaid periods, leg after leg and in order of time. Dates are serial numbers."""

    style: Style
    leg: Ints
    trade: Ints
    option: Ints
    start: Ints
    end: Ints
    pay: Ints
    sign: Ints
    notional: Floats
    rate: Floats
    accrual: Floats


def sizes(legs: Sequence[Leg]) -> Ints:
    """For each leg, a number of periods that it does not exceed."""
    return period_bound(*np.array([(leg.start, leg.end, leg.months) for leg in legs]).T)


def batches(legs: Sequence[Leg], periods: Ints) -> Iterator[Sequence[Leg]]:
    batch = periods.cumsum() // PERIODS_PER_BATCH
    cuts = [0, *((batch[1:] != batch[:-1]).nonzero()[0] + 1).tolist(), len(legs)]
    return (legs[cuts[i] : cuts[i + 1]] for i in range(len(cuts) - 1))


def _stepped(values: Sequence[float], steps: Sequence[Steps], leg: Ints, start: Ints, adjusted: Ints) -> Floats:
    """Each period's value. A step's date rolls as the schedule's do, so that one on a period's start applies to it."""
    initial = np.array(values, dtype=np.float64)[leg]
    if not any(steps):
        return initial
    rows = [(i, serial(day), step[day]) for i, step in enumerate(steps) if step for day in sorted(step)]
    owner, days, stepped = map(np.array, zip(*rows, strict=True))
    latest = np.searchsorted(owner * len(DAYS) + adjusted[days], leg * len(DAYS) + start, side="right") - 1
    return np.where((latest >= 0) & (owner[latest] == leg), stepped[latest], initial)


def expand(style: Style, legs: Sequence[Leg], today: int) -> tuple[Coupons, list[int]]:
    """The coupons paid after `today`, and the trades with a future leg whose two ends roll to the same day."""
    *whole_numbers, notionals, rates, notional_steps, rate_steps, options = zip(*legs, strict=True)
    trade, first, last, months, lag, sign, option = np.array([*whole_numbers, options], dtype=np.int64)
    days = calendar(style.rules.calendar)
    adjusted = days.adjusted(style.rules.adjustment)

    leg, start, end = schedule(style.rules, first, last, months)
    pay = days.after(end, lag[leg])
    live = (pay > today).nonzero()[0]
    leg, start, end, pay = leg[live], start[live], end[live], pay[live]
    coupons = Coupons(
        style,
        leg,
        trade[leg],
        option[leg],
        start,
        end,
        pay,
        sign[leg],
        notional=_stepped(notionals, notional_steps, leg, start, adjusted),
        rate=_stepped(rates, rate_steps, leg, start, adjusted),
        accrual=year_fraction(style.day_count, start, end),
    )
    return coupons, trade[adjusted[first] >= np.maximum(adjusted[last], today + 1)].tolist()
