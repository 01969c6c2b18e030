"""Options on the rate of each period: a term rate's fixing, or an overnight rate compounded over the period."""

from dataclasses import dataclass
from functools import partial
from typing import ClassVar

from cva_engine.instruments.conventions import INDICES, DayCount, Frequency
from cva_engine.instruments.ledger import Ledger, Payoff
from cva_engine.instruments.legs import Leg, Steps, Style
from cva_engine.instruments.payoffs import optionlets
from cva_engine.instruments.products.base import SIGN, Position, Scheduled

__all__ = ["Cap", "Floor"]


@dataclass(frozen=True, kw_only=True)
class _Strip(Scheduled):
    index: str
    position: Position
    notional: float
    strike: float
    notional_steps: Steps = None
    strike_steps: Steps = None
    frequency: Frequency | None = None
    day_count: DayCount | None = None

    payoff: ClassVar[Payoff]

    def book(self, ledger: Ledger, trade: int) -> None:
        index = INDICES[self.index]
        dates = self.timing(self.frequency or ("3M" if index.overnight else index.frequency), index.payment_lag)
        leg = Leg(
            trade, *dates, SIGN[self.position], self.notional, self.strike, self.notional_steps, self.strike_steps
        )
        style = Style(index.currency, index.name, self.rules(index.calendar), self.day_count or index.day_count)
        ledger.leg(style, leg, type(self).payoff)


class Cap(_Strip):
    """Pays the holder, for each period, the excess of the rate over the strike."""

    payoff = partial(optionlets, call=1)


class Floor(_Strip):
    """Pays the holder, for each period, the shortfall of the rate below the strike."""

    payoff = partial(optionlets, call=-1)
