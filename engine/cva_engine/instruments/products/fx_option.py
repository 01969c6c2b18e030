"""A European option on an FX forward, settled by delivery."""

from datetime import date
from typing import Literal, TypedDict

from cva_engine.instruments.days import serial
from cva_engine.instruments.ledger import Ledger
from cva_engine.instruments.products import fx_forward
from cva_engine.instruments.standard import fx_spot_date


class Terms(TypedDict):
    buy: fx_forward.Money
    sell: fx_forward.Money
    position: Literal["long", "short"]
    expiry: date
    settlement: date | None


def add(ledger: Ledger, trade: int, terms: Terms) -> None:
    buy, sell, expiry = terms["buy"], terms["sell"], terms["expiry"]
    settlement = terms["settlement"] or fx_spot_date(buy["currency"], sell["currency"], expiry)
    if serial(settlement) <= ledger.today:
        return
    if serial(expiry) < ledger.today:
        ledger.faults[trade, "expiry"] = (
            f"the option expired on {expiry} and would settle on {settlement}: "
            "send an fx_forward in its place if it was exercised, and otherwise remove it"
        )
        return
    (option,) = ledger.options(serial(expiry), serial(settlement), 1 if terms["position"] == "long" else -1, side=0)
    fx_forward.add(ledger, trade, {"buy": buy, "sell": sell, "settlement": settlement}, option)
