"""An exchange of two currencies on one day."""

from datetime import date
from typing import TypedDict

from cva_engine.instruments.days import serial
from cva_engine.instruments.flows import NONE
from cva_engine.instruments.ledger import Ledger


class Money(TypedDict):
    currency: str
    amount: float


class Terms(TypedDict):
    buy: Money
    sell: Money
    settlement: date


def add(ledger: Ledger, trade: int, terms: Terms, option: int = NONE) -> None:
    for sign, money in (1, terms["buy"]), (-1, terms["sell"]):
        ledger.payment(trade, money["currency"], serial(terms["settlement"]), sign * money["amount"], option)
