"""Trades that settle on one day."""

from datetime import date
from typing import Literal

from pydantic import ValidationInfo, field_validator

from cva_engine.instruments.conventions import INDICES, MONTHS
from cva_service.schemas.base import Currency, Date, Rate, Schema
from cva_service.schemas.trades.terms import Amount, Identified, IndexName, check_end


class CashFlow(Identified):
    """One known payment, such as a fee or an option's premium."""

    type: Literal["cash_flow"]
    """The product."""
    direction: Literal["pay", "receive"]
    """Whether we pay it or receive it."""
    currency: Currency
    """ISO 4217 code."""
    amount: Amount
    """In units of `currency`."""
    settlement: Date
    """The day of the payment, taken as it is."""


class Fra(Identified):
    """A forward rate agreement, settled at its start and discounted at its own fixing."""

    type: Literal["fra"]
    """The product."""
    index: IndexName
    """A term rate, such as EURIBOR6M."""
    direction: Literal["pay_fixed", "receive_fixed"]
    """Our side; the buyer pays fixed."""
    notional: Amount
    """In units of the index's currency."""
    fixed_rate: Rate
    """Per year in the index's day count, as a decimal."""
    start: Date
    """Start of the period and day of settlement, before adjustment (modified following)."""
    end: Date
    """End of the period, before adjustment (modified following)."""

    @field_validator("index")
    @classmethod
    def _term_rate(cls, index: str) -> str:
        if INDICES[index].overnight:
            raise ValueError(f"{index} is not known at the start of its period: use a swap with one period")
        return index

    @field_validator("end")
    @classmethod
    def _one_period(cls, end: date, info: ValidationInfo) -> date:
        start, index = info.data.get("start"), info.data.get("index")
        if start and index and (end - start).days > 2 * 31 * MONTHS[INDICES[index].frequency]:
            raise ValueError(f"the period is over twice the tenor of {index}: use a longer index, or a swap")
        return check_end(start, end)


class Money(Schema):
    """An amount of one currency."""

    currency: Currency
    """ISO 4217 code."""
    amount: Amount
    """In units of `currency`."""


class Exchange(Identified):
    """One currency against another."""

    buy: Money
    """What we receive; in an option, what the holder receives."""
    sell: Money
    """What we pay; in an option, what the holder pays."""

    @field_validator("sell")
    @classmethod
    def _two_currencies(cls, sell: Money, info: ValidationInfo) -> Money:
        if "buy" in info.data and info.data["buy"].currency == sell.currency:
            raise ValueError(f"`buy` and `sell` are both in {sell.currency}: they must be in different currencies")
        return sell


class FxForward(Exchange):
    """An exchange of two currencies on a future day."""

    type: Literal["fx_forward"]
    """The product."""
    settlement: Date
    """The day of both payments, taken as it is."""
