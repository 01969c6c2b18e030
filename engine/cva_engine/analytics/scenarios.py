"""A netting set under named shifts of its quotes."""

from collections.abc import Mapping, Sequence

import numpy as np

from cva_engine.analytics.case import Case, collected, located, prepare
from cva_engine.analytics.figures import Figures
from cva_engine.analytics.moves import Moves
from cva_engine.analytics.requests import Request, Scenario
from cva_engine.analytics.results import Result, ScenariosResult
from cva_engine.analytics.rounds import Block
from cva_engine.analytics.sensitivities import held_fixed
from cva_engine.analytics.summaries import scenarios_result
from cva_engine.errors import Fault, InputError, Location
from cva_engine.market.state import Factor


class Scenarios(Moves[ScenariosResult]):
    def __init__(self, request: Request, scenarios: Sequence[Scenario], in_book: bool = False) -> None:
        """A set that is `in_book` passes over the shifts of names that it does not rest on."""
        with located(("request",)):
            base = prepare(request, moves=True)
        self._names, others = [scenario.name for scenario in scenarios], []
        own = {f"credit/{name}" for name in ("*", *base.calibration.market.credit)}
        self._taken = {
            shift: not in_book or not shift.startswith("credit/") or shift.rpartition("/")[0] in own
            for scenario in scenarios
            for shift in scenario.shifts
        }
        faults = [] if scenarios else [Fault(("scenarios",), "give at least one scenario")]
        for position, scenario in enumerate(scenarios):
            with collected(faults):
                shifts = {shift: size for shift, size in scenario.shifts.items() if self._taken[shift]}
                others.append(_stressed(base, shifts, ("scenarios", position, "shifts")))
        if faults:
            raise InputError(*faults)
        super().__init__(base, others)

    def figures(self, merged: Block) -> Figures:
        figures, taken = Figures(self.confidence), np.outer(np.ones_like(merged["cva"]), list(self._taken.values()))
        figures.put(("cva",), merged["cva"])
        figures.put(("shifted",), taken, [(shift,) for shift in self._taken])
        for adjustment, greeks, changes in self.adjustments(merged):
            for place, (name, case, full) in enumerate(zip(self._names, self.others, changes, strict=True)):
                self.put_change(figures, ("scenario", str(place), name, adjustment), greeks, case, full)
        return figures

    def result(self, figures: Figures, merged: Block, common: Result) -> ScenariosResult:
        return scenarios_result(figures, common)


def _names(factor: Factor) -> tuple[str | None, ...]:
    """The shifts that move it."""
    return (
        factor.name,
        factor.group and f"{factor.group}/parallel",
        "credit/*/parallel" if factor.kind == "credit" else None,
    )


def _stressed(base: Case, shifts: Mapping[str, float], location: Location) -> Case:
    factors, fixed = base.calibration.quote_factors, held_fixed(base.calibration.market)
    shiftable = [f.kind != "correlation" and f.name not in fixed for f in factors]
    step, faults = np.zeros(len(factors)), []
    for name, size in shifts.items():
        hit = np.array([name in _names(factor) for factor in factors]) & shiftable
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
