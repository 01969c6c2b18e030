"""The engine's four questions, each answered in this process. All raise InputError for what cannot be priced."""

from collections.abc import Sequence
from datetime import date

from cva_engine.analytics.explain import Explain
from cva_engine.analytics.input_checks import check
from cva_engine.analytics.pricing import Pricing
from cva_engine.analytics.requests import Funding, Request, Scenario
from cva_engine.analytics.results import CvaResult, ExplainResult, ScenariosResult, WhatIfResult
from cva_engine.analytics.scenarios import Scenarios
from cva_engine.analytics.what_if import WhatIf
from cva_engine.instruments.products import Product
from cva_engine.market.quotes import MarketData, Model


def price(request: Request) -> CvaResult:
    """CVA and its Greeks, with the exposure, allocation and hedges that the request asks for."""
    check(request, Request)
    return Pricing(request).complete()


def explain(
    request: Request,
    market: MarketData,
    *,
    model: Model | None = None,
    valuation_date: date | None = None,
    funding: Funding | None = None,
    trades: Sequence[Product] | None = None,
) -> ExplainResult:
    """The change in CVA on the way to a moved market, revalued and predicted. What is None has not moved."""
    _check(explain, locals())
    return Explain(request, market, model, valuation_date, funding, trades).complete()


def scenarios(request: Request, scenarios: Sequence[Scenario]) -> ScenariosResult:
    """The change in CVA under each stress, revalued and predicted."""
    check(request, Request, ("request",))
    check(scenarios, Sequence[Scenario], ("scenarios",))
    return Scenarios(request, scenarios).complete()


def what_if(request: Request, *, add: Sequence[Product] = (), remove: Sequence[str] = ()) -> WhatIfResult:
    """What adding trades, and removing those with these ids, does to CVA and its Greeks."""
    _check(what_if, locals())
    return WhatIf(request, add, remove).complete()


def _check(function: object, arguments: dict[str, object]) -> None:
    for name, value in arguments.items():
        check(value, function.__annotations__[name], (name,))
