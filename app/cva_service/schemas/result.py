"""The result of a CVA request."""

from datetime import date
from typing import Literal

from cva_service.schemas.base import Schema
from cva_service.schemas.request import Measure


class Estimate(Schema):
    """A Monte Carlo figure and its uncertainty, all in one unit."""

    value: float
    """The estimate: in the reporting currency, unless its parent says otherwise."""
    std_error: float
    """Standard error across independent replicates, in the unit of `value`."""
    half_width: float
    """Half the Student-t interval at the requested confidence, in the unit of `value`."""


class Sensitivity(Estimate):
    """One Greek, in currency per 1 bp of each factor (0.01 of correlation, 1% of FX), with no factor ½."""

    of: Literal["cva", "dva", "total", "fva"]
    """The figure that is differentiated."""
    basis: Literal["model", "market"]
    """`model`: zero rates and continuous par spreads (zero intensity × LGD). `market`: the quotes."""
    measure: Measure
    """The kind of Greek."""
    factor: str
    """Such as `rate/ESTR/10Y`, `credit/NAME/parallel`, `volatility/EUR` or `fx/EURUSD`."""
    factor2: str | None
    """The second factor; null at first order."""


class CvaSplit(Schema):
    """Bilateral CVA as the sum of two parts."""

    unilateral: Estimate
    """CVA as if we could not default."""
    dva_of_cva: Estimate
    """The losses that we escape by defaulting first."""


class ExposurePoint(Schema):
    """Exposure net of collateral on one date, after that date's payments."""

    date: date
    """ISO 8601 date."""
    ee: Estimate
    """Discounted expected positive exposure."""
    ene: Estimate
    """Discounted expected negative exposure: zero or less."""
    pfe: Estimate
    """Quantile of the positive exposure, not discounted, under the date's forward measure."""


class Allocation(Estimate):
    """One trade's part of the CVA. The parts sum to the whole."""

    trade: str
    """The trade's id, or its position such as `#3` if it has none."""
    fva: Estimate | None = None
    """Its part of the FVA. Null unless `funding` is given."""


class SwaptionFit(Schema):
    """How closely the fitted model prices one swaption quote."""

    factor: str
    """The quote, as sensitivities name it."""
    quoted: float
    """Quoted normal volatility, as a decimal."""
    fitted: float
    """The model's normal volatility, as a decimal."""
    error: float
    """Fitted less quoted, as a decimal."""


class ModelFit(Schema):
    """Hull-White parameters fitted to swaptions."""

    currency: str
    """ISO 4217 code."""
    mean_reversion: float
    """Per year, given or fitted."""
    volatilities: dict[str, float]
    """Short-rate volatility as a decimal, by the name of its model factor."""
    swaptions: list[SwaptionFit]
    """The fit, quote by quote."""


class Hedge(Schema):
    """One instrument to trade, at its quote."""

    factor: str
    """The quote whose instrument this is, such as `credit/NAME/5Y`."""
    instrument: Literal["cds", "swap", "deposit", "fra", "future", "fx_forward", "basis_swap"]
    """The kind of instrument."""
    currency: str
    """Currency of the notional, as an ISO 4217 code."""
    notional: Estimate
    """Positive to buy protection, or to pay the quoted rate, which is to sell a future."""
    change_per_10bp: Estimate | None = None
    """For a CDS, the change in `notional` when all rate quotes rise by 10 bp."""


class SpotHedge(Schema):
    """An exchange of currencies at the quoted rate."""

    factor: str
    """The pair, such as `fx/EURUSD`."""
    currency: str
    """Currency of the notional, as an ISO 4217 code: the first of the pair."""
    notional: Estimate
    """Positive to buy that currency against the other."""


class JumpToDefault(Schema):
    """Profit if the counterparty defaults now."""

    unhedged: Estimate
    """The loss on today's exposure, less the adjustment that is released."""
    hedged: Estimate
    """The same with the CDS hedges' payoff."""


class Hedges(Schema):
    """Trades that flatten delta to the quotes."""

    instruments: list[Hedge]
    """One per quoted pillar."""
    fx_spot: list[SpotHedge] = []
    """One per FX rate, for the FX delta that is left after `instruments`."""
    jump_to_default: JumpToDefault
    """Before and after hedging."""


class Run(Schema):
    """How a result was computed."""

    paths: int
    """Number of paths that ran."""
    seed: int
    """The seed."""
    confidence: float
    """Confidence of every half-width, as a decimal."""
    device: str
    """`cpu` or `gpu`."""
    seconds: float
    """Computing time in seconds, summed over workers."""
    version: str
    """Version of cva-greeks."""


class Adjustments(Schema):
    """What adds up over netting sets."""

    npv: float
    """Today's value of the netting set without default risk, in the reporting currency."""
    cva: Estimate
    """Credit valuation adjustment: zero or less."""
    dva: Estimate | None
    """Debit valuation adjustment: zero or more. Null unless `own` is given."""
    total: Estimate | None = None
    """CVA plus DVA, when bilateral."""
    cva_split: CvaSplit | None = None
    """The parts of CVA, when bilateral."""
    fca: Estimate | None = None
    """Funding cost adjustment: zero or less at positive spreads. Null unless `funding` is given."""
    fba: Estimate | None = None
    """Funding benefit adjustment: zero or more at positive spreads. Null unless `funding` is given."""
    fva: Estimate | None = None
    """FCA plus FBA. It is no part of `total`."""
    sensitivities: list[Sensitivity]
    """Flat rows. Those that are zero by construction are left out."""
    hedges: Hedges | None = None
    """The hedges, on request."""


class CvaResult(Adjustments):
    """CVA and its Greeks."""

    currency: str
    """Currency of every amount, as an ISO 4217 code."""
    exposure: list[ExposurePoint] | None = None
    """The exposure profile, on request."""
    allocation: list[Allocation] | None = None
    """CVA by trade, on request."""
    calibration: list[ModelFit] | None = None
    """The fit of each model that was calibrated to swaptions."""
    warnings: list[str]
    """What the reader should know before using the figures."""
    run: Run
    """How the result was computed."""
    report: str | None = None
    """Path of the report page, when a service computed the result."""
