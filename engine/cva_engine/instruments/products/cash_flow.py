"""One known payment."""

from datetime import date
from typing import Literal, TypedDict

from cva_engine.instruments.days import serial
from cva_engine.instruments.ledger import Ledger


class Terms(TypedDict):
    direction: Literal["pay", "receive"]
    currency: str
    amount: float
    settlement: date


def add(ledger: Ledger, trade: int, terms: Terms) -> None:
    sign = 1 if terms["direction"] == "receive" else -1
    ledger.payment(trade, terms["currency"], serial(terms["settlement"]), sign * terms["amount"])
