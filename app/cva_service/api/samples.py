"""The prefilled requests of Swagger UI: the bundled examples, and variants of the one from quotes."""

from copy import deepcopy
from typing import Any, Literal

from cva_service.examples import catalogue
from cva_service.tasks import Kind

Route = Kind | Literal["batch"]


def samples(route: Route) -> dict[str, dict[str, Any]]:
    """OpenAPI example objects."""
    examples = catalogue()
    if route == "cva":
        return {
            name: {"summary": example.title, "description": example.description, "value": example.request}
            for name, example in examples.items()
        }
    summary, build = _VARIANTS[route]
    return {"quotes": {"summary": summary, "value": build(examples["quotes"].request)}}


def _explain(request: dict[str, Any]) -> dict[str, Any]:
    market = deepcopy(request["market"])
    for section, field, shift in (("curves", "rate", 0.002), ("credit", "spread", 0.0025)):
        for curve in market[section].values():
            for quote in curve["quotes"]:
                quote[field] = round(quote[field] + shift, 10)
    return {"request": request, "market": market}


def _scenarios(request: dict[str, Any]) -> dict[str, Any]:
    rates, credit = f"rate/{request['trades'][0]['index']}", f"credit/{request['counterparty']}"
    scenarios = [
        {"name": "Rates down, spreads wider", "shifts": {f"{rates}/parallel": -50, f"{credit}/parallel": 100}},
        {"name": "Steeper", "shifts": {f"{rates}/2Y": -10, f"{rates}/10Y": 25}},
    ]
    return {"request": request, "scenarios": scenarios}


def _shorter_swap(request: dict[str, Any], direction: str) -> dict[str, Any]:
    swap: dict[str, Any] = request["trades"][0]
    end = f"{int(swap['start'][:4]) + 5}{swap['start'][4:]}"
    return swap | {"id": "SWAP-2", "direction": direction, "notional": 5e7, "fixed_rate": 0.0068, "end": end}


def _what_if(request: dict[str, Any]) -> dict[str, Any]:
    return {"request": request, "add": [_shorter_swap(request, "receive_fixed")]}


def _batch(request: dict[str, Any]) -> dict[str, Any]:
    setting = deepcopy(request)
    first = {"counterparty": setting.pop("counterparty"), "trades": setting.pop("trades")}
    quotes = [{"pillar": "1Y", "spread": 0.003}, {"pillar": "5Y", "spread": 0.006}]
    setting["market"]["credit"]["UTILITY-A"] = {"recovery": 0.4, "quotes": quotes}
    second = {"counterparty": "UTILITY-A", "trades": [_shorter_swap(request, "pay_fixed")]}
    return setting | {"netting_sets": [first, second]}


_VARIANTS = {
    "explain": ("Rates up 20 bp and spreads up 25 bp", _explain),
    "scenarios": ("Two stresses", _scenarios),
    "what_if": ("Adding a five-year swap", _what_if),
    "batch": ("Two counterparties", _batch),
}
