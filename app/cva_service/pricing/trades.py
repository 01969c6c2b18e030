"""From the trades of a request to the engine's book."""

from collections.abc import Mapping, Sequence
from datetime import date

from cva_engine.instruments import portfolio
from cva_engine.instruments.flows import Book
from cva_engine.instruments.portfolio import Available, Draft, checked
from cva_service.schemas.trades import Trade

Fixings = Mapping[str, Mapping[date, float]]


def draft(trades: Sequence[Trade], valuation_date: date, fixings: Fixings) -> Draft:
    """The costly step, which depends on no curve: keep its result, and pass it to `checked` for each market."""
    return portfolio.draft((trade.model_dump() for trade in trades), valuation_date, fixings)


def book(trades: Sequence[Trade], valuation_date: date, fixings: Fixings, available: Available) -> Book:
    """The live flows, or one InputError that lists all that is missing and the trades that need it."""
    return checked(draft(trades, valuation_date, fixings), available)
