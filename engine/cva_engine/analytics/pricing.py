"""The main analysis: CVA, its Greeks and the reports that come with them."""

from dataclasses import replace
from datetime import timedelta

import numpy as np

from cva_engine.analytics.capital.regulatory import regulatory
from cva_engine.analytics.capital.sensitivities import cva_sensitivities
from cva_engine.analytics.capital.shifts import shifts
from cva_engine.analytics.case import prepare
from cva_engine.analytics.figures import Figures, Table, estimates
from cva_engine.analytics.hedges import put_hedges
from cva_engine.analytics.requests import Request
from cva_engine.analytics.results import Allocation, CvaResult, ExposurePoint, Result
from cva_engine.analytics.rounds import Analysis, Block, packed
from cva_engine.analytics.sensitivities import depth_for, put_sensitivities
from cva_engine.analytics.summaries import cva_result
from cva_engine.core.arrays import Ints
from cva_engine.errors import Fault, InputError
from cva_engine.estimators.conditional import Depth
from cva_engine.estimators.estimation import exposure_profile
from cva_engine.estimators.profile import default_days
from cva_engine.simulation.sampling_plan import SamplingPlan


class Pricing(Analysis[CvaResult]):
    location = ()

    def __init__(self, request: Request, capital: bool = False) -> None:
        """With `capital`, the figures include the sensitivities of regulatory CVA."""
        case, depth = prepare(request), depth_for(request.greeks)
        if request.hedges and case.calibration.curve_hedges:
            depth = max(depth, Depth.CREDIT_ROWS)
        elif request.hedges and case.calibration.market.routes:
            depth = max(depth, Depth.GRADIENT)
        estimation = case.estimation(depth)
        self._days = _profile_days(request, case.problem.netting_set.horizon)
        self._regulatory = None
        if capital:
            self._regulatory = case if (other := regulatory(request)) is request else prepare(other)
        self._shares_run = self._regulatory is case and depth > Depth.PRICE and estimation.estimator == "conditional"
        super().__init__(case, estimation, len(self._days) / 16 + (capital and not self._shares_run))

    def simulate(self, plan: SamplingPlan, replicates: range) -> Block:
        request = self.case.request
        block = packed(self.estimation.run(plan, replicates, len(request.trades) * request.allocation))
        if asked := request.exposure:
            block["profile"] = exposure_profile(self.case.problem, plan, replicates, self._days, asked.quantile)
        if case := self._regulatory:
            gradient = block["cva/gradient"] if self._shares_run else None
            found = cva_sensitivities(case.problem, case.calibration, plan, replicates, gradient)
            block["capital"] = np.stack(list(found.values()), axis=1)
        return block

    def figures(self, merged: Block) -> Figures:
        case, adjustments, figures = self.case, self.greeks(merged), Figures(self.confidence)
        figures.put(("npv",), np.full_like(merged["cva"], case.problem.netting_set.npv))
        for name, greeks in adjustments.items():
            figures.put((name,), greeks.value)
        if "dva" in adjustments:
            figures.put(("unilateral",), merged["unilateral"])
            figures.put(("dva_of_cva",), merged["cva"] - merged["unilateral"])
        put_sensitivities(figures, case, adjustments)
        put_hedges(figures, case, adjustments.get("total", adjustments["cva"]))
        if self._regulatory:
            table = Table(list(shifts(self._regulatory.calibration)), merged["capital"])
            figures.tables["capital",] = table.where([bool(column.any()) for column in merged["capital"].T])
        return figures

    def result(self, figures: Figures, merged: Block, common: Result) -> CvaResult:
        request, result = self.case.request, cva_result(figures, common)
        if request.exposure:
            dates = (request.valuation_date + timedelta(days=day) for day in self._days.tolist())
            measures = (estimates(merged["profile"][:, measure], self.confidence) for measure in range(3))
            result = replace(result, exposure=tuple(map(ExposurePoint, dates, *measures)))
        if request.allocation:
            ids = (f"#{position}" if trade.id is None else trade.id for position, trade in enumerate(request.trades))
            cva, fva = estimates(merged["cva/allocation"], self.confidence), [None] * len(request.trades)
            funded = result.fva and estimates(merged["fca/allocation"] + merged["fba/allocation"], self.confidence)
            shares = zip(ids, cva, funded or fva, strict=True)
            result = replace(result, allocation=tuple(Allocation(**vars(x), trade=id, fva=y) for id, x, y in shares))
        return replace(result, calibration=tuple(self.case.calibration.fits) or None)


def _profile_days(request: Request, horizon: int) -> Ints:
    if request.exposure is None:
        return np.zeros(0, dtype=np.int64)
    if request.exposure.dates is None:
        return default_days(horizon)
    days = np.array([(day - request.valuation_date).days for day in request.exposure.dates], dtype=np.int64)
    if early := np.flatnonzero(days < 0).tolist():
        raise InputError(*(Fault(("exposure", "dates", i), "this date is before the valuation date") for i in early))
    return days
