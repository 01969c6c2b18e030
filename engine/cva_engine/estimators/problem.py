"""One netting set, one market and one model of default: all that an estimator takes."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Literal

from cva_engine.core.arrays import Floats
from cva_engine.exposure.collateral import Terms
from cva_engine.exposure.netting import Netted
from cva_engine.exposure.netting_set import NettingSet
from cva_engine.market.greeks import Greeks
from cva_engine.market.state import Credit, FundingCurves, Market
from cva_engine.models.credit.density import DefaultModel
from cva_engine.models.credit.intensity import Intensity
from cva_engine.models.credit.intensity_fit import ScaleFit, fit_scale
from cva_engine.simulation import default_times
from cva_engine.simulation.sampling_plan import Design, Stream

Side = Literal["cva", "dva"]


@dataclass(frozen=True)
class Problem:
    netted: Netted
    market: Market
    defaults: DefaultModel
    counterparty: str
    own: str | None = None
    terms: Terms | None = None
    intensity: Intensity | None = None
    exact: bool = False
    """Turns off the approximations for many running coupons, to check them."""
    funding: FundingCurves | None = None

    @property
    def sides(self) -> tuple[Side, ...]:
        return ("cva",) if self.own is None else ("cva", "dva")

    @cached_property
    def _scale(self) -> ScaleFit | None:
        return fit_scale(self.market, self.intensity) if self.intensity else None

    @cached_property
    def netting_set(self) -> NettingSet:
        """Its market is the one simulated: under a stochastic intensity, with the fitted scale as the credit curve."""
        market = self._scale.market if self._scale else self.market
        return NettingSet(self.netted, market, self.terms, self.intensity, self.exact)

    @property
    def warnings(self) -> list[str]:
        return [*self.netting_set.warnings, *(self._scale.warnings if self._scale else ())]

    def from_simulated(self, greeks: Greeks) -> Greeks:
        """From Greeks in the netting set's market to Greeks in `market`."""
        return self._scale.convert(greeks) if self._scale else greeks

    def with_values(self, values: Floats) -> "Problem":
        return replace(self, market=self.market.with_values(values))

    def defaulter(self, side: Side) -> Credit:
        return self.market.credit[self.own if side == "dva" and self.own is not None else self.counterparty]

    def loss(self, side: Side) -> float:
        """What one unit of the exposed party's exposure at default adds to the adjustment."""
        return (1 - self.defaulter(side).recovery) * (-1 if side == "cva" else 1)

    def sample(self, side: Side, design: Design, replicates: range) -> default_times.Sample:
        draw = default_times.stratified if design.stratified else default_times.plain
        return draw(self.netting_set, self.defaulter(side).curve, design, Stream[side.upper()], replicates)
