"""How much of each floating period's growth is already known."""

from collections.abc import Mapping
from datetime import date
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from cva_engine.core.arrays import Floats, Ints
from cva_engine.instruments.calendars import calendar
from cva_engine.instruments.conventions import Index
from cva_engine.instruments.days import to_date, year_fraction


class Growth(NamedTuple):
    """A period grows by `known`, times the index's growth from `start` to the period's end if it is `random`."""

    known: Floats
    random: NDArray[np.bool_]
    start: Ints
    fixing: Ints
    accrual: Floats
    """Of the whole period in the index's day count, which turns growth into a rate."""


class Gaps(NamedTuple):
    """The days whose fixings are needed and absent, and the positions of the periods that need them."""

    days: Ints
    periods: Ints


NO_GAPS = Gaps(np.zeros(0, np.int64), np.zeros(0, np.int64))


def growth(index: Index, fixings: Mapping[date, float], today: int, start: Ints, end: Ints) -> tuple[Growth, Gaps]:
    """Dates are serial numbers. Today's fixing is used if it is given. A gap counts as a rate of zero."""
    return (_compounded if index.overnight else _fixed_in_advance)(index, fixings, today, start, end)


def _look_up(fixings: Mapping[date, float], days: Ints) -> tuple[Floats, NDArray[np.bool_]]:
    rates = np.array([fixings.get(to_date(day), np.nan) for day in days.tolist()], dtype=np.float64)
    absent = np.isnan(rates)
    rates[absent] = 0.0
    return rates, absent


def _fixed_in_advance(
    index: Index, fixings: Mapping[date, float], today: int, start: Ints, end: Ints
) -> tuple[Growth, Gaps]:
    fixing = calendar(index.calendar).before(start, index.fixing_lag)
    random = fixing >= today + (to_date(today) in fixings)
    accrual, known = year_fraction(index.day_count, start, end), np.ones(len(start))
    past = (~random).nonzero()[0]
    rates, absent = _look_up(fixings, fixing[past])
    known[past] += rates * accrual[past]
    return Growth(known, random, start, fixing, accrual), Gaps(fixing[past[absent]], past[absent])


def _compounded(index: Index, fixings: Mapping[date, float], today: int, start: Ints, end: Ints) -> tuple[Growth, Gaps]:
    days = calendar(index.calendar)
    # A fixing holds until the next business day, so on a holiday the known part reaches into the future.
    frontier = int(days.after(today, int(to_date(today) in fixings)))
    known, gaps = np.ones(len(start)), NO_GAPS
    begun = (start < frontier).nonzero()[0]
    if len(begun):
        begins, stops = start[begun], np.minimum(end[begun], frontier)
        first, last = days.latest[begins], days.latest[stops - 1]
        origin = first.min()
        dates = days.business_days[origin : last.max() + 2]
        first, last = first - origin, last - origin
        rates, absent = _look_up(fixings, dates[:-1])

        def log_growth(rate: Floats, since: Ints, until: Ints) -> Floats:
            return np.log1p(rate * year_fraction(index.day_count, since, until))

        # The first and last fixings apply in part when a period starts or ends on one of the index's holidays.
        prefix = np.concatenate([[0.0], log_growth(rates, dates[:-1], dates[1:]).cumsum()])
        head = log_growth(rates[first], begins, np.minimum(dates[first + 1], stops))
        rest = prefix[last] - prefix[first + 1] + log_growth(rates[last], dates[last], stops)
        known[begun] = np.exp(head + np.where(last > first, rest, 0.0))

        if absent.any():
            users = (np.bincount(first, minlength=len(dates)) - np.bincount(last + 1, minlength=len(dates))).cumsum()
            count = np.concatenate([[0], absent.cumsum()])
            gaps = Gaps(dates[:-1][absent & (users[:-1] > 0)], begun[count[last + 1] > count[first]])
    accrual = year_fraction(index.day_count, start, end)
    return Growth(known, end > frontier, np.maximum(start, frontier), end, accrual), gaps
