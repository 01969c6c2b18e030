"""The par swaps that a rate curve is quoted in."""

from dataclasses import replace
from datetime import date

import numpy as np

from cva_engine.calibration.bootstrap import Ladder, knot_times
from cva_engine.calibration.exponential_sums import ExponentialSums, Terms, log_discount, side_by_side
from cva_engine.calibration.pillars import PillarError
from cva_engine.core.arrays import Floats, Ints
from cva_engine.core.cache import remembered
from cva_engine.instruments.calendars import calendar
from cva_engine.instruments.conventions import Index
from cva_engine.instruments.days import serial, year_fraction
from cva_engine.instruments.standard import Periods, swap_periods
from cva_engine.market.state import Curve


def last_payments(periods: Periods, legs: int) -> Ints:
    """Zero for a leg that has no period."""
    days = np.zeros(legs, dtype=np.int64)
    np.maximum.at(days, periods.leg, periods.pay)
    return days


def floating_leg(periods: Periods, projection: Curve, discount: Curve, known: Floats | float = 1.0) -> list[Terms]:
    """Receives the growth of the projection curve over each period, on top of the growth that is `known`."""
    paid = log_discount(discount, periods.pay)
    growth = log_discount(projection, periods.start) - log_discount(projection, periods.end)
    return [Terms(paid + growth, periods.leg, plain=known), Terms(paid, periods.leg, plain=-1.0)]


def _after_fixing(index: Index, today: int, periods: Periods, fixing: float) -> tuple[Periods, Floats]:
    """What is left to project once today's fixing is known, and the growth that it gives.

    A swap that the fixing would settle entirely stays projected, or its quote would say nothing of the curve.
    """
    if index.overnight:
        fixed, until = periods.start == 0, np.full_like(periods.end, calendar(index.calendar).after(today, 1) - today)
    else:
        fixed, until = periods.fixing == 0, periods.end
    fixed &= (until < periods.end) | (np.bincount(periods.leg)[periods.leg] > 1)
    start = np.where(fixed, until, periods.start)
    return replace(periods, start=start), 1 + fixing * year_fraction(
        index.day_count, today + periods.start, today + start
    )


@remembered(48)
def swap_ladder(
    index: Index,
    valuation_date: date,
    start: date,
    ends: tuple[date, ...],
    discount_times: tuple[float, ...] | None,
    fixing: float | None,
) -> Ladder:
    """Payer swaps. `x` is the index's curve, then the discount curve unless that is the same. `fixing` is today's."""
    fixed, floating = swap_periods(index, valuation_date, start, ends)
    days = last_payments(floating, len(ends))
    if not days.all():
        raise PillarError(int(days.argmin()), f"the swap's end rolls back to its start on {start}")
    times = knot_times(days)
    curves = side_by_side(times) if discount_times is None else side_by_side(times, discount_times)
    left, known = (floating, 1.0) if fixing is None else _after_fixing(index, serial(valuation_date), floating, fixing)
    terms = floating_leg(left, curves[0], curves[-1], known)
    terms.append(Terms(log_discount(curves[-1], fixed.pay), fixed.leg, quoted=-fixed.accrual))
    return Ladder(ExponentialSums(len(ends), len(times) + len(discount_times or ()), terms), times, (0.0, 1.0))
