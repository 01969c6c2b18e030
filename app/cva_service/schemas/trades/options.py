"""European options. A premium still to be paid is a `cash_flow` of its own."""

from datetime import date
from typing import Literal

from pydantic import ValidationInfo, field_validator

from cva_engine.instruments.conventions import DayCount, Frequency
from cva_service.schemas.base import Date, Rate
from cva_service.schemas.trades.payments import Exchange
from cva_service.schemas.trades.swaps import SwapTerms
from cva_service.schemas.trades.terms import (
    Amount,
    IndexName,
    NotionalSteps,
    Position,
    RateSteps,
    Scheduled,
    check_frequency,
    check_steps,
)


class CapTerms(Scheduled):
    """An option on the rate of every period from `start` to `end`, the first included."""

    index: IndexName
    """The floating rate. An overnight rate is compounded over the period before it meets the strike."""
    position: Position
    """`long` if we hold it, `short` if we wrote it."""
    notional: Amount
    """In units of the index's currency."""
    strike: Rate
    """Per year, as a decimal."""
    notional_steps: NotionalSteps | None = None
    """`{date: notional}`, in currency units: the notional of the periods that start on or after each date."""
    strike_steps: RateSteps | None = None
    """`{date: strike}`, as decimals: the strike of the periods that start on or after each date."""
    frequency: Frequency | None = None
    """Length of a period. Default: 3M for an overnight index. A term index pays at its own tenor."""
    day_count: DayCount | None = None
    """Default: that of the index."""

    _frequency = field_validator("frequency")(check_frequency)

    @field_validator("notional_steps", "strike_steps")
    @classmethod
    def _steps(cls, steps: dict[date, float] | None, info: ValidationInfo) -> dict[date, float] | None:
        check_steps(steps, info)
        return steps


class Cap(CapTerms):
    """Pays the holder, for each period, the excess of the rate over the strike."""

    type: Literal["cap"]
    """The product."""


class Floor(CapTerms):
    """Pays the holder, for each period, the shortfall of the rate below the strike."""

    type: Literal["floor"]
    """The product."""


class Swaption(SwapTerms):
    """The right to enter a swap, whose `fixed_rate` is the strike."""

    type: Literal["swaption"]
    """The product."""
    position: Position
    """`long` if we hold it, `short` if we wrote it."""
    expiry: Date
    """The day of exercise, taken as it is; no later than `start`."""
    delivery: Literal["physical", "cash"] = "physical"
    """`physical`: the swap joins the netting set. `cash`: its value is paid on `start` (collateralised cash price)."""

    @field_validator("expiry")
    @classmethod
    def _by_start(cls, expiry: date, info: ValidationInfo) -> date:
        if "start" in info.data and expiry > info.data["start"]:
            raise ValueError(f"it must not be after `start`, which is {info.data['start']}")
        return expiry


class FxOption(Exchange):
    """The right to exchange `sell` for `buy`, by delivery of both. Their ratio is the strike."""

    type: Literal["fx_option"]
    """The product."""
    position: Position
    """`long` if we hold it, `short` if we wrote it."""
    expiry: Date
    """The day of exercise, taken as it is."""
    settlement: Date | None = None
    """The day of both payments, taken as it is. Default: the pair's spot date at `expiry`."""

    @field_validator("settlement")
    @classmethod
    def _from_expiry(cls, settlement: date | None, info: ValidationInfo) -> date | None:
        if settlement and "expiry" in info.data and settlement < info.data["expiry"]:
            raise ValueError(f"it must not be before `expiry`, which is {info.data['expiry']}")
        return settlement
