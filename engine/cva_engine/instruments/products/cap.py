"""A call on the rate of each period: a term rate's fixing, or an overnight rate compounded over the period."""

from typing import Literal

import numpy as np

from cva_engine.instruments.conventions import INDICES, DayCount, Frequency
from cva_engine.instruments.flows import NONE
from cva_engine.instruments.ledger import Ledger, Payoff
from cva_engine.instruments.legs import Coupons, Leg, Steps, Style
from cva_engine.instruments.terms import Scheduled, rules, timing


class Terms(Scheduled):
    index: str
    position: Literal["long", "short"]
    notional: float
    strike: float
    notional_steps: Steps
    strike_steps: Steps
    frequency: Frequency | None
    day_count: DayCount | None


def optionlets(ledger: Ledger, coupons: Coupons, call: int) -> None:
    """Caplets if `call` is 1 and floorlets if it is -1: each exchanges the period's growth for that of its strike."""
    growth, currency = ledger.growth(coupons), coupons.style.currency
    scale = coupons.notional * coupons.accrual / growth.accrual
    strike = 1 + coupons.rate * growth.accrual
    undecided = growth.random & (strike > 0) & (scale > 0)

    rows = ledger.options(growth.fixing[undecided], coupons.pay[undecided], coupons.sign[undecided], side=0)
    ledger.growth_flows(coupons, growth, undecided, rows, call * scale[undecided])
    amount = -call * (scale * strike)[undecided]
    ledger.known_flows(currency, coupons.trade[undecided], rows, coupons.pay[undecided], amount)

    # Growth is positive, so against a strike that is not, a caplet is always exercised and a floorlet never.
    certain = growth.random & ~undecided & (call > 0)
    ledger.growth_flows(coupons, growth, certain, NONE, (coupons.sign * scale)[certain])
    payoff = np.where(growth.random, -strike * certain, np.maximum(call * (growth.known - strike), 0.0))
    amount = (coupons.sign * scale * payoff)[~undecided]
    ledger.known_flows(currency, coupons.trade[~undecided], NONE, coupons.pay[~undecided], amount)


def _caplets(ledger: Ledger, coupons: Coupons) -> None:
    optionlets(ledger, coupons, call=1)


def add(ledger: Ledger, trade: int, terms: Terms, payoff: Payoff = _caplets) -> None:
    index = INDICES[terms["index"]]
    dates = timing(terms, terms["frequency"] or ("3M" if index.overnight else index.frequency), index.payment_lag)
    sign = 1 if terms["position"] == "long" else -1
    leg = Leg(trade, *dates, sign, terms["notional"], terms["strike"], terms["notional_steps"], terms["strike_steps"])
    style = Style(index.currency, index.name, rules(terms, index.calendar), terms["day_count"] or index.day_count)
    ledger.leg(style, leg, payoff)
