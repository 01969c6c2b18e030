"""One side's expected exposure at a sample of default times, with its control variates: what the density multiplies."""

from functools import cached_property

import numpy as np

from cva_engine.core.arrays import DAYS_PER_YEAR, Floats
from cva_engine.estimators import time_control
from cva_engine.estimators.daily_calls import exposure_correction
from cva_engine.estimators.level_control import level_control
from cva_engine.estimators.problem import Problem, Side
from cva_engine.estimators.time_control import TimeControl
from cva_engine.exposure.collateral import Exposed
from cva_engine.models.credit.density import Density, Draws
from cva_engine.models.credit.funding import funding_density
from cva_engine.simulation.bundles import Bundles, ExpectedExposure
from cva_engine.simulation.sampling_plan import SamplingPlan, Stream


class SideExposure:
    """`order` is that of the smoothing, where the paths are to be run on bumps too."""

    def __init__(
        self, problem: Problem, exposed: Exposed, plan: SamplingPlan, replicates: range, order: int = 0
    ) -> None:
        self._problem, self.exposed, self.plan, self._replicates = problem, exposed, plan, replicates
        self.netting_set = problem.netting_set
        self.sample = problem.sample(exposed.sign, plan, replicates)
        self.bundles = Bundles(self.netting_set, self.sample, plan, exposed, max(order, 1), reused=bool(order))

    @property
    def _control(self) -> TimeControl:
        return TimeControl(self.netting_set, self.sample, self.exposed)

    @cached_property
    def _coefficient(self) -> float:
        return time_control.coefficient(self._problem, self.exposed) if self.plan.stratified else 0.0

    def _move_control(self, found: ExpectedExposure) -> Floats | float:
        """Under a margin period the exposure follows the value's move since the last call, whose mean is known."""
        netting_set, days = self.netting_set, self.sample.days
        csa, exact = netting_set.csa, all(x.shares_are_exact for x in netting_set.compression.positions)
        if not (csa and csa.margin_period_days and exact) or csa.misses_payments:
            return 0.0
        mean, slopes = netting_set.gaussian_value.mean, netting_set.gaussian_exposure(self.exposed)
        paid = (mean(days.ravel()) - mean(np.maximum(days.ravel() - csa.margin_period_days, 0.0))).reshape(days.shape)
        # Where margin may not be called, the exposure follows the level too, and the slope fades.
        margined, whole = -slopes.on_last_call[day := days.astype(np.int64)], slopes.on_default[day]
        slope = margined * (margined / np.maximum(whole, 1e-100)).clip(0.0, 1.0) ** 2
        return self._coefficient * slope * (found.means.move - self.exposed.sign * paid)

    def payoffs(self, found: ExpectedExposure) -> Floats:
        """Exposures times their weights, at the sample's times and then at those of the control."""
        exposure = found.means.exposure - self._move_control(found)
        exposure += exposure_correction(
            self.netting_set, self.exposed, self.sample.days, exposure, self.plan, self._replicates
        )
        if self.sample.strata is None:
            return self.sample.weights * exposure
        return np.hstack([self.sample.weights * exposure, self._coefficient * self._control.values()])

    def gradients(self, found: ExpectedExposure) -> Floats:
        """`[replicate, time, parameter of the netting set]`: the exposure's, at the sample's times."""
        return found.gradient - level_control(self._problem, self.exposed, self.sample.days, found)

    def payoff_gradients(self, found: ExpectedExposure) -> Floats:
        """The gradients of `payoffs`, with a last axis for the netting set's parameters."""
        sampled, control = self.sample.weights[..., None] * self.gradients(found), self._control.gradients()
        return sampled if control is None else np.hstack([sampled, self._coefficient * control])

    def masses(self, side: Side, density: Density) -> Floats:
        """What the exposure at each of the sample's times counts for."""
        return self._problem.loss(side) * self.sample.weights * density.value[:, : self.sample.days.shape[1]]

    def density(self, side: Side, order: int, unilateral: bool = False) -> Density:
        problem, plan, market = self._problem, self.plan, self.netting_set.market
        times = np.hstack([self.sample.days, self._control.days]) / DAYS_PER_YEAR
        if side != "cva" and side != "dva":
            survival = problem.default_model.survival(market, times, order)
            return funding_density(survival, problem.funding_curve(side), market.values, times)
        draws = Draws(plan.generators(Stream[side.upper()], self._replicates), plan.bundle, plan.stratified)
        return problem.default_model.density(market, "unilateral" if unilateral else side, times, order, draws)
