"""The par swaps that a rate curve is quoted in."""

from datetime import date

import numpy as np

from cva_engine.arrays import Ints
from cva_engine.instruments.conventions import Index
from cva_engine.instruments.standard import Periods, swap_periods
from cva_engine.market.bootstrap import Ladder, knot_times
from cva_engine.market.caches import remembered
from cva_engine.market.pillars import PillarError
from cva_engine.market.state import Curve
from cva_engine.market.sums import ExponentialSums, Terms, log_discount, side_by_side


def last_payments(periods: Periods, legs: int) -> Ints:
    """Zero for a leg that has no period."""
    days = np.zeros(legs, dtype=np.int64)
    np.maximum.at(days, periods.leg, periods.pay)
    return days


def floating_leg(periods: Periods, projection: Curve, discount: Curve) -> list[Terms]:
    """Receives the growth of the projection curve over each period."""
    paid = log_discount(discount, periods.pay)
    growth = log_discount(projection, periods.start) - log_discount(projection, periods.end)
    return [Terms(paid + growth, periods.leg, plain=1.0), Terms(paid, periods.leg, plain=-1.0)]


@remembered(48)
def swap_ladder(
    index: Index, valuation_date: date, start: date, ends: tuple[date, ...], discount_times: tuple[float, ...] | None
) -> Ladder:
    """Payer swaps. `x` is the index's curve, then the discount curve unless that is the same."""
    fixed, floating = swap_periods(index, valuation_date, start, ends)
    days = last_payments(floating, len(ends))
    if not days.all():
        raise PillarError(int(days.argmin()), f"the swap's end rolls back to its start on {start}")
    times = knot_times(days)
    curves = side_by_side(times) if discount_times is None else side_by_side(times, discount_times)
    terms = floating_leg(floating, curves[0], curves[-1])
    terms.append(Terms(log_discount(curves[-1], fixed.pay), fixed.leg, quoted=-fixed.accrual))
    return Ladder(ExponentialSums(len(ends), len(times) + len(discount_times or ()), terms), times, (0.0, 1.0))
