"""What a batch of coupons pays, written as flows."""

import numpy as np

from cva_engine.instruments.flows import NONE
from cva_engine.instruments.ledger import Ledger
from cva_engine.instruments.legs import Coupons


def interest(ledger: Ledger, coupons: Coupons) -> None:
    """Each coupon pays notional times accrual times its rate, plus that of the index if there is one."""
    weight = coupons.sign * coupons.notional * coupons.accrual
    amount = weight * coupons.rate
    if coupons.style.index_name:
        growth = ledger.growth(coupons)
        scale, random = weight / growth.accrual, growth.random
        ledger.growth_flows(coupons, growth, random, coupons.option[random], scale[random])
        amount += scale * np.where(random, -1.0, growth.known - 1.0)
    ledger.known_flows(coupons.style.currency, coupons.trade, coupons.option, coupons.pay, amount)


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
