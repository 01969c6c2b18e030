"""Today's market: rate curves, credit curves, FX spots and past fixings."""

import re
from datetime import date
from typing import Annotated, Self

from pydantic import AfterValidator, Field, model_validator

from cva_engine.instruments.conventions import DayCount, Frequency
from cva_engine.market.quotes import SWAP_CONVENTIONS
from cva_service.schemas.base import Currency, Date, Name, Number, Rate, Schema, decimal_below
from cva_service.schemas.indices import CalendarName, Indices, Lag, check_fixings

MAX_PILLARS = 1000

_TENOR = r"([0-9]{1,3}[Yy])?([0-9]{1,4}[Mm])?([0-9]{1,4}[Ww])?([0-9]{1,5}[Dd])?"
_DATE = r"[0-9]{4}-[0-9]{2}-[0-9]{2}"
_is_tenor = re.compile(_TENOR).fullmatch
_is_date = re.compile(_DATE).fullmatch


def _tenor(text: str) -> str:
    if not text or not _is_tenor(text):
        raise ValueError("a tenor such as 1W, 18M or 1Y3M is expected")
    return text


def _pillar(text: str) -> str:
    if _is_date(text):
        date.fromisoformat(text)
    elif not text or not _is_tenor(text):
        raise ValueError("a tenor such as 1W, 18M or 1Y3M, or an ISO 8601 date such as 2030-06-20, is expected")
    return text


def _pair(text: str) -> str:
    if text[:3] == text[3:]:
        raise ValueError("a pair needs two different currencies")
    return text


def _not_negative(value: float) -> float:
    if value < 0:
        raise ValueError("it cannot be negative")
    return value


def _recovery(value: float) -> float:
    if value == 1:
        raise ValueError("recovery must be below 1: with full recovery there is no loss and no spread")
    return value


def up_to(limit: float) -> AfterValidator:
    """A decimal from zero to the limit. What lies above is taken for a percentage or a number of basis points."""
    check = decimal_below(limit)
    return AfterValidator(lambda value: check(_not_negative(value)))


def exactly_one(schema: Schema, *fields: str) -> None:
    if sum(getattr(schema, name) is not None for name in fields) != 1:
        raise ValueError(f"give exactly one of {', '.join(f'`{name}`' for name in fields)}")


Tenor = Annotated[str, Field(json_schema_extra={"pattern": f"^{_TENOR}$"}), AfterValidator(_tenor)]
Pillar = Annotated[str, Field(json_schema_extra={"pattern": f"^({_TENOR}|{_DATE})$"}), AfterValidator(_pillar)]
Pair = Annotated[str, Field(pattern=r"^[A-Z]{6}$"), AfterValidator(_pair)]
PILLARS = Field(min_length=1, max_length=MAX_PILLARS)


class ZeroRate(Schema):
    """One point of a zero curve."""

    pillar: Pillar
    """A date, or a tenor such as `18M`, which is added to the valuation date with no adjustment."""
    rate: Rate
    """Continuously compounded ACT/365F rate from today to the pillar, as a decimal."""


class SwapQuote(Schema):
    """A par swap that starts on the spot date."""

    pillar: Pillar
    """The swap's tenor, such as `10Y`, or its end date."""
    rate: Rate
    """Par fixed rate, as a decimal."""


class FxForwardQuote(Schema):
    """An FX swap from the spot date."""

    pillar: Pillar
    """Tenor from the spot date, such as `3M`, or the delivery date."""
    points: Annotated[Number, Field(ge=-1e9, le=1e9)]
    """Far rate less near rate, in the units of the pair's rate: 125 pips of EURUSD are 0.0125."""


class BasisQuote(Schema):
    """A par cross-currency swap of the two overnight rates, paid quarterly on constant notionals."""

    pillar: Pillar
    """The swap's tenor, such as `10Y`, or its end date."""
    spread: Annotated[Number, AfterValidator(decimal_below(0.2))]
    """Spread over the overnight rate of `spread_currency`, as a decimal."""


