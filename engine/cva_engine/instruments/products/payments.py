"""Trades that settle on one day."""

from dataclasses import dataclass, replace
from datetime import date
from typing import Literal

import numpy as np

from cva_engine.instruments.calendars import calendar
from cva_engine.instruments.conventions import INDICES, MONTHS
from cva_engine.instruments.days import serial
from cva_engine.instruments.flows import NONE
from cva_engine.instruments.ledger import Ledger
from cva_engine.instruments.legs import Coupons, Leg, Style
from cva_engine.instruments.products.base import SIGN, Direction, Position, Product
from cva_engine.instruments.schedules import Rules
from cva_engine.instruments.standard import fx_spot_date

__all__ = ["CashFlow", "Fra", "FxForward", "FxOption", "Money"]


@dataclass(frozen=True, kw_only=True)
class CashFlow(Product):
    """One known payment."""

    direction: Literal["pay", "receive"]
    currency: str
    amount: float
    settlement: date

    def book(self, ledger: Ledger, trade: int) -> None:
        ledger.payment(trade, self.currency, serial(self.settlement), SIGN[self.direction] * self.amount)


@dataclass(frozen=True, kw_only=True)
class Fra(Product):
    """A forward rate agreement: it pays `notional * accrual * (rate - fixed) / (1 + accrual * rate)` on `start`."""

    index: str
    direction: Direction
    notional: float
    fixed_rate: float
    start: date
    end: date

    def book(self, ledger: Ledger, trade: int) -> None:
        index, start = INDICES[self.index], serial(self.start)
        rules = Rules(index.calendar)
        if calendar(rules.calendar).adjusted(rules.adjustment)[start] > ledger.today:
            dates = start, serial(self.end), MONTHS["once"], 0
            leg = Leg(trade, *dates, SIGN[self.direction], self.notional, self.fixed_rate)
            ledger.leg(Style(index.currency, index.name, rules, index.day_count), leg, _settled_in_advance)


def _settled_in_advance(ledger: Ledger, coupons: Coupons) -> None:
    """The payoff is `notional * (1 - strike / growth)`, and the reciprocal of a growth is a growth run backward."""
    growth = ledger.growth(coupons)
    notional, strike, random = coupons.sign * coupons.notional, 1 + coupons.rate * coupons.accrual, growth.random
    amount = notional * np.where(random, 1.0, 1 - strike / growth.known)
    ledger.known_flows(coupons.style.currency, coupons.trade, NONE, coupons.start, amount)
    backward = replace(coupons, end=coupons.start, pay=coupons.start)
    ledger.growth_flows(backward, growth._replace(start=coupons.end), random, NONE, -(notional * strike)[random])


@dataclass(frozen=True)
class Money:
    """An amount of one currency."""

    currency: str
    amount: float


@dataclass(frozen=True, kw_only=True)
class FxForward(Product):
    """An exchange of two currencies on one day."""

    buy: Money
    sell: Money
    settlement: date

    def book(self, ledger: Ledger, trade: int, option: int = NONE) -> None:
        for sign, money in (1, self.buy), (-1, self.sell):
            ledger.payment(trade, money.currency, serial(self.settlement), sign * money.amount, option)


@dataclass(frozen=True, kw_only=True)
class FxOption(Product):
    """The holder's right to exchange `sell` for `buy`, by default on the pair's spot date at `expiry`."""

    buy: Money
    sell: Money
    position: Position
    expiry: date
    settlement: date | None = None

    def book(self, ledger: Ledger, trade: int) -> None:
        settlement = self.settlement or fx_spot_date(self.buy.currency, self.sell.currency, self.expiry)
        if serial(settlement) <= ledger.today:
            return
        if serial(self.expiry) < ledger.today:
            ledger.faults[trade, "expiry"] = (
                f"the option expired on {self.expiry} and would settle on {settlement}: "
                "send an fx_forward in its place if it was exercised, and otherwise remove it"
            )
            return
        (option,) = ledger.options(serial(self.expiry), serial(settlement), SIGN[self.position], side=0)
        FxForward(buy=self.buy, sell=self.sell, settlement=settlement).book(ledger, trade, option)
