"""A netting set under named shifts of its quotes."""

from collections.abc import Sequence

import numpy as np

from cva_engine.analytics.case import Case, collected, located, prepare
from cva_engine.analytics.figures import Figures, estimate
from cva_engine.analytics.moves import Moves
from cva_engine.analytics.requests import Request, Scenario
from cva_engine.analytics.results import Result, ScenarioChange, ScenariosResult
from cva_engine.analytics.rounds import Block
from cva_engine.analytics.sensitivities import held_fixed
from cva_engine.analytics.summaries import change
from cva_engine.errors import Fault, InputError, Location


class Scenarios(Moves[ScenariosResult]):
    def __init__(self, request: Request, scenarios: Sequence[Scenario]) -> None:
        with located(("request",)):
            base = prepare(request, moves=True)
        self._names, others = [scenario.name for scenario in scenarios], []
        faults: list[Fault] = []
        for position, scenario in enumerate(scenarios):
            with collected(faults):
                others.append(_stressed(base, scenario, ("scenarios", position, "shifts")))
        if faults:
            raise InputError(*faults)
        super().__init__(base, others)

    def result(self, merged: Block, common: Result) -> ScenariosResult:
        greeks, figures = self.quote_greeks(merged), Figures(self.confidence)
        for place, (case, full) in enumerate(zip(self.others, merged["changes"].T, strict=True)):
            self.put_change(figures, (str(place),), greeks, case, full)
        changes = (ScenarioChange(name=x, **vars(change(figures, str(place)))) for place, x in enumerate(self._names))
        return ScenariosResult(**vars(common), cva=estimate(merged["cva"], self.confidence), scenarios=tuple(changes))


def _stressed(base: Case, scenario: Scenario, location: Location) -> Case:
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
