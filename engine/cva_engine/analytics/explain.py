"""A netting set on two markets. Whatever moves between them is predicted, named as unexplained, or refused."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import is_dataclass, replace
from datetime import date
from typing import Any

import numpy as np

from cva_engine.analytics.case import Case, located, prepare
from cva_engine.analytics.figures import Figures
from cva_engine.analytics.moves import Moves
from cva_engine.analytics.requests import Funding, Request
from cva_engine.analytics.results import ExplainResult, Result
from cva_engine.analytics.rounds import Block
from cva_engine.analytics.summaries import explain_result
from cva_engine.analytics.trade_changes import STEPS, TradeChanges
from cva_engine.errors import Fault, InputError
from cva_engine.instruments.products import Product
from cva_engine.market.quotes import MarketData, Model

_PILLARS = ("pillar", "until", "expiry", "tenor")
_QUOTED = {"rate", "price", "points", "spread", "quoted_spread", "upfront", "volatility"}
_MEANINGS = {"pair", "spread_currency", "resetting_currency"}
"""The settings of a curve without which its quotes cannot be compared."""


class Explain(Moves[ExplainResult]):
    def __init__(
        self,
        request: Request,
        market: MarketData,
        model: Model | None = None,
        valuation_date: date | None = None,
        funding: Funding | None = None,
        trades: Sequence[Product] | None = None,
    ) -> None:
        day = valuation_date or request.valuation_date
        if day < request.valuation_date:
            raise InputError(Fault(("valuation_date",), "the moved market's date must not be before the request's"))
        with located(("request",)):
            base = prepare(request, moves=True)
        given = {"market": market, "model": model, "funding": funding}
        homes = {name: (name,) for name, value in given.items() if value is not None}
        moved = replace(request, market=market, model=model or request.model, funding=funding or request.funding)
        with located(("request",), **homes):
            others = {"market": prepare(replace(moved, valuation_date=day, greeks=()))}
        _check_alike(base, others["market"])
        if day > request.valuation_date:
            fixings = {index: dict(rates) for index, rates in market.fixings.items()}
            for index, rates in request.market.fixings.items():  # a revised fixing is not the work of time
                fixings.setdefault(index, {}).update({d: x for d, x in rates.items() if d <= request.valuation_date})
            held = replace(request.market, fixings=fixings)
            with located(("request",)):
                others["time_decay"] = prepare(replace(request, market=held, valuation_date=day, greeks=()))
        self._trades = None if trades is None else TradeChanges(request.trades, trades)
        if self._trades:
            with located(("request",), trades=("request", "trades"), added=("trades",), **homes):
                others |= self._trades.cases(others["market"])
        self._steps = list(others)
        super().__init__(base, list(others.values()))

    def warnings(self) -> list[str]:
        lacking = ", ".join(_without_greeks(self.case, self.others[0]))
        unexplained = f"No Greek predicts the change in {lacking}: it counts as unexplained."
        return super().warnings() + [unexplained] * bool(lacking)

    def figures(self, merged: Block) -> Figures:
        figures = Figures(self.confidence)
        figures.put(("cva",), merged["cva"])
        for adjustment, greeks, rows in self.adjustments(merged):
            changes = dict(zip(self._steps, rows, strict=True))
            full, reached, known = changes["market"], changes.get("start"), {}
            for step in STEPS if self._trades else ():
                known[step] = changes[step] - reached if step in changes else np.zeros_like(full)
                full, reached = full + known[step], changes.get(step, reached)
            if "time_decay" in changes:
                known["time_decay"] = changes["time_decay"]
            self.put_change(figures, ("change", adjustment), greeks, self.others[0], full, **known)
        return figures

    def result(self, figures: Figures, merged: Block, common: Result) -> ExplainResult:
        return replace(explain_result(figures, common), changed_trades=self._trades.named() if self._trades else None)


def _check_alike(base: Case, moved: Case) -> None:
    before, after = ({factor.name for factor in case.calibration.quote_factors} for case in (base, moved))
    kinds = {"curves": "rate", "credit": "credit"}
    forms = {
        f"{kinds[path[1]]}/{path[2]}"
        for path in _differences(base, moved)
        if path[1] in kinds and (path[-1] in _MEANINGS or len(path) > 5)
    }
    faults = [
        Fault(
            ("funding" if all(x.startswith("funding/") for x in names) else "market",),
            f"{complaint}: {', '.join(sorted(names)[:20])}. A move needs the same quotes on both sides",
        )
        for complaint, names in (
            ("only the first market has", before - after),
            ("only the moved market has", after - before),
            ("the two markets quote these in different ways", forms),
        )
        if names
    ]
    if faults:
        raise InputError(*faults)


def _leaves(node: Any, path: tuple[str, ...]) -> Iterator[tuple[tuple[str, ...], object]]:
    """Every input by its path, but for the quoted numbers. Rows go by their pillars, since their order is free."""
    if isinstance(node, list | tuple):
        node = {"x".join(getattr(row, key) for key in _PILLARS if hasattr(row, key)): row for row in node}
    if isinstance(node, Mapping) or is_dataclass(node):
        for key, child in (node if isinstance(node, Mapping) else vars(node)).items():
            yield from _leaves(child, (*path, key))
    elif node is not None and path[-1] != "convexity":  # that is part of a future's quote
        yield path, None if path[-1] in _QUOTED and path[:2] != ("model", "credit") else node


def _differences(base: Case, moved: Case) -> list[tuple[str, ...]]:
    def settings(case: Case) -> set[tuple[tuple[str, ...], object]]:
        request, calibrated = case.request, case.calibration.market
        credit = {name: request.market.credit[name] for name in calibrated.credit}
        market = replace(request.market, credit=credit, fixings={}, fx={})
        model = {
            "rates": request.model.rates,
            "credit": {request.counterparty: request.model.credit.get(request.counterparty)},
        }
        correlations = {":".join(sorted(pair)): x for pair, x in calibrated.correlations.items() if x}
        return set(_leaves({"market": market, "model": model | {"correlations": correlations}}, ()))

    return sorted({path for path, _ in settings(base) ^ settings(moved)})


def _without_greeks(base: Case, moved: Case) -> list[str]:
    """Whatever differs and is not a quote. Fixings that time has brought are part of the time decay."""
    today, paths = base.request.valuation_date, _differences(base, moved)
    before, after = base.request.market.fixings, moved.request.market.fixings
    for index in sorted(before.keys() | after.keys()):
        old, new = before.get(index, {}), after.get(index, {})
        days = (old.keys() & new.keys()) | ({today} if moved.request.valuation_date == today else set())
        if any(day <= today and old.get(day) != new.get(day) for day in days):
            paths.append(("market", "fixings", index))
    labels = {("model", "credit"): "the intensity's model", ("model", "correlations"): "correlations"}
    labels["market", "fixings"] = "fixings"
    return [f"{labels.get((x[0], x[1])) or x[:4][-1].replace('_', ' ')} (/{'/'.join(x)})" for x in paths]
