"""Trades and the collateral agreement."""

from typing import Any, NamedTuple

from benchmarks.ore.markup import Tree

# ORE's adjoint engine reads the default curve of this name, whatever the trades say.
COUNTERPARTY = "BANK"


class Index(NamedTuple):
    name: str
    currency: str
    calendar: str
    payment_lag: int
    tenor: str | None = None
    """None for an overnight rate."""
    day_count: str = "A360"


INDICES = {
    "ESTR": Index("EUR-ESTER", "EUR", "TARGET", 1),
    "EURIBOR3M": Index("EUR-EURIBOR-3M", "EUR", "TARGET", 0, "3M"),
    "EURIBOR6M": Index("EUR-EURIBOR-6M", "EUR", "TARGET", 0, "6M"),
    "SOFR": Index("USD-SOFR", "USD", "US-SOFR", 2),
    "SONIA": Index("GBP-SONIA", "GBP", "UK", 0, day_count="A365"),
    "SARON": Index("CHF-SARON", "CHF", "CHF", 2),
    "TONA": Index("JPY-TONAR", "JPY", "JPY", 2, day_count="A365"),
}
OVERNIGHT = {index.currency: name for name, index in INDICES.items() if index.tenor is None}
_FIXED = {"EUR": Index("", "EUR", "TARGET", 0), "USD": Index("", "USD", "US-FED", 0)}
"""What a fixed leg brings to a cross-currency swap's calendar and payment lag."""


def only(fields: dict[str, Any], known: str) -> None:
    """ORE must not price something other than what was asked."""
    if unknown := sorted(fields.keys() - set(known.split())):
        raise ValueError(f"not translated for ORE: {', '.join(unknown)}")


def portfolio(trades: list[dict[str, Any]]) -> Tree:
    only({trade["type"]: None for trade in trades}, " ".join(PRODUCTS))
    entries = {}
    for number, trade in enumerate(trades):
        name, translate = PRODUCTS[trade["type"]]
        entries[f'Trade id="T{number}"'] = {
            "TradeType": name,
            "Envelope": {"CounterParty": COUNTERPARTY, "NettingSetId": "SET"},
            f"{name}Data": translate(trade),
        }
    return {"Portfolio": entries}


def capped_overnight(trades: list[dict[str, Any]]) -> list[str]:
    """The indices on which ORE builds no cap without a surface of volatilities, although the model values it."""
    capped = {trade["index"] for trade in trades if trade["type"] in ("cap", "floor")}
    return sorted(name for name in capped if INDICES[name].tenor is None)


def netting_set(request: dict[str, Any]) -> Tree:
    terms = request.get("collateral")
    definition: Tree = {"NettingSetId": "SET", "ActiveCSAFlag": terms is not None}
    if terms is not None:
        only(terms, "threshold minimum_transfer margin_period_days")
        threshold, transfer = terms.get("threshold", 0), terms.get("minimum_transfer", 0)
        definition["CSADetails"] = {
            "Bilateral": "Bilateral",
            "CSACurrency": request["currency"],
            "Index": INDICES[OVERNIGHT[request["currency"]]].name,
            "ThresholdPay": threshold,
            "ThresholdReceive": threshold,
            "MinimumTransferAmountPay": transfer,
            "MinimumTransferAmountReceive": transfer,
            "IndependentAmount": {"IndependentAmountHeld": 0, "IndependentAmountType": "FIXED"},
            "MarginingFrequency": {"CallFrequency": "1D", "PostFrequency": "1D"},
            "MarginPeriodOfRisk": f"{terms.get('margin_period_days', 0)}D",
            "CollateralCompoundingSpreadReceive": 0,
            "CollateralCompoundingSpreadPay": 0,
            "EligibleCollaterals": {"Currencies": {"Currency": request["currency"]}},
        }
    return {"NettingSetDefinitions": {"NettingSet": definition}}


def _swap(trade: dict[str, Any]) -> Tree:
    only(trade, "type id index direction notional fixed_rate start end payment_lag")
    index, pays_fixed = INDICES[trade["index"]], trade["direction"] == "pay_fixed"
    shared = {"currency": index.currency, "notional": trade["notional"]}
    count = "30/360 (Bond Basis)" if index.tenor else index.day_count
    fixed = _leg(trade, shared | {"fixed_rate": trade["fixed_rate"]}, pays_fixed, "1Y", count, [index])
    return {"LegData": [fixed, _floating_leg(trade, not pays_fixed, "1Y")]}