class RateCurve(Schema):
    """A curve from `zero_rates`, from par swap `quotes`, or from `fx_forwards` and `basis_swaps`."""

    zero_rates: Annotated[list[ZeroRate], PILLARS] | None = None
    """Zero rates, in any order."""
    quotes: Annotated[list[SwapQuote], PILLARS] | None = None
    """Par rates of swaps on the index that the curve is named after, in any order."""
    payment_lag: Lag | None = None
    """With `quotes`: business days from the end of a period to its payment. The index's if absent."""
    spot_lag: Lag | None = None
    """Business days from today to the start of the quoted instruments. If absent, the index's, or the pair's."""
    fixed_frequency: Frequency | None = None
    """With `quotes`: the length of the fixed leg's periods. The index's if absent."""
    fixed_day_count: DayCount | None = None
    """With `quotes`: the day count of the fixed leg. The index's if absent."""
    calendar: CalendarName | None = None
    """With `quotes`: holidays for the swaps' dates; join several with `+`. The index's if absent."""
    discounts: Currency | None = None
    """ISO 4217 code of a currency that this curve discounts in place of its overnight curve."""
    pair: Pair | None = None
    """With `fx_forwards` or `basis_swaps`: their pair, such as `EURUSD`. One of its currencies is `discounts`."""
    fx_forwards: Annotated[list[FxForwardQuote], PILLARS] | None = None
    """Forward points of `pair`, in any order."""
    basis_swaps: Annotated[list[BasisQuote], PILLARS] | None = None
    """Cross-currency basis spreads of `pair`, in any order."""
    spread_currency: Currency | None = None
    """With `basis_swaps`: ISO 4217 code of the leg that pays the spread. If absent, the leg that is not in USD, or
    that of `discounts` when neither is."""

    @model_validator(mode="after")
    def _one_source(self) -> Self:
        from_fx = self.fx_forwards is not None or self.basis_swaps is not None
        if (self.zero_rates is not None) + (self.quotes is not None) + from_fx != 1:
            raise ValueError("give exactly one of `zero_rates`, `quotes`, or `fx_forwards` and `basis_swaps`")
        allowed = {"discounts", "zero_rates", "quotes"}
        if from_fx:
            allowed |= {"pair", "fx_forwards", "basis_swaps", "spot_lag"}
            allowed |= {"spread_currency"} if self.basis_swaps else set()
        elif self.quotes is not None:
            allowed |= set(SWAP_CONVENTIONS)
        if idle := sorted(name for name in self.model_fields_set - allowed if getattr(self, name) is not None):
            raise ValueError(f"{', '.join(f'`{name}`' for name in idle)} would have no effect on this kind of curve")
        if from_fx:
            if self.pair is None or self.discounts not in (self.pair[:3], self.pair[3:]):
                raise ValueError("a curve from FX quotes needs their `pair`, and one of its currencies as `discounts`")
            if self.spread_currency not in (None, self.pair[:3], self.pair[3:]):
                raise ValueError("`spread_currency` must be one of the currencies of `pair`")
        return self


class ZeroIntensity(Schema):
    """One point of a survival curve."""

    pillar: Pillar
    """A date, or a tenor such as `5Y`, which is added to the valuation date with no adjustment."""
    rate: Annotated[Number, up_to(25.0)]
    """Average hazard rate from today to the pillar, per ACT/365F year, as a decimal."""


class CdsQuote(Schema):
    """A standard CDS, quoted by its par `spread`, or by `coupon` and `upfront`."""

    pillar: Pillar
    """A tenor that is a multiple of 3 months, which gives the CDS2015 maturity, or the maturity date."""
    spread: Annotated[Number, up_to(5.0)] | None = None
    """Par spread, as a decimal: 78 bp is 0.0078."""
    coupon: Annotated[Number, up_to(0.5)] | None = None
    """Running coupon, as a decimal, such as 0.01 or 0.05."""
    upfront: Rate | None = None
    """Clean upfront that the buyer of protection pays, as a decimal of the notional. Negative if received."""

    @model_validator(mode="after")
    def _one_style(self) -> Self:
        if (self.coupon is None) != (self.upfront is None) or (self.spread is None) == (self.upfront is None):
            raise ValueError("give either `spread`, or both `coupon` and `upfront`")
        return self


class CreditCurve(Schema):
    """One name's recovery, and its survival curve from `zero_intensities` or from CDS `quotes`."""

    recovery: Annotated[Number, up_to(1.0), AfterValidator(_recovery)]
    """Fraction of a claim that is recovered on default, as a decimal from 0 to below 1."""
    zero_intensities: Annotated[list[ZeroIntensity], PILLARS] | None = None
    """Average hazard rates, in any order."""
    quotes: Annotated[list[CdsQuote], PILLARS] | None = None
    """CDS quotes in any order, discounted on the reporting currency's curve."""

    @model_validator(mode="after")
    def _one_source(self) -> Self:
        exactly_one(self, "zero_intensities", "quotes")
        return self


class Market(Schema):
    """Curves, credit, FX spots and past fixings."""

    curves: Annotated[dict[Name, RateCurve], Field(max_length=64)]
    """By name. An index such as `ESTR` or `EURIBOR6M` is projected on the curve of its own name."""
    credit: Annotated[dict[Name, CreditCurve], Field(max_length=100_000)]
    """By name. Only the names that a netting set refers to are calibrated."""
    indices: Indices = {}
    """Floating rates of your own, by name, for trades, curves and swaptions to use as they do the built-in ones."""
    fixings: Annotated[dict[Name, dict[Date, Number]], Field(max_length=64)] = {}
    """Past fixings by index, as decimals, or by FX pair such as `EURUSD`; and then by ISO 8601 fixing date."""
    fx: Annotated[dict[Pair, Annotated[Number, Field(ge=1e-9, le=1e9)]], Field(max_length=64)] = {}
    """Rates for exchange today: `{"EURUSD": 1.08}` is 1.08 USD per EUR. Either order and crosses are accepted,
    as long as no rate follows from the others."""

    @model_validator(mode="after")
    def _fixings(self) -> Self:
        check_fixings(self.fixings, self.indices)
        return self
