"""The change in CVA when the market moves: revalued on common random numbers, and predicted from the Greeks."""

from collections.abc import Iterator, Sequence
from itertools import combinations_with_replacement
from typing import Any

import numpy as np

from cva_engine.core.arrays import Floats
from cva_engine.errors import Fault, InputError
from cva_engine.estimators.conditional import Depth
from cva_engine.market.greeks import Greeks
from cva_engine.market.state import Factor
from cva_engine.simulation.sampling_plan import Design
from cva_service.pricing.case import Case, located, prepare
from cva_service.pricing.estimation import Estimation, price, unpack
from cva_service.pricing.rounds import Rounds
from cva_service.pricing.rows import FIRST_ORDER, Row, estimate, held_fixed, per_relative_move
from cva_service.schemas.analyses import ExplainRequest, Scenario, ScenariosRequest
from cva_service.tasks import Partial

_PILLARS = ("pillar", "until", "expiry", "tenor")
_QUOTED = {"rate", "price", "points", "spread", "quoted_spread", "upfront", "volatility"}
_MEANINGS = {"pair", "spread_currency"}
"""The settings of a curve without which its quotes cannot be compared."""


class _Moves(Rounds):
    """Revalues a case on other markets, next to its Greeks to the full second order."""

    def __init__(self, base: Case, others: Sequence[Case]) -> None:
        self._others = others
        with located(("request",)):
            self._estimation = Estimation(base, Depth.HESSIAN)
            passes = self._estimation.passes + len(others) + 1
        super().__init__(base, passes, ("request",))

    def replicates(self, design: Design, replicates: range) -> Partial:
        with located(("request",)):
            out = self._estimation.run(design, replicates)
        # The base is priced again as the others are, so that no move gives exactly no change.
        base, *moved = (price(x.problem, "cva", design, replicates) for x in (self.case, *self._others))
        return out | {"changes": np.stack(moved, axis=1) - base[:, None]}

    def _market_greeks(self, merged: Partial) -> Greeks:
        calibration = self.case.calibration
        greeks = unpack("cva", merged, calibration.market, Depth.HESSIAN)
        return per_relative_move(calibration.convert(greeks, self.case.request.conversion), calibration.quote_factors)

    def _change(self, greeks: Greeks, moved: Case, full: Floats, decay: Floats | None = None) -> Row:
        factors = self.case.calibration.quote_factors
        after = dict(zip((x.name for x in moved.calibration.quote_factors), moved.calibration.quotes, strict=True))
        step = np.array([after[factor.name] for factor in factors]) - self.case.calibration.quotes
        step = np.where([factor.kind == "fx" for factor in factors], np.expm1(step), step)
        # A given mean reversion moves a fitted volatility, but that is half of its effect, and the rest has no Greek.
        fixed = held_fixed(self.case.calibration.market)
        step[[factor.name in fixed for factor in factors]] = 0.0
        terms = list(_terms(greeks, factors, step))
        first = sum((x for _, _, other, x in terms if other is None), np.zeros_like(full) if decay is None else decay)
        second = first + sum(x for _, _, other, x in terms if other is not None)
        return {
            "full_revaluation": estimate(full, self.confidence),
            "first_order": estimate(first, self.confidence),
            "second_order": estimate(second, self.confidence),
            "unexplained": estimate(full - second, self.confidence),
            "time_decay": None if decay is None else estimate(decay, self.confidence),
            "breakdown": [
                {"measure": measure, "curve": curve, "curve2": other, **estimate(x, self.confidence)}
                for measure, curve, other, x in terms
            ],
        }

    def _common(self, merged: Partial) -> dict[str, Any]:
        warnings = [warning for case in (self.case, *self._others) for warning in case.warnings]
        cva = estimate(merged["cva"], self.confidence)
        return {"currency": self.case.request.currency, "cva": cva, "warnings": warnings}


def _terms(greeks: Greeks, factors: Sequence[Factor], step: Floats) -> Iterator[tuple[str, str, str | None, Floats]]:
    """Taylor's terms for each curve that moved, then for each pair of them."""
    curves: dict[str, list[int]] = {}
    for position in np.flatnonzero(step).tolist():
        curves.setdefault(factors[position].group or factors[position].name, []).append(position)
    order = sorted(curves, key=lambda curve: factors[curves[curve][0]].kind != "credit")
    for curve in order:
        own = curves[curve]
        yield FIRST_ORDER[factors[own[0]].kind], curve, None, greeks.gradient[:, own] @ step[own]
    for first, second in combinations_with_replacement(order, 2):
        rows, columns = curves[first], curves[second]
        credit = sum(factors[own[0]].kind == "credit" for own in (rows, columns))
        term = greeks.hessian[:, rows][:, :, columns] @ step[columns] @ step[rows]
        yield ("rate_gamma", "cross_gamma", "credit_gamma")[credit], first, second, term / (1 + (first == second))


