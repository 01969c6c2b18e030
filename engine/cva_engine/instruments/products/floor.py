"""A put on the rate of each period."""

from cva_engine.instruments.ledger import Ledger
from cva_engine.instruments.legs import Coupons
from cva_engine.instruments.products import cap

Terms = cap.Terms


def _floorlets(ledger: Ledger, coupons: Coupons) -> None:
    cap.optionlets(ledger, coupons, call=-1)


def add(ledger: Ledger, trade: int, terms: Terms) -> None:
    cap.add(ledger, trade, terms, _floorlets)
