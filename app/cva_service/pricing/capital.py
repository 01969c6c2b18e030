"""A batch's `capital`: the hedges' sensitivities and the book's result."""

from collections import Counter
from collections.abc import Collection, Iterable, Mapping
from dataclasses import asdict
from datetime import date

from cva_engine.analytics import figures
from cva_engine.analytics.capital.basic import ExposureAtDefault, Protection, ba_cva
from cva_engine.analytics.capital.hedges import cds_sensitivities, trade_sensitivities
from cva_engine.analytics.capital.rules import RiskFactor
from cva_engine.analytics.capital.standardised import Sensitivities, sa_cva
from cva_engine.analytics.case import available
from cva_engine.calibration.cds import cds_maturity
from cva_engine.core.arrays import DAYS_PER_YEAR, Floats
from cva_engine.errors import Fault, InputError
from cva_engine.instruments.portfolio import LISTED, checked, draft
from cva_service.pricing.market import calibrate, engine_market
from cva_service.pricing.trades import product
from cva_service.schemas.capital import Capital, CapitalResult, CdsHedge
from cva_service.schemas.request import NettingSet, Setting


def check_classed(request: NettingSet, classed: Collection[str]) -> None:
    """Raises InputError for a name that is not among `classed`, the keys of `capital.names`."""
    named = {("counterparty",): request.counterparty} | {("guarantors", i): x for i, x in enumerate(request.guarantors)}
    remedy = "has no sector and quality: add it to `capital.names`"
    if faults := [Fault(at, f"{name!r} {remedy}") for at, name in named.items() if name not in classed]:
        raise InputError(*faults)


def _signed(hedge: CdsHedge) -> float:
    return hedge.notional if hedge.direction == "buy_protection" else -hedge.notional


def _maturity(hedge: CdsHedge, position: int, today: date) -> date:
    try:
        return cds_maturity(hedge.maturity, today)
    except ValueError as error:
        raise InputError(Fault(("capital", "hedges", position, "maturity"), str(error))) from None


def hedge_sensitivities(setting: Setting, capital: Capital) -> dict[RiskFactor, float]:
    """Summed over the hedges. Raises InputError, with locations in the batch request."""
    total: Counter[RiskFactor] = Counter()
    faults: list[Fault] = []
    today, others = setting.valuation_date, {}
    market_alone = calibrate(setting, []) if capital.hedges else None
    for position, hedge in enumerate(capital.hedges):
        if not isinstance(hedge, CdsHedge):
            others[position] = hedge
        elif hedge.name not in setting.market.credit:
            message = f"{hedge.name!r} has no curve: add it to `market.credit`"
            faults.append(Fault(("capital", "hedges", position, "name"), message))
        else:
            try:
                maturity, calibration = _maturity(hedge, position, today), calibrate(setting, [hedge.name])
                total.update(cds_sensitivities(calibration, hedge.name, _signed(hedge), maturity, hedge.coupon))
            except InputError as error:
                faults += error.faults
    if others and market_alone:
        places = list(others)
        named = [x.model_copy(update={"id": x.id or f"/capital/hedges/{place}"}) for place, x in others.items()]
        try:
            market, model = engine_market(setting)
            unchecked = draft(map(product, named), today, market.fixings, market.indices)
            book = checked(unchecked, available(market, model, setting.currency))
            total.update(trade_sensitivities(market_alone, book))
        except InputError as error:
            for fault in error.faults:
                first, *rest = fault.location
                moved = ("capital", "hedges", places[int(rest[0])], *rest[1:]) if first == "trades" and rest else None
                faults.append(Fault(moved or fault.location, fault.message))
    if faults:
        raise InputError(*dict.fromkeys(faults))
    return dict(total)


def book_capital(
    setting: Setting,
    capital: Capital,
    total: Sensitivities,
    by_counterparty: Iterable[tuple[str, Sensitivities]],
    hedges: Mapping[RiskFactor, float],
    replicates: int,
) -> CapitalResult:
    """`total` is the sum of `by_counterparty`, which gives each name once and is read one name at a time."""

    def estimate(values: Floats) -> dict[str, float]:
        return vars(figures.estimate(values, setting.simulation.confidence))

    obligors, today = capital.obligors(), setting.valuation_date
    found = sa_cva(total, hedges, obligors, replicates)
    shares = {name: estimate(found.contribution(own)) for name, own in by_counterparty}
    standardised = {
        "capital": estimate(found.capital),
        "breakdown": [
            {
                "risk_class": charge.risk_class,
                "margin_type": charge.margin_type,
                "capital": estimate(charge.capital),
                "buckets": [{"bucket": x.name, "k": x.capital, "s": x.net} for x in charge.buckets],
            }
            for charge in found.charges
        ],
        "rows": [
            x.factor._asdict() | {"cva": x.cva, "hedge": x.hedge, "risk_weight": x.risk_weight} for x in found.rows
        ],
        "contributions": [
            {"counterparty": name, **shares[name]} for name in sorted(shares, key=lambda name: -shares[name]["value"])
        ],
        "hedges_contribution": estimate(found.hedges_contribution),
    }
    basic, warnings = None, []
    if capital.exposures:
        exposures = [ExposureAtDefault(x.counterparty, x.ead, x.maturity, x.internal_model) for x in capital.exposures]
        exposed = {exposure.counterparty for exposure in exposures}
        protection = [
            Protection(
                x.counterparty or x.name, x.name, _signed(x), (_maturity(x, i, today) - today).days / DAYS_PER_YEAR
            )
            for i, x in enumerate(capital.hedges)
            if isinstance(x, CdsHedge)
        ]
        basic = asdict(ba_cva(exposures, [x for x in protection if x.counterparty in exposed], obligors))
        if left_out := sorted(shares.keys() - exposed):
            warnings.append(f"BA-CVA leaves out {_listed(left_out)}: add them to `capital.exposures`.")
        if idle := sorted({x.counterparty for x in protection} - exposed):
            warnings.append(
                f"BA-CVA leaves out the hedges of {_listed(idle)}, to which `capital.exposures` gives no exposure: "
                "give each such hedge its `counterparty`."
            )
    return CapitalResult.model_validate({"sa_cva": standardised, "ba_cva": basic, "warnings": warnings})


def _listed(names: list[str]) -> str:
    return ", ".join(names[:LISTED]) + (f" and {len(names) - LISTED:,} more" if len(names) > LISTED else "")
