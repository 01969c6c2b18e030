"""A European option on a swap. Cash settlement pays the swap's value, on its start date."""

from datetime import date
from typing import Literal

from cva_engine.instruments.calendars import calendar
from cva_engine.instruments.conventions import INDICES
from cva_engine.instruments.days import serial, to_date
from cva_engine.instruments.ledger import Ledger
from cva_engine.instruments.products import swap
from cva_engine.instruments.terms import rules, timing


class Terms(swap.Terms):
    position: Literal["long", "short"]
    expiry: date
    delivery: Literal["physical", "cash"]


def add(ledger: Ledger, trade: int, terms: Terms) -> None:
    index, expiry, cash = INDICES[terms["index"]], serial(terms["expiry"]), terms["delivery"] == "cash"
    days = calendar(rules(terms, index.calendar).calendar)
    start, end, _, lag = timing(terms, index.frequency, index.payment_lag)
    start, end = days.adjusted(terms["adjustment"])[[start, end]].tolist()
    until = int(days.after(start, 0) if cash else days.after(end, lag))
    if until <= ledger.today:
        return
    if expiry < ledger.today:
        ledger.faults[trade, "expiry"] = (
            f"the swaption expired on {terms['expiry']} and may have left payments until {to_date(until)}: "
            f"send a {'cash_flow' if cash else 'swap'} in its place if it was exercised, and otherwise remove it"
        )
    elif expiry > start:
        ledger.faults[trade, "expiry"] = f"it must not be after the swap's start, which rolls back to {to_date(start)}"
    else:
        side = 1 if terms["direction"] == "pay_fixed" else -1
        (option,) = ledger.options(expiry, until, 1 if terms["position"] == "long" else -1, side)
        swap.add(ledger, trade, terms, option)
