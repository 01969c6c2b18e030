"""The terms that scheduled products share, and the payoff of a plain leg."""

from datetime import date
from typing import TypedDict

import numpy as np

from cva_engine.instruments.conventions import MONTHS, Adjustment, Frequency, Stub
from cva_engine.instruments.days import serial
from cva_engine.instruments.ledger import Ledger
from cva_engine.instruments.legs import Coupons
from cva_engine.instruments.schedules import Rules


class Scheduled(TypedDict):
    """As everywhere in a product's terms, None asks for the market's convention."""

    start: date
    end: date
    calendar: str | None
    adjustment: Adjustment
    stub: Stub
    end_of_month: bool
    payment_lag: int | None


def rules(terms: Scheduled, default_calendar: str) -> Rules:
    return Rules(terms["calendar"] or default_calendar, terms["adjustment"], terms["stub"], terms["end_of_month"])


def timing(terms: Scheduled, frequency: Frequency, default_lag: int) -> tuple[int, int, int, int]:
    """A leg's `start`, `end`, `months` and `payment_lag`."""
    lag = terms["payment_lag"]
    return serial(terms["start"]), serial(terms["end"]), MONTHS[frequency], default_lag if lag is None else lag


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
