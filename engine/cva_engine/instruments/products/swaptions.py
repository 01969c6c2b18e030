"""Options on a swap, European and Bermudan."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date
from typing import Literal

import numpy as np

from cva_engine.core.arrays import Ints
from cva_engine.instruments.calendars import calendar
from cva_engine.instruments.conventions import MONTHS, WEEKS
from cva_engine.instruments.days import serial, to_date
from cva_engine.instruments.ledger import Ledger
from cva_engine.instruments.legs import Coupons
from cva_engine.instruments.payoffs import fixed_interest
from cva_engine.instruments.products.base import SIGN, Faults, Indices
from cva_engine.instruments.products.fields import Date, Position
from cva_engine.instruments.products.swaps import Swap
from cva_engine.instruments.schedules import schedule

__all__ = ["Swaption"]

_STILL_HELD = "An exercise date has passed, and is taken as not used. Give `exercised_on`, or `exercised: false`"
_UNEVEN = "On an exercise date, the holder enters the fixed leg and the floating leg from different days"


def _with_annuity(ledger: Ledger, coupons: Coupons) -> None:
    fixed_interest(ledger, coupons, annuity=coupons.notional * coupons.accrual, accrual=coupons.accrual)


@dataclass(frozen=True, kw_only=True)
class Swaption(Swap):
    """The right to enter a swap, whose `direction` is the holder's: on `expiry`, or on one of `exercise_dates`.

    The holder enters the periods that start on or after the day of exercise. `exercised` says what became of the dates
    that have passed, and `exercised_on` which of several was used.
    """

    position: Position
    expiry: Date | None = None
    exercise_dates: Sequence[Date] | None = None
    delivery: Literal["physical", "cash", "cash_par_yield"] = "physical"
    exercised: bool | None = None
    exercised_on: Date | None = None

    def _days(self) -> list[date]:
        return [self.expiry] if self.expiry else sorted(self.exercise_dates or ())

    def faults(self, indices: Indices) -> Faults:
        yield from super().faults(indices)
        days = self._days()
        if not days:
            yield ("expiry",), "give it, or `exercise_dates` for a Bermudan"
        elif self.expiry and self.exercise_dates is not None:
            yield ("exercise_dates",), "it stands in place of `expiry`: give one of the two"
        elif self.expiry and self.expiry > self.start:
            yield ("expiry",), f"it must not be after `start`, which is {self.start}"
        elif len(set(days)) < len(days):
            yield ("exercise_dates",), f"{max(days, key=days.count)} is given more than once"
        elif days[-1] >= self.end > self.start:
            yield ("exercise_dates",), f"{days[-1]} must be before `end`, which is {self.end}"

        if self.exercised_on and self.exercised is False:
            yield ("exercised",), "it contradicts `exercised_on`: give one of the two"
        elif self.exercised_on and self.exercised_on not in days:
            yield ("exercised_on",), "it must be `expiry` or one of `exercise_dates`"
        elif self.exercised and not self.exercised_on and len(days) > 1:
            yield ("exercised_on",), "it must say on which of `exercise_dates` the swaption was exercised"
        if not (self.exercised or self.exercised_on):
            yield from self.bound_faults("the swap under an option cannot have a floor or a cap")

        if self.delivery != "physical" and len(days) > 1:
            yield ("delivery",), "a swaption with several exercise dates can only be delivered physically"
        elif self.delivery == "cash_par_yield":
            if self.index in indices and not 0 < MONTHS[self.frequencies(indices[self.index])[0]] <= 12:
                yield ("delivery",), "the par-yield annuity needs a `fixed_frequency` from 1M to 1Y"
            for field in ("fixed_compounding", "fixed_rate_steps"):
                if getattr(self, field):
                    yield (field,), "the par-yield annuity is defined only for one fixed rate of simple interest"
            if self.spread:
                yield ("spread",), "the par yield is that of a swap with no spread: take it off `fixed_rate` instead"

    def book(self, ledger: Ledger, trade: int) -> None:
        index, days = ledger.indices[self.index], [*map(serial, self._days())]
        holidays = calendar(self.calendar or index.calendar)
        first, last, lag = self.dates(index.payment_lag)
        adjusted, cash = holidays.adjusted(self.adjustment), self.delivery != "physical"
        start = int(adjusted[first])
        if self.expiry is None and (start := self._first_delivered(ledger, trade, days)) == 0:
            return
        until = int(holidays.after(start, 0) if cash else holidays.after(adjusted[last], lag))
        if until <= ledger.today:
            return
        side, position = SIGN[self.direction], SIGN[self.position]
        left = [day for day in days if day >= ledger.today]
        if self.exercised or self.exercised_on:
            self._book_exercised(ledger, trade, serial(self.exercised_on) if self.exercised_on else days[0], until)
        elif not left and self.exercised is None:
            said = "exercised: true" if self.expiry else "exercised_on"
            remedy = "send a cash_flow in its place" if cash else f"give `{said}`"
            ledger.faults[trade, "expiry" if self.expiry else "exercise_dates"] = (
                f"the swaption expired on {to_date(days[-1])} and may have left payments until {to_date(until)}: "
                f"{remedy} if it was exercised, and otherwise give `exercised: false`"
            )
        elif left and days[0] > start:
            message = f"it must not be after the swap's start, which rolls back to {to_date(start)}"
            ledger.faults[trade, "expiry"] = message
        elif left:
            if len(left) < len(days) and self.exercised is None:
                ledger.note(_STILL_HELD, [trade])
            periods = 12 // MONTHS[self.frequencies(index)[0]] if self.delivery == "cash_par_yield" else 0
            option = ledger.option(left, until, position, side, periods)
            self.book_legs(ledger, trade, side, option, left, _with_annuity if periods else fixed_interest)

    def _book_exercised(self, ledger: Ledger, trade: int, day: int, until: int) -> None:
        field = "exercised_on" if self.exercised_on else "exercised"
        if day > ledger.today:
            ledger.faults[trade, field] = f"the day of exercise, {to_date(day)}, has not come"
        elif self.delivery != "physical":
            message = f"the amount due on {to_date(until)} was set at exercise: send it as a cash_flow in its place"
            ledger.faults[trade, field] = message
        else:
            exercises = () if self.expiry else [day]
            self.book_legs(ledger, trade, SIGN[self.direction] * SIGN[self.position], exercises=exercises)

    def _first_delivered(self, ledger: Ledger, trade: int, days: list[int]) -> int:
        """The start of the swap that the first exercise date delivers. Zero, and a fault, if the last delivers none."""
        index = ledger.indices[self.index]
        frequencies, ends = self.frequencies(index), np.array([[serial(self.start)] * 2, [serial(self.end)] * 2])
        months, weeks = (np.array([unit[frequency] for frequency in frequencies]) for unit in (MONTHS, WEEKS))
        leg, starts, _ = schedule(self.rules(index.calendar), ends[0], ends[1], months, weeks)
        if days[-1] > starts.max(initial=0):
            message = f"no period starts on or after {to_date(days[-1])}, so exercise on it would deliver nothing"
            ledger.faults[trade, "exercise_dates"] = message
            return 0

        def entered(starts: Ints) -> Ints:
            return np.append(starts, np.iinfo(np.int32).max)[np.searchsorted(starts, days)]

        fixed, floating = entered(starts[leg == 0]), entered(starts[leg == 1])
        if (fixed != floating)[np.array(days) >= ledger.today].any():
            ledger.note(_UNEVEN, [trade])
        return int(min(fixed[0], floating[0]))
