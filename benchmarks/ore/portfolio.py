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


INDICES = {
    "ESTR": Index("EUR-ESTER", "EUR", "TARGET", 1),
    "EURIBOR3M": Index("EUR-EURIBOR-3M", "EUR", "TARGET", 0, "3M"),
    "EURIBOR6M": Index("EUR-EURIBOR-6M", "EUR", "TARGET", 0, "6M"),
    "SOFR": Index("USD-SOFR", "USD", "US-SOFR", 2),
}
OVERNIGHT = {index.currency: name for name, index in INDICES.items() if index.tenor is None}
_FIXED = {"EUR": Index("", "EUR", "TARGET", 0), "USD": Index("", "USD", "US-FED", 0)}
"""What a fixed leg brings to a cross-currency swap's calendar and payment lag."""


def only(fields: dict[str, Any], known: str) -> None:
    """ORE must not price something other than what was asked."""
    if unknown := sorted(fields.keys() - set(known.split())):
        raise ValueError(f"not translated for ORE: {', '.join(unknown)}")


def portfolio(trades: list[dict[str, Any]]) -> Tree:
    translations = {"swap": _swap, "cross_currency_swap": _cross_currency_swap}
    only({trade["type"]: None for trade in trades}, " ".join(translations))
    return {
        "Portfolio": {
            f'Trade id="T{number}"': {
                "TradeType": "Swap",
                "Envelope": {"CounterParty": COUNTERPARTY, "NettingSetId": "SET"},
                "SwapData": {"LegData": translations[trade["type"]](trade)},
            }
            for number, trade in enumerate(trades)
        }
    }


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


def _swap(trade: dict[str, Any]) -> list[Tree]:
    only(trade, "type id index direction notional fixed_rate start end payment_lag")
    index, pays_fixed = INDICES[trade["index"]], trade["direction"] == "pay_fixed"
    shared = {"currency": index.currency, "notional": trade["notional"]}
    count = "30/360 (Bond Basis)" if index.tenor else "A360"
    return [
        _leg(trade, shared | {"fixed_rate": trade["fixed_rate"]}, pays_fixed, "1Y", count, [index]),
        _leg(trade, shared | {"index": trade["index"]}, not pays_fixed, index.tenor or "1Y", "A360", [index]),
    ]


def _cross_currency_swap(trade: dict[str, Any]) -> list[Tree]:
    only(trade, "type id start end pay receive payment_lag")
    sides = trade["pay"], trade["receive"]
    indices = [INDICES[side["index"]] if "index" in side else _FIXED[side["currency"]] for side in sides]
    legs = []
    for side in ("pay", "receive"):
        terms = trade[side]
        only(terms, "currency notional index fixed_rate spread")
        tenor = (INDICES[terms["index"]].tenor or "3M") if "index" in terms else "1Y"
        leg = _leg(trade, terms, side == "pay", tenor, "A360", indices)
        leg["Notionals"]["Exchanges"] = {"NotionalInitialExchange": True, "NotionalFinalExchange": True}
        legs.append(leg)
    return legs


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
