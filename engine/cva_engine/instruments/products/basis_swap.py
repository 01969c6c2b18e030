"""Two floating legs in one currency."""

from typing import TypedDict

from cva_engine.instruments.conventions import INDICES, DayCount, Frequency, joint_calendar
from cva_engine.instruments.ledger import Ledger
from cva_engine.instruments.legs import Leg, Steps, Style
from cva_engine.instruments.terms import Scheduled, interest, rules, timing


class BasisLeg(TypedDict):
    index: str
    spread: float
    frequency: Frequency | None
    day_count: DayCount | None


class Terms(Scheduled):
    notional: float
    notional_steps: Steps
    pay: BasisLeg
    receive: BasisLeg


def add(ledger: Ledger, trade: int, terms: Terms) -> None:
    paid, received = INDICES[terms["pay"]["index"]], INDICES[terms["receive"]["index"]]
    rolls = rules(terms, joint_calendar(paid.calendar, received.calendar))
    for sign, side, index in (-1, terms["pay"], paid), (1, terms["receive"], received):
        dates = timing(terms, side["frequency"] or index.frequency, max(paid.payment_lag, received.payment_lag))
        leg = Leg(trade, *dates, sign, terms["notional"], side["spread"], terms["notional_steps"])
        ledger.leg(Style(index.currency, index.name, rolls, side["day_count"] or index.day_count), leg, interest)
