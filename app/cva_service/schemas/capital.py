"""Basel capital for CVA risk: what a batch says about its names and hedges, and the capital of its book."""

from typing import Annotated, Literal, Self

from pydantic import Field, ValidationError, model_validator
from pydantic_core import InitErrorDetails, PydanticCustomError

from cva_engine.analytics.capital.basic import hedge_correlation
from cva_engine.analytics.capital.rules import MarginType, Obligor, Quality, RiskClass, Sector
from cva_service.schemas.base import Name, Number, Schema
from cva_service.schemas.market import Pillar, up_to
from cva_service.schemas.result import Estimate
from cva_service.schemas.trades.payments import FxForward
from cva_service.schemas.trades.swaps import Swap
from cva_service.schemas.trades.terms import LARGEST_AMOUNT, Amount


class CapitalName(Schema):
    """How the standard classes a counterparty, a guarantor, or the name that a hedge refers to."""

    sector: Sector
    """It sets the bucket, and with `quality` the risk weight."""
    quality: Quality
    """`high_yield` and `not_rated` are treated alike."""
    group: Name | None = None
    """Legally related names give the same group, which may be the name of their parent."""
    region: Name | None = None
    """Any label. In BA-CVA, protection on a name of the same sector and region is a partial hedge."""


class CdsHedge(Schema):
    """A standard single-name CDS in the reporting currency."""

    type: Literal["cds"]
    """The product."""
    id: Name | None = None
    """Any label."""
    name: Name
    """The name that it refers to: a key of `market.credit` and of `capital.names`."""
    direction: Literal["buy_protection", "sell_protection"] = "buy_protection"
    """Our side."""
    notional: Amount
    """In the reporting currency."""
    maturity: Pillar
    """A tenor that is a multiple of 3 months, which gives the CDS2015 maturity, or the maturity date."""
    coupon: Annotated[Number, up_to(0.5)] | None = None
    """Running coupon, as a decimal, such as 0.01 or 0.05. Today's par spread if absent."""
    counterparty: Name | None = None
    """For BA-CVA, the counterparty that it hedges, if that is not `name`."""


class DefaultExposure(Schema):
    """One netting set's exposure at default, as it enters capital for counterparty default."""

    counterparty: Name
    """Key of `capital.names`."""
    ead: Annotated[Number, Field(ge=0, le=LARGEST_AMOUNT)]
    """Exposure at default in the reporting currency, with its factor of 1.4 included."""
    maturity: Annotated[Number, Field(gt=0, le=100)]
    """Effective maturity in years, with any floor applied. It has no cap."""
    internal_model: Annotated[bool, Field(strict=True)] = False
    """Whether `ead` comes from an internal model, and so takes no supervisory discount."""


class Capital(Schema):
    """Asks for SA-CVA capital, and with `exposures` for BA-CVA too."""

    names: Annotated[dict[Name, CapitalName], Field(max_length=100_000)]
    """By key of `market.credit`. A netting set fails if its counterparty or a guarantor is not here."""
    hedges: Annotated[
        list[Annotated[CdsHedge | Swap | FxForward, Field(discriminator="type")]], Field(max_length=20_000)
    ] = []
    """The trades that hedge CVA, each tagged by `type`."""
    exposures: Annotated[list[DefaultExposure], Field(max_length=100_000)] = []
    """For BA-CVA, one per netting set."""

    def obligors(self) -> dict[str, Obligor]:
        return {name: Obligor(row.sector, row.quality, row.group, row.region) for name, row in self.names.items()}

    @model_validator(mode="after")
    def _known_names(self) -> Self:
        cds = [(i, hedge) for i, hedge in enumerate(self.hedges) if isinstance(hedge, CdsHedge)]
        used = [(("exposures", i, "counterparty"), row.counterparty) for i, row in enumerate(self.exposures)]
        used += [(("hedges", i, "name"), hedge.name) for i, hedge in cds]
        used += [(("hedges", i, "counterparty"), hedge.counterparty) for i, hedge in cds if hedge.counterparty]
        faults = [(at, name, "add {name} to `capital.names`") for at, name in used if name not in self.names]
        if not faults:
            obligors = self.obligors()
            message = "protection on {name} hedges only that name, its `group`, or a name of its sector and `region`"
            faults = [
                (("hedges", i, "counterparty"), hedge.name, message)
                for i, hedge in cds
                if hedge.counterparty and hedge_correlation(hedge.counterparty, hedge.name, obligors) is None
            ]
        if faults:
            errors = [
                InitErrorDetails(type=PydanticCustomError("capital_name", text, {"name": name}), loc=at, input=name)
                for at, name, text in faults
            ]
            raise ValidationError.from_exception_data("Capital", errors)
        return self