class ExplainTask(_Moves):
    def __init__(self, given: ExplainRequest) -> None:
        request = given.request
        date = given.valuation_date or request.valuation_date
        if date < request.valuation_date:
            raise InputError(Fault(("valuation_date",), "the moved market's date must not be before the request's"))
        with located(("request",)):
            base = prepare(request)
        change = {"market": given.market, "model": given.model or request.model, "valuation_date": date}
        with located(("request",), market=("market",), model=("model",) if given.model else ("request", "model")):
            others = [prepare(request.model_copy(update=change))]
        _check_alike(base, others[0])
        if date > request.valuation_date:
            fixings = {index: dict(rates) for index, rates in given.market.fixings.items()}
            for index, rates in request.market.fixings.items():  # a revised fixing is not the work of time
                fixings.setdefault(index, {}).update({d: x for d, x in rates.items() if d <= request.valuation_date})
            held = request.market.model_copy(update={"fixings": fixings})
            with located(("request",)):
                others.append(prepare(request.model_copy(update={"market": held, "valuation_date": date})))
        super().__init__(base, others)

    def result(self, merged: Partial) -> dict[str, Any]:
        result = self._change(self._market_greeks(merged), self._others[0], *merged["changes"].T) | self._common(merged)
        if lacking := _without_greeks(self.case, self._others[0]):
            result["warnings"].append(
                f"No Greek predicts the change in {', '.join(lacking)}: it counts as unexplained."
            )
        return result


def _check_alike(base: Case, moved: Case) -> None:
    before, after = ({factor.name for factor in case.calibration.quote_factors} for case in (base, moved))
    kinds = {"curves": "rate", "credit": "credit"}
    forms = {
        f"{kinds[path[1]]}/{path[2]}"
        for path in _differences(base, moved)
        if path[1] in kinds and (path[-1] in _MEANINGS or (len(path) > 5 and path[-1] != "convexity"))
    }
    faults = [
        Fault(("market",), f"{complaint}: {', '.join(sorted(names)[:20])}. A move needs the same quotes on both sides")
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
    if isinstance(node, list):
        node = {"x".join(row[key] for key in _PILLARS if key in row): row for row in node}
    if isinstance(node, dict):
        for key, child in node.items():
            yield from _leaves(child, (*path, key))
    elif node is not None:
        yield path, None if path[-1] in _QUOTED and path[:2] != ("model", "credit") else node


def _differences(base: Case, moved: Case) -> list[tuple[str, ...]]:
    def settings(case: Case) -> set[tuple[tuple[str, ...], object]]:
        request, calibrated = case.request, case.calibration.market
        market = request.market.model_dump(exclude={"fixings", "fx", "credit"})
        market["credit"] = {name: request.market.credit[name].model_dump() for name in calibrated.credit}
        model = request.model.model_dump(include={"rates": True, "credit": {request.counterparty}})
        model["correlations"] = {":".join(sorted(pair)): x for pair, x in calibrated.correlations.items() if x}
        return set(_leaves({"market": market, "model": model}, ()))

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
    return [f"{labels.get((x[0], x[1]), x[-1].replace('_', ' '))} (/{'/'.join(x)})" for x in paths]


class ScenariosTask(_Moves):
    def __init__(self, given: ScenariosRequest) -> None:
        with located(("request",)):
            base = prepare(given.request)
        self._names = [scenario.name for scenario in given.scenarios]
        others: list[Case] = []
        faults: list[Fault] = []
        for position, scenario in enumerate(given.scenarios):
            try:
                others.append(_stressed(base, scenario, ("scenarios", position, "shifts")))
            except InputError as error:
                faults += error.faults
        if faults:
            raise InputError(*faults)
        super().__init__(base, others)

    def result(self, merged: Partial) -> dict[str, Any]:
        greeks = self._market_greeks(merged)
        scenarios = [
            {"name": name, **self._change(greeks, case, change)}
            for name, case, change in zip(self._names, self._others, merged["changes"].T, strict=True)
        ]
        return {"scenarios": scenarios} | self._common(merged)


def _stressed(base: Case, scenario: Scenario, location: tuple[str | int, ...]) -> Case:
    factors, fixed = base.calibration.quote_factors, held_fixed(base.calibration.market)
    shiftable = [f.kind != "correlation" and f.name not in fixed for f in factors]
    step, faults = np.zeros(len(factors)), []
    for name, size in scenario.shifts.items():
        hit = np.array([name in (f.name, f.group and f"{f.group}/parallel") for f in factors]) & shiftable
        step += hit * size * np.array([factor.unit for factor in factors])
        if not hit.any():
            known = {f.group + "/parallel" if f.group else f.name for f, x in zip(factors, shiftable, strict=True) if x}
            faults.append(Fault((*location, name), f"no such quote: use {', '.join(sorted(known))}, or one pillar"))
    fx = np.array([factor.kind == "fx" for factor in factors])
    if (step[fx] <= -1).any():
        faults.append(Fault(location, "an FX rate cannot fall by 100% or more"))
    if faults:
        raise InputError(*faults)
    step[fx] = np.log1p(step[fx])
    try:
        case = base.recalibrated(base.calibration.with_quotes(base.calibration.quotes + step))
        _ = case.warnings  # builds the netting set, so that its faults are located here too
    except InputError as error:
        raise InputError(Fault(location, f"the shifted market cannot be priced: {error}")) from None
    return case
