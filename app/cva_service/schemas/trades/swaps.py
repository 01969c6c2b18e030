"""Swaps of every kind."""

from typing import Literal

from cva_engine.instruments.conventions import DayCount, Frequency
from cva_engine.instruments.products.fields import Compounding
from cva_service.schemas.base import Currency, Rate
from cva_service.schemas.indices import Flag, IndexName
from cva_service.schemas.trades.terms import Amount, Floating, NotionalSteps, RateSteps, Scheduled


class SwapTerms(Floating, Scheduled):
    """A fixed leg against a floating one."""

    index: IndexName
    """The floating rate, built in or from `market.indices`. It sets the currency, the default conventions and the
    curve of `market.curves` to use."""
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
    """Length of a fixed period. Default: the market standard of the index, mostly 1Y."""
    fixed_day_count: DayCount | None = None
    """Default: the market standard of the index, such as 30/360 (bond basis) against EURIBOR."""
    fixed_compounding: Compounding | None = None
    """How often the fixed rate compounds within a period, as in a zero-coupon swap. Default: simple interest."""
    floating_frequency: Frequency | None = None
    """Length of a floating period. Default: the market standard of the index. A term rate compounds over a
    multiple of its tenor."""
    floating_day_count: DayCount | None = None
    """Default: that of the index."""


class Swap(SwapTerms):
    """An interest rate swap, fixed against floating."""

    type: Literal["swap"]
    """The product."""


class BasisLeg(Floating):
    """One floating leg of a basis swap."""

    index: IndexName
    """The floating rate."""
    spread: Rate = 0.0
    """Added to the rate after any compounding; per year, as a decimal."""
    frequency: Frequency | None = None
    """Length of a period. Default: the market standard of the index. A term rate compounds over a
    multiple of its tenor."""
    day_count: DayCount | None = None
    """Default: that of the index."""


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


class CurrencyLeg(Floating):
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
    """Length of a period. Default: 3M for an overnight index, a term rate's tenor, and 1Y if fixed. A term rate
    compounds over a multiple of its tenor."""
    day_count: DayCount | None = None
    """Default: that of the index; if fixed, that of the currency's overnight index, or else ACT/360."""
    fixed_compounding: Compounding | None = None
    """How often a fixed rate compounds within a period. Default: simple interest."""
    resets: Flag = False
    """Whether its notional after the first period is the other leg's, at the FX rate fixed for spot on each period's
    start. The differences are exchanged. Past rates go in `market.fixings`, under the pair."""


class CrossCurrencySwap(Scheduled):
    """Two legs in different currencies. The notional of one may reset to the FX rate."""

    type: Literal["cross_currency_swap"]
    """The product."""
    pay: CurrencyLeg
    """The leg whose coupons we pay. We receive its notional at the start and pay it back."""
    receive: CurrencyLeg
    """The leg whose coupons we receive. We pay its notional at the start and receive it back."""
    notional_exchange: Literal["both", "final", "none"] = "both"
    """When notionals change hands. Unless `none`, each step of a notional is exchanged too."""
