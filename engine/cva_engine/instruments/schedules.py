"""The accrual periods of many legs at once, as QuantLib's `Schedule` gives them one by one."""

from typing import NamedTuple

import numpy as np

from cva_engine.core.arrays import Ints
from cva_engine.instruments.calendars import calendar
from cva_engine.instruments.conventions import Adjustment, Stub
from cva_engine.instruments.days import DAY_OF_MONTH, MONTH, MONTH_END, MONTH_START


class Rules(NamedTuple):
    """How a leg's dates roll."""

    calendar: str
    adjustment: Adjustment = "modified_following"
    stub: Stub = "short_first"
    end_of_month: bool = False


def period_bound(start: Ints, end: Ints, months: Ints) -> Ints:
    """For each leg, a number of periods that it does not exceed."""
    return (MONTH[end] - MONTH[start]) // months + 1


def schedule(rules: Rules, start: Ints, end: Ints, months: Ints) -> tuple[Ints, Ints, Ints]:
    """The leg, adjusted start and adjusted end of each period, in order, from each leg's unadjusted dates.

    Dates are serial numbers. A period whose ends roll to the same day is left out, so a leg may have none.
    """
    days = calendar(rules.calendar)
    adjusted = days.adjusted(rules.adjustment)
    backward = rules.stub.endswith("first")

    # Each leg gets its regular dates and one more beyond its far end, which clipping turns into the stub's date.
    counts = period_bound(start, end, months) + 1
    leg = np.arange(len(start)).repeat(counts)
    stops = counts.cumsum()
    steps = np.arange(len(leg)) - (stops - 1 if backward else stops - counts)[leg]
    seed = (end if backward else start)[leg]
    month = np.minimum(np.maximum(MONTH[seed] + steps * months[leg], 24), len(MONTH_END) - 13)
    regular = np.minimum(MONTH_START[month] + DAY_OF_MONTH[seed] - 1, MONTH_END[month])
    if rules.end_of_month:
        regular = np.where(seed == MONTH_END[MONTH[seed]], MONTH_END[month], regular)
    regular = adjusted[regular]
    first, last = adjusted[start][leg], adjusted[end][leg]
    dates = np.minimum(np.maximum(regular, first), last)

    if rules.end_of_month:
        moves = (first < dates) & (dates < last) & (seed >= days.before(MONTH_END[MONTH[seed]], 0))
        dates = np.where(moves, np.minimum(adjusted[MONTH_END[month]], last), dates)
    if rules.stub.startswith("long"):
        edge = first if backward else last
        has_stub = np.bincount(leg, regular == edge)[leg] == 0
        beside_edge = np.roll(dates, 1 if backward else -1) == edge
        dates = np.where(has_stub & beside_edge & (first < dates) & (dates < last), edge, dates)

    kept = ((dates[:-1] < dates[1:]) & (leg[:-1] == leg[1:])).nonzero()[0]
    return leg[kept], dates[kept], dates[kept + 1]
