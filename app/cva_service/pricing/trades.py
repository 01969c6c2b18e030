"""From the trades of a request to the engine's book."""

from collections.abc import Mapping, Sequence
from datetime import date
from typing import Any

from cva_engine.instruments import portfolio, products
from cva_engine.instruments.flows import Book
from cva_engine.instruments.portfolio import Available, Draft, checked
from cva_service.schemas.base import Schema
from cva_service.schemas.trades import Trade

Fixings = Mapping[str, Mapping[date, float]]


def product(trade: Schema) -> Any:
    """The engine's class of the same name, with the same fields. A trade's legs and amounts are mapped alike."""
    fields = {name: getattr(trade, name) for name in trade.model_fields_set if name != "type"}
    parts = {name: product(value) for name, value in fields.items() if isinstance(value, Schema)}
    return getattr(products, type(trade).__name__)(**fields | parts)


def draft(trades: Sequence[Trade], valuation_date: date, fixings: Fixings) -> Draft:
    """The costly step, which depends on no curve: keep its result, and pass it to `checked` for each market."""
    return portfolio.draft(map(product, trades), valuation_date, fixings)


def book(trades: Sequence[Trade], valuation_date: date, fixings: Fixings, available: Available) -> Book:
    """The live flows, or one InputError that lists all that is missing and the trades that need it."""
    return checked(draft(trades, valuation_date, fixings), available)
