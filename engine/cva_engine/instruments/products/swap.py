"""A fixed leg against a floating one."""

from typing import Literal

from cva_engine.instruments.conventions import INDICES, DayCount, Frequency
from cva_engine.instruments.flows import NONE
from cva_engine.instruments.ledger import Ledger
from cva_engine.instruments.legs import Leg, Steps, Style
from cva_engine.instruments.terms import Scheduled, interest, rules, timing


class Terms(Scheduled):
    index: str
    direction: Literal["pay_fixed", "receive_fixed"]
    notional: float
    fixed_rate: float
    spread: float
    notional_steps: Steps
    fixed_rate_steps: Steps
    fixed_frequency: Frequency | None
    fixed_day_count: DayCount | None
    floating_frequency: Frequency | None
    floating_day_count: DayCount | None


def add(ledger: Ledger, trade: int, terms: Terms, option: int = NONE) -> None:
    index = INDICES[terms["index"]]
    rolls, notional, steps = rules(terms, index.calendar), terms["notional"], terms["notional_steps"]
    sign = 1 if terms["direction"] == "pay_fixed" else -1

    dates = timing(terms, terms["fixed_frequency"] or index.fixed_frequency, index.payment_lag)
    fixed = Leg(trade, *dates, -sign, notional, terms["fixed_rate"], steps, terms["fixed_rate_steps"], option)
    ledger.leg(Style(index.currency, None, rolls, terms["fixed_day_count"] or index.fixed_day_count), fixed, interest)

    dates = timing(terms, terms["floating_frequency"] or index.frequency, index.payment_lag)
    floating = Leg(trade, *dates, sign, notional, terms["spread"], steps, None, option)
    style = Style(index.currency, index.name, rolls, terms["floating_day_count"] or index.day_count)
    ledger.leg(style, floating, interest)
