"""A forward rate agreement: it pays `notional * accrual * (rate - fixed) / (1 + accrual * rate)` on its start date."""

from dataclasses import replace
from datetime import date
from typing import Literal, TypedDict

import numpy as np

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
    """The payoff is `notional * (1 - strike / growth)`, and the reciprocal of a growth is a growth run backward."""
    growth = ledger.growth(coupons)
    notional, strike, random = coupons.sign * coupons.notional, 1 + coupons.rate * coupons.accrual, growth.random
    amount = notional * np.where(random, 1.0, 1 - strike / growth.known)
    ledger.known_flows(coupons.style.currency, coupons.trade, NONE, coupons.start, amount)
    backward = replace(coupons, end=coupons.start, pay=coupons.start)
    ledger.growth_flows(backward, growth._replace(start=coupons.end), random, NONE, -(notional * strike)[random])


def add(ledger: Ledger, trade: int, terms: Terms) -> None:
    index, start = INDICES[terms["index"]], serial(terms["start"])
    rules = Rules(index.calendar)
    if calendar(rules.calendar).adjusted(rules.adjustment)[start] > ledger.today:
        sign = 1 if terms["direction"] == "pay_fixed" else -1
        leg = Leg(trade, start, serial(terms["end"]), MONTHS["once"], 0, sign, terms["notional"], terms["fixed_rate"])
        ledger.leg(Style(index.currency, index.name, rules, index.day_count), leg, _settled_in_advance)
