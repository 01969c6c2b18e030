"""Funding spreads as parameters of a market. They are their own quotes, and stand last."""

from datetime import date

import numpy as np

from cva_engine.analytics.requests import Funding
from cva_engine.calibration.pillars import from_today, pillar_factors, pillar_quotes
from cva_engine.core.arrays import Floats
from cva_engine.errors import Fault, InputError
from cva_engine.market.state import Curve, Factor, FundingCurves, Market


class FundingSpreads:
    """Raises InputError for pillars that make no curve."""

    def __init__(self, funding: Funding, today: date) -> None:
        self.parameters: list[tuple[Factor, float]] = []
        self._times: list[Floats] = []
        for name, rows in (item for item in vars(funding).items() if item[1] is not None):
            if not rows:
                raise InputError(Fault(("funding", name), "give at least one spread"))
            points, times = from_today(pillar_quotes(rows, ("funding", name), "spread"), today)
            self.parameters += zip(pillar_factors("funding", name, points), (x.value for x in points), strict=True)
            self._times.append(times)

    def curves(self, market: Market) -> FundingCurves:
        """Of a market that holds `parameters`."""
        curves = list(map(Curve, self._times, np.split(market.columns("funding"), [len(self._times[0])])))
        return FundingCurves(curves[0], curves[-1])
