"""A forward rate agreement: it pays `notional * accrual * (rate - fixed) / (1 + accrual * rate)` on its start date."""

from datetime import date
from typing import Literal, TypedDict

from cva_engine.instruments.calendars import calendar
from cva_engine.instruments.conventions import INDICES, MONTHS
from cva_engine.instruments.days import serial
from cva_engine.instruments.flows import NONE
from cva_engine.instruments.ledger import Ledger
from cva_engine.instruments.legs import Coupons, Leg, Style
from cva_engine.instruments.schedules import Rules


class Terms(TypedDict):
    index: str
    direction: Literal["pay_fixed", "receive_fixed"]
    notional: float
    fixed_rate: float
    start: date
    end: date


def _settled_in_advance(ledger: Ledger, coupons: Coupons) -> None:
    """An unfixed FRA is a caplet less a floorlet, both closed out at the start of their period.

    That discounts the payoff over the period on the overnight curve and not at the fixing, so the value is off by
    its own size times the basis between the two times the accrual.
    """
    growth, currency = ledger.growth(coupons), coupons.style.currency
    strike, random = 1 + coupons.rate * coupons.accrual, growth.random
    amount = (coupons.sign * coupons.notional * (1 - strike / growth.known))[~random]
    ledger.known_flows(currency, coupons.trade[~random], NONE, coupons.start[~random], amount)
    for call in 1, -1:
        rows = ledger.options(growth.fixing[random], coupons.start[random], call * coupons.sign[random], side=0)
        ledger.growth_flows(coupons, growth, random, rows, call * coupons.notional[random])
        amount = -call * (coupons.notional * strike)[random]
        ledger.known_flows(currency, coupons.trade[random], rows, coupons.pay[random], amount)


def add(ledger: Ledger, trade: int, terms: Terms) -> None:
    index, start = INDICES[terms["index"]], serial(terms["start"])
    rules = Rules(index.calendar)
    if calendar(rules.calendar).adjusted(rules.adjustment)[start] > ledger.today:
        sign = 1 if terms["direction"] == "pay_fixed" else -1
        leg = Leg(trade, start, serial(terms["end"]), MONTHS["once"], 0, sign, terms["notional"], terms["fixed_rate"])
        ledger.leg(Style(index.currency, index.name, rules, index.day_count), leg, _settled_in_advance)
