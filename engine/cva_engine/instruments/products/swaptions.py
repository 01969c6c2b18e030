"""Options on a swap."""

from dataclasses import dataclass
from datetime import date
from typing import Literal

from cva_engine.instruments.calendars import calendar
from cva_engine.instruments.conventions import INDICES
from cva_engine.instruments.days import serial, to_date
from cva_engine.instruments.flows import NONE
from cva_engine.instruments.ledger import Ledger
from cva_engine.instruments.products.base import SIGN, Position
from cva_engine.instruments.products.swaps import Swap

__all__ = ["Swaption"]


@dataclass(frozen=True, kw_only=True)
class Swaption(Swap):
    """The right to enter a swap, whose `direction` is the holder's. Cash delivery pays its value on `start`."""

    position: Position
    expiry: date
    delivery: Literal["physical", "cash"] = "physical"

    def book(self, ledger: Ledger, trade: int, option: int = NONE) -> None:
        index, expiry, cash = INDICES[self.index], serial(self.expiry), self.delivery == "cash"
        days = calendar(self.calendar or index.calendar)
        start, end, _, lag = self.timing(index.frequency, index.payment_lag)
        start, end = days.adjusted(self.adjustment)[[start, end]].tolist()
        until = int(days.after(start, 0) if cash else days.after(end, lag))
        if until <= ledger.today:
            return
        if expiry < ledger.today:
            ledger.faults[trade, "expiry"] = (
                f"the swaption expired on {self.expiry} and may have left payments until {to_date(until)}: "
                f"send a {'cash_flow' if cash else 'swap'} in its place if it was exercised, and otherwise remove it"
            )
        elif expiry > start:
            message = f"it must not be after the swap's start, which rolls back to {to_date(start)}"
            ledger.faults[trade, "expiry"] = message
        else:
            (option,) = ledger.options(expiry, until, SIGN[self.position], side=SIGN[self.direction])
            super().book(ledger, trade, option)
