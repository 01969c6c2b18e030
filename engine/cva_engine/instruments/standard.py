"""The dates of the standard instruments that curves are quoted in."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date

import numpy as np

from cva_engine.core.arrays import Floats, Ints
from cva_engine.instruments.calendars import calendar
from cva_engine.instruments.conventions import MONTHS, DayCount, Frequency, Index, fx_spot_lag, settlement_calendar
from cva_engine.instruments.days import serial, to_date, year_fraction
from cva_engine.instruments.schedules import Rules, schedule


@dataclass(frozen=True)
class Periods:
    """The periods of several legs, leg after leg. Dates are whole days from the valuation date."""

    leg: Ints
    """The position of the period's leg in `ends`."""
    start: Ints
    end: Ints
    pay: Ints
    fixing: Ints
    """When a term rate fixes. For other legs, `end`."""
    accrual: Floats


def spot_date(index: Index, valuation_date: date) -> date:
    """The start of a swap traded today.

    As in QuantLib, a term swap traded on a holiday counts its lag from the next business day, and an overnight swap
    from the holiday itself.
    """
    days, today = calendar(index.calendar), serial(valuation_date)
    return to_date(int(days.after(today if index.overnight else days.after(today, 0), index.spot_lag)))


def fx_spot_date(first: str, second: str, trade_date: date) -> date:
    """The pair's spot lag after `trade_date`, counted in days on which both currencies settle."""
    days = calendar(settlement_calendar(first, second))
    return to_date(int(days.after(serial(trade_date), fx_spot_lag(first, second))))


def leg_periods(
    valuation_date: date,
    start: date,
    ends: Sequence[date],
    rules: Rules,
    frequency: Frequency,
    day_count: DayCount,
    payment_lag: int,
    index: Index | None = None,
) -> Periods:
    """One leg from `start` to each unadjusted date of `ends`, all before 2199. `index` sets only the fixing dates."""
    last = np.array([serial(end) for end in ends], dtype=np.int64)
    leg, begins, stops = schedule(rules, np.full_like(last, serial(start)), last, np.full_like(last, MONTHS[frequency]))
    pay = calendar(rules.calendar).after(stops, payment_lag)
    fixing = stops if index is None or index.overnight else calendar(index.calendar).before(begins, index.fixing_lag)
    today = serial(valuation_date)
    return Periods(
        leg, begins - today, stops - today, pay - today, fixing - today, year_fraction(day_count, begins, stops)
    )


def swap_periods(index: Index, valuation_date: date, start: date, ends: Sequence[date]) -> tuple[Periods, Periods]:
    """The fixed and the floating legs of standard swaps. Override a convention by `dataclasses.replace` on `index`."""
    shared = valuation_date, start, ends, Rules(index.calendar)
    return (
        leg_periods(*shared, index.fixed_frequency, index.fixed_day_count, index.payment_lag),
        leg_periods(*shared, index.frequency, index.day_count, index.payment_lag, index),
    )
