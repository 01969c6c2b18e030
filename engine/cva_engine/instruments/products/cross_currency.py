"""Fixed or floating legs in two currencies, with notionals that are exchanged and never reset."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from cva_engine.core.arrays import Floats, Ints
from cva_engine.instruments.calendars import calendar
from cva_engine.instruments.conventions import (
    CURRENCIES,
    INDICES,
    DayCount,
    Frequency,
    joint_calendar,
    settlement_calendar,
)
from cva_engine.instruments.flows import NONE
from cva_engine.instruments.ledger import Ledger
from cva_engine.instruments.legs import Coupons, Leg, Steps, Style
from cva_engine.instruments.payoffs import interest
from cva_engine.instruments.products.base import Scheduled

__all__ = ["CrossCurrencySwap", "CurrencyLeg"]


@dataclass(frozen=True, kw_only=True)
class CurrencyLeg:
    """One leg of a cross-currency swap, with either `index` or `fixed_rate`."""

    currency: str
    notional: float
    index: str | None = None
    fixed_rate: float | None = None
    spread: float = 0.0
    notional_steps: Steps = None
    frequency: Frequency | None = None
    day_count: DayCount | None = None

    def conventions(self) -> tuple[str, int, Frequency, DayCount]:
        """The usual calendar, payment lag, frequency and day count."""
        if self.index:
            index = INDICES[self.index]
            return index.calendar, index.payment_lag, "3M" if index.overnight else index.frequency, index.day_count
        currency = CURRENCIES.get(self.currency)
        day_count = INDICES[currency.overnight_index].day_count if currency else "ACT/360"
        return settlement_calendar(self.currency), 0, "1Y", day_count


@dataclass(frozen=True, kw_only=True)
class CrossCurrencySwap(Scheduled):
    """Two legs in different currencies."""

    pay: CurrencyLeg
    receive: CurrencyLeg
    notional_exchange: Literal["both", "final", "none"] = "both"

    def book(self, ledger: Ledger, trade: int) -> None:
        paid, received = self.pay.conventions(), self.receive.conventions()
        rules, lag = self.rules(joint_calendar(paid[0], received[0])), max(paid[1], received[1])
        for sign, side, (_, _, frequency, day_count) in (-1, self.pay, paid), (1, self.receive, received):
            rate = side.spread if side.fixed_rate is None else side.fixed_rate
            dates = self.timing(side.frequency or frequency, lag)
            leg = Leg(trade, *dates, sign, side.notional, rate, side.notional_steps)
            style = Style(side.currency, side.index, rules, side.day_count or day_count)
            ledger.leg(style, leg, _PAYOFFS[self.notional_exchange])


def _exchange(ledger: Ledger, coupons: Coupons, days: Ints, amount: Floats) -> None:
    pay = calendar(coupons.style.rules.calendar).after(days, 0)
    due = (amount != 0) & (pay > ledger.today)
    ledger.known_flows(coupons.style.currency, coupons.trade[due], NONE, pay[due], (coupons.sign * amount)[due])


def _repaid(ledger: Ledger, coupons: Coupons) -> None:
    interest(ledger, coupons)
    carried_on = np.where(np.diff(coupons.leg, append=-1) == 0, np.roll(coupons.notional, -1), 0.0)
    _exchange(ledger, coupons, coupons.end, coupons.notional - carried_on)


def _lent_and_repaid(ledger: Ledger, coupons: Coupons) -> None:
    _repaid(ledger, coupons)
    # A leg's first unpaid period can start in the future only if it is the leg's very first.
    _exchange(ledger, coupons, coupons.start, np.where(np.diff(coupons.leg, prepend=-1) != 0, -coupons.notional, 0.0))


_PAYOFFS = {"both": _lent_and_repaid, "final": _repaid, "none": interest}