class SaCvaRow(Schema):
    """The book's sensitivity to one of the standard's factors: the change in value divided by the shift."""

    risk_class: RiskClass
    """The kind of factor."""
    margin_type: MarginType
    """Delta and vega are aggregated apart."""
    qualifier: str
    """The currency, or the credit name."""
    factor: str
    """A tenor such as `0.5Y`, or `parallel`, `spot` or `volatility`."""
    cva: float
    """Of regulatory CVA, with a loss as positive, in the reporting currency per unit of rate or of relative move."""
    hedge: float
    """Of the hedges' value, in the unit of `cva`. A hedge that works has the same sign."""
    risk_weight: float
    """As a decimal."""


class SaCvaBucket(Schema):
    """One bucket of a risk class."""

    bucket: str
    """The currency, or the number of the sector's bucket."""
    k: float
    """The bucket's capital `K_b`, in the reporting currency."""
    s: float
    """The sum of its weighted sensitivities `S_b`, clipped to ±`k`, in the reporting currency."""


class SaCvaCharge(Schema):
    """The capital for the delta or the vega of one risk class."""

    risk_class: RiskClass
    """The kind of factor."""
    margin_type: MarginType
    """Delta or vega."""
    capital: Estimate
    """The class's `K`."""
    buckets: list[SaCvaBucket]
    """What it aggregates."""


class CapitalContribution(Estimate):
    """One counterparty's part of the capital: what scaling its netting sets up by 1% would add, times 100."""

    counterparty: str
    """Key of `market.credit`."""


class SaCva(Schema):
    """Capital under the standardised approach."""

    capital: Estimate
    """The sum of `breakdown`. Risk-weighted assets are 12.5 times this."""
    breakdown: list[SaCvaCharge]
    """By risk class, with delta and vega apart."""
    rows: list[SaCvaRow]
    """The sensitivities behind it. Those that are zero for both the CVA and the hedges are left out."""
    contributions: list[CapitalContribution]
    """By counterparty, largest first. With `hedges_contribution`, these sum to `capital`."""
    hedges_contribution: Estimate
    """The part of the hedges: negative where they work."""


class BaCvaCounterparty(Schema):
    """One counterparty under the basic approach."""

    counterparty: str
    """Key of `capital.names`."""
    scva: float
    """Its stand-alone capital, in the reporting currency."""
    snh: float
    """What its single-name hedges take off that, in the reporting currency."""
    hma: float
    """The misalignment of its hedges on other names, in the reporting currency squared."""


class BaCva(Schema):
    """Capital under the basic approach. It needs no simulation, and so has no interval."""

    reduced: float
    """Capital with no credit for hedges, in the reporting currency."""
    full: float
    """Capital with the CDS hedges, in the reporting currency."""
    k_reduced: float
    """The aggregate without hedges, before the discount scalar, in the reporting currency."""
    k_hedged: float
    """The aggregate with hedges, before the discount scalar, in the reporting currency."""
    counterparties: list[BaCvaCounterparty]
    """In the order of `capital.exposures`."""


class CapitalResult(Schema):
    """The book's capital for CVA risk."""

    sa_cva: SaCva
    """From the sensitivities of regulatory CVA and of the hedges."""
    ba_cva: BaCva | None
    """Null unless `capital.exposures` is given."""
    warnings: list[str]
    """What the reader should know before using the figures."""
