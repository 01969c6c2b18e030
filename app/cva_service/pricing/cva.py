"""The main task: CVA, its Greeks and the reports that come with them."""

from dataclasses import asdict
from datetime import timedelta
from typing import Any

import numpy as np

from cva_engine.core.arrays import Ints
from cva_engine.errors import Fault, InputError
from cva_engine.estimators import profile
from cva_engine.estimators.conditional import Depth
from cva_engine.simulation.sampling_plan import Design
from cva_service.pricing.case import prepare
from cva_service.pricing.estimation import Estimation, depth_for, unpack
from cva_service.pricing.hedges import hedges
from cva_service.pricing.rounds import Rounds
from cva_service.pricing.rows import Row, estimate, estimates, sensitivities
from cva_service.schemas.request import CvaRequest, Exposure
from cva_service.tasks import Partial


class CvaTask(Rounds):
    def __init__(self, request: CvaRequest) -> None:
        case = prepare(request)
        depth = depth_for(request.greeks)
        if request.hedges and case.calibration.curve_hedges:
            depth = max(depth, Depth.CREDIT_ROWS)
        self._estimation = Estimation(case, depth)
        self._days = _profile_days(request, request.exposure, case.problem.netting_set.horizon)
        super().__init__(case, self._estimation.passes + len(self._days) / 16)

    def replicates(self, design: Design, replicates: range) -> Partial:
        request = self.case.request
        out = self._estimation.run(design, replicates, request.allocation)
        if request.exposure:
            netting_set = self.case.problem.netting_set
            out["profile"] = profile.profile(netting_set, design, replicates, self._days, request.exposure.quantile)
        return out

    def result(self, merged: Partial) -> dict[str, Any]:
        request, problem, confidence = self.case.request, self.case.problem, self.confidence
        sides = {side: unpack(side, merged, problem.market, self._estimation.depth) for side in problem.sides}
        result: dict[str, Any] = {
            "currency": request.currency,
            "npv": problem.netting_set.npv,
            "cva": estimate(merged["cva"], confidence),
            **dict.fromkeys(("dva", "total", "cva_split")),
            "sensitivities": sensitivities(self.case, sides),  # type: ignore[arg-type]
            **dict.fromkeys(("exposure", "allocation", "hedges")),
            "calibration": [asdict(fit) for fit in self.case.calibration.fits] or None,
            "warnings": self.case.warnings,
        }
        if problem.own:
            result["dva"] = estimate(merged["dva"], confidence)
            result["total"] = estimate(merged["cva"] + merged["dva"], confidence)
            result["cva_split"] = {
                "unilateral": estimate(merged["unilateral"], confidence),
                "dva_of_cva": estimate(merged["cva"] - merged["unilateral"], confidence),
            }
        if request.exposure:
            result["exposure"] = self._exposure(merged["profile"])
        if request.allocation:
            ids = (f"#{position}" if trade.id is None else trade.id for position, trade in enumerate(request.trades))
            parts = estimates(merged["allocation"], confidence)
            result["allocation"] = [{"trade": name, **part} for name, part in zip(ids, parts, strict=True)]
        if request.hedges:
            result["hedges"] = hedges(self.case, list(sides.values()))
            if not result["hedges"]["instruments"]:
                result["warnings"].append("There is nothing to hedge with: give curves as `quotes` to get hedges.")
        return result

    def _exposure(self, replicates: np.ndarray) -> list[Row]:
        measures = (estimates(replicates[:, measure], self.confidence) for measure in range(3))
        today = self.case.request.valuation_date
        return [
            {"date": (today + timedelta(days=day)).isoformat(), "ee": ee, "ene": ene, "pfe": pfe}
            for day, ee, ene, pfe in zip(self._days.tolist(), *measures, strict=True)
        ]


def _profile_days(request: CvaRequest, asked: Exposure | None, horizon: int) -> Ints:
    if asked is None:
        return np.zeros(0, dtype=np.int64)
    if asked.dates is None:
        return profile.default_days(horizon)
    days = np.array([(day - request.valuation_date).days for day in asked.dates], dtype=np.int64)
    if early := np.flatnonzero(days < 0).tolist():
        raise InputError(*(Fault(("exposure", "dates", i), "this date is before the valuation date") for i in early))
    return days
