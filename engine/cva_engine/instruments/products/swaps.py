"""Swaps in one currency."""

from dataclasses import dataclass

from cva_engine.instruments.conventions import INDICES, DayCount, Frequency, joint_calendar
from cva_engine.instruments.flows import NONE
from cva_engine.instruments.ledger import Ledger
from cva_engine.instruments.legs import Leg, Steps, Style
from cva_engine.instruments.payoffs import interest
from cva_engine.instruments.products.base import SIGN, Direction, Scheduled

__all__ = ["BasisLeg", "BasisSwap", "Swap"]


@dataclass(frozen=True, kw_only=True)
class Swap(Scheduled):
    """A fixed leg against a floating one. `index` sets the currency and the conventions."""

    index: str
    direction: Direction
    notional: float
    fixed_rate: float
    spread: float = 0.0
    notional_steps: Steps = None
    fixed_rate_steps: Steps = None
    fixed_frequency: Frequency | None = None
    fixed_day_count: DayCount | None = None
    floating_frequency: Frequency | None = None
    floating_day_count: DayCount | None = None

    def book(self, ledger: Ledger, trade: int, option: int = NONE) -> None:
        index, sign, steps = INDICES[self.index], SIGN[self.direction], self.notional_steps
        rules = self.rules(index.calendar)

        dates = self.timing(self.fixed_frequency or index.fixed_frequency, index.payment_lag)
        fixed = Leg(trade, *dates, -sign, self.notional, self.fixed_rate, steps, self.fixed_rate_steps, option)
        ledger.leg(Style(index.currency, None, rules, self.fixed_day_count or index.fixed_day_count), fixed, interest)

        dates = self.timing(self.floating_frequency or index.frequency, index.payment_lag)
        floating = Leg(trade, *dates, sign, self.notional, self.spread, steps, None, option)
        style = Style(index.currency, index.name, rules, self.floating_day_count or index.day_count)
        ledger.leg(style, floating, interest)


@dataclass(frozen=True, kw_only=True)
class BasisLeg:
    """One floating leg of a basis swap."""

    index: str
    spread: float = 0.0
    frequency: Frequency | None = None
    day_count: DayCount | None = None


@dataclass(frozen=True, kw_only=True)
class BasisSwap(Scheduled):
    """Two floating legs in one currency."""

    notional: float
    pay: BasisLeg
    receive: BasisLeg
    notional_steps: Steps = None

    def book(self, ledger: Ledger, trade: int) -> None:
        paid, received = INDICES[self.pay.index], INDICES[self.receive.index]
        rules = self.rules(joint_calendar(paid.calendar, received.calendar))
        for sign, side, index in (-1, self.pay, paid), (1, self.receive, received):
            dates = self.timing(side.frequency or index.frequency, max(paid.payment_lag, received.payment_lag))
            leg = Leg(trade, *dates, sign, self.notional, side.spread, self.notional_steps)
            ledger.leg(Style(index.currency, index.name, rules, side.day_count or index.day_count), leg, interest)
