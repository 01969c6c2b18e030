"""Swaps of every kind."""

from datetime import date
from typing import Literal, Self

from pydantic import ValidationInfo, field_validator, model_validator

from cva_engine.instruments.conventions import INDICES, DayCount, Frequency
from cva_service.schemas.base import Currency, Rate, Schema
from cva_service.schemas.trades.terms import (
    Amount,
    IndexName,
    NotionalSteps,
    RateSteps,
    Scheduled,
    check_frequency,
    check_steps,
)


class SwapTerms(Scheduled):
    """A fixed leg against a floating one."""

    index: IndexName
    """The floating rate. It sets the currency, the default conventions and the curve of `market.curves` to use."""
    direction: Literal["pay_fixed", "receive_fixed"]
    """Our side of the swap; in a swaption, the holder's."""
    notional: Amount
    """In units of the index's currency."""
    fixed_rate: Rate
    """Per year, as a decimal."""
    spread: Rate = 0.0
    """Added to the floating rate after any compounding; per year, as a decimal."""
    notional_steps: NotionalSteps | None = None
    """`{date: notional}`, in currency units: the notional of the periods that start on or after each date."""
    fixed_rate_steps: RateSteps | None = None
    """`{date: rate}`, as decimals: the fixed rate of the periods that start on or after each date."""
    fixed_frequency: Frequency | None = None
    """Length of a fixed period. Default: 1Y."""
    fixed_day_count: DayCount | None = None
    """Default: that of an overnight index, and 30/360 (bond basis) against EURIBOR."""
    floating_frequency: Frequency | None = None
    """Length of a floating period. Default: 1Y for an overnight index. A term index pays at its own tenor."""
    floating_day_count: DayCount | None = None
    """Default: that of the index."""

    _frequency = field_validator("floating_frequency")(check_frequency)

    @field_validator("notional_steps", "fixed_rate_steps")
    @classmethod
    def _steps(cls, steps: dict[date, float] | None, info: ValidationInfo) -> dict[date, float] | None:
        check_steps(steps, info)
        return steps


class Swap(SwapTerms):
    """An interest rate swap, fixed against floating."""

    type: Literal["swap"]
    """The product."""


class BasisLeg(Schema):
    """One floating leg of a basis swap."""

    index: IndexName
    """The floating rate."""
    spread: Rate = 0.0
    """Added to the rate after any compounding; per year, as a decimal."""
    frequency: Frequency | None = None
    """Length of a period. Default: 1Y for an overnight index. A term index pays at its own tenor."""
    day_count: DayCount | None = None
    """Default: that of the index."""

    _frequency = field_validator("frequency")(check_frequency)


class BasisSwap(Scheduled):
    """Two floating legs in one currency."""

    type: Literal["basis_swap"]
    """The product."""
    notional: Amount
    """In units of the indices' currency."""
    notional_steps: NotionalSteps | None = None
    """`{date: notional}`, in currency units: the notional of the periods that start on or after each date."""
    pay: BasisLeg
    """The leg that we pay."""
    receive: BasisLeg
    """The leg that we receive."""

    @field_validator("notional_steps")
    @classmethod
    def _steps(cls, steps: dict[date, float] | None, info: ValidationInfo) -> dict[date, float] | None:
        check_steps(steps, info)
        return steps

    @field_validator("receive")
    @classmethod
    def _one_currency(cls, receive: BasisLeg, info: ValidationInfo) -> BasisLeg:
        pay = info.data.get("pay")
        if pay and INDICES[pay.index].currency != INDICES[receive.index].currency:
            raise ValueError(f"{pay.index} and {receive.index} are in different currencies: use a cross_currency_swap")
        return receive


class CurrencyLeg(Schema):
    """One leg of a cross-currency swap, with either `index` or `fixed_rate`."""

    currency: Currency
    """ISO 4217 code."""
    notional: Amount
    """In units of `currency`."""
    index: IndexName | None = None
    """The rate of a floating leg."""
    fixed_rate: Rate | None = None
    """The rate of a fixed leg; per year, as a decimal."""
    spread: Rate = 0.0
    """Added to a floating rate after any compounding; per year, as a decimal."""
    notional_steps: NotionalSteps | None = None
    """`{date: notional}`, in units of `currency`: the notional of the periods that start on or after each date."""
    frequency: Frequency | None = None
    """Length of a period. Default: 3M for an overnight index, 1Y if fixed. A term index pays at its own tenor."""
    day_count: DayCount | None = None
    """Default: that of the index; if fixed, that of the currency's overnight index, or else ACT/360."""

    _frequency = field_validator("frequency")(check_frequency)

    @model_validator(mode="after")
    def _fixed_or_floating(self) -> Self:
        if (self.index is None) == (self.fixed_rate is None):
            raise ValueError("give either `index` or `fixed_rate`")
        if self.index is None and self.spread:
            raise ValueError("a fixed leg has no `spread`: add it to `fixed_rate`")
        if self.index is not None and INDICES[self.index].currency != self.currency:
            raise ValueError(f"{self.index} is a rate in {INDICES[self.index].currency}, not in {self.currency}")
        return self


class CrossCurrencySwap(Scheduled):
    """Two legs in different currencies, with notionals that do not reset to the FX rate."""

    type: Literal["cross_currency_swap"]
    """The product."""
    pay: CurrencyLeg
    """The leg whose coupons we pay. We receive its notional at the start and pay it back."""
    receive: CurrencyLeg
    """The leg whose coupons we receive. We pay its notional at the start and receive it back."""
    notional_exchange: Literal["both", "final", "none"] = "both"
    """When notionals change hands. Unless `none`, each step of a notional is exchanged too."""

    @field_validator("pay", "receive")
    @classmethod
    def _leg(cls, leg: CurrencyLeg, info: ValidationInfo) -> CurrencyLeg:
        check_steps(leg.notional_steps, info)
        if "pay" in info.data and info.data["pay"].currency == leg.currency:
            raise ValueError(f"both legs are in {leg.currency}: use a swap or a basis_swap")
        return leg