def _floating_leg(trade: dict[str, Any], pays: bool, overnight_tenor: str) -> Tree:
    index = INDICES[trade["index"]]
    terms = {"currency": index.currency, "notional": trade["notional"], "index": trade["index"]}
    return _leg(trade, terms, pays, index.tenor or overnight_tenor, index.day_count, [index])


def _option(position: str, days: list[str], settlement: str) -> Tree:
    terms = {"LongShort": position.title(), "OptionType": "Call", "Style": "Bermudan" if len(days) > 1 else "European"}
    terms |= {"Settlement": settlement, "PayOffAtExpiry": False, "ExerciseDates": {"ExerciseDate": days}}
    return {"OptionData": terms}


def _swaption(trade: dict[str, Any]) -> Tree:
    swap = dict(trade)
    days = swap.pop("exercise_dates", None) or [swap.pop("expiry")]
    return _option(swap.pop("position"), days, "Physical") | _swap(swap)


def _cap_or_floor(trade: dict[str, Any]) -> Tree:
    only(trade, "type id index position notional strike start end payment_lag")
    kind, leg = trade["type"].title(), _floating_leg(trade, False, "3M")
    return {"LongShort": trade["position"].title(), "LegData": leg, f"{kind}s": {kind: trade["strike"]}}


def _exchange(trade: dict[str, Any]) -> Tree:
    return {
        "BoughtCurrency": trade["buy"]["currency"],
        "BoughtAmount": trade["buy"]["amount"],
        "SoldCurrency": trade["sell"]["currency"],
        "SoldAmount": trade["sell"]["amount"],
    }


def _fx_forward(trade: dict[str, Any]) -> Tree:
    only(trade, "type id buy sell settlement")
    return {"ValueDate": trade["settlement"]} | _exchange(trade)


def _fx_option(trade: dict[str, Any]) -> Tree:
    """ORE settles it in cash at expiry, so it leaves the set a spot lag sooner than ours."""
    only(trade, "type id position buy sell expiry")
    return _option(trade["position"], [trade["expiry"]], "Cash") | _exchange(trade)


def _cross_currency_swap(trade: dict[str, Any]) -> Tree:
    only(trade, "type id start end pay receive payment_lag")
    sides = trade["pay"], trade["receive"]
    indices = [INDICES[side["index"]] if "index" in side else _FIXED[side["currency"]] for side in sides]
    legs = []
    for side, index in zip(("pay", "receive"), indices, strict=True):
        terms = trade[side]
        only(terms, "currency notional index fixed_rate spread")
        tenor = (index.tenor or "3M") if "index" in terms else "1Y"
        leg = _leg(trade, terms, side == "pay", tenor, index.day_count, indices)
        leg["Notionals"]["Exchanges"] = {"NotionalInitialExchange": True, "NotionalFinalExchange": True}
        legs.append(leg)
    return {"LegData": legs}


def _leg(
    trade: dict[str, Any], terms: dict[str, Any], pays: bool, tenor: str, day_count: str, indices: list[Index]
) -> Tree:
    if "index" in terms:
        index = INDICES[terms["index"]]
        kind, rate = "Floating", {"Index": index.name, "FixingDays": 2 if index.tenor else 0}
        if terms.get("spread"):
            rate["Spreads"] = {"Spread": terms["spread"]}
    else:
        kind, rate = "Fixed", {"Rates": {"Rate": terms["fixed_rate"]}}
    calendar = ",".join(sorted({index.calendar for index in indices}))
    return {
        "LegType": kind,
        "Payer": pays,
        "Currency": terms["currency"],
        "Notionals": {"Notional": terms["notional"]},
        "DayCounter": day_count,
        "PaymentConvention": "MF",
        "PaymentCalendar": calendar,
        "PaymentLag": trade.get("payment_lag", max(index.payment_lag for index in indices)),
        "ScheduleData": {
            "Rules": {
                "StartDate": trade["start"],
                "EndDate": trade["end"],
                "Tenor": tenor,
                "Calendar": calendar,
                "Convention": "MF",
                "TermConvention": "MF",
                "Rule": "Backward",
            }
        },
        f"{kind}LegData": rate,
    }


PRODUCTS = {
    "swap": ("Swap", _swap),
    "cross_currency_swap": ("Swap", _cross_currency_swap),
    "fx_forward": ("FxForward", _fx_forward),
    "swaption": ("Swaption", _swaption),
    "cap": ("CapFloor", _cap_or_floor),
    "floor": ("CapFloor", _cap_or_floor),
    "fx_option": ("FxOption", _fx_option),
}
"""ORE's name for each of our types of trade, and the translation of its terms."""
