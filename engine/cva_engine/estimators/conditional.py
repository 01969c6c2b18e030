"""The paper's conditional estimator, at first and second order.

At each default time the payoff `f` is the mean discounted exposure, and `ρ = exp(w)` the density of the loss. The
adjustment is `Σ ρ f`; its gradient is `Σ ρ ∇f + f ∇ρ`, and its Hessian `Σ ρ ∇²f + ∇ρ ⊗ ∇f + ∇f ⊗ ∇ρ + f ∇²ρ`.
Unless the intensity is stochastic, `f` does not depend on credit, so the credit rows need no second derivative of the
simulation. Funding costs have the same form, with the spread times the chance of survival for `ρ`.

Each row of `∇²f` is a difference of two adjoint sweeps, on the same paths with their kinks smoothed. These passes share
a budget of work, so a costly set takes them on a fraction of its paths, and their intervals show it.
"""

from collections.abc import Sequence
from dataclasses import replace
from enum import IntEnum
from functools import cached_property

import numpy as np

from cva_engine.core.arrays import DAYS_PER_YEAR, Floats, Ints
from cva_engine.core.threads import in_threads
from cva_engine.estimators.problem import Exposed, Problem, Side
from cva_engine.estimators.time_control import TimeControl
from cva_engine.market.greeks import Greeks
from cva_engine.market.state import Market
from cva_engine.models.credit.density import Density, Draws
from cva_engine.models.credit.funding import funding_density
from cva_engine.simulation.bundles import REVERSION_BUMP, Bundles, ExpectedExposure
from cva_engine.simulation.sampling_plan import SamplingPlan, Stream

_BUMP = 1e-7
_CURVATURE_WORK = ((4_000, 0.3), (40_000, 2.0))
"""For the credit rows and for all: the nanoseconds a path that are spent unthinned, and the passes' worth that costlier
sets come down to."""
_FUNDING_ALONE, _FEWEST_FUNDING_PATHS = 8, 8192
"""By how much the paths are thinned for a funding figure that has no default's paths to share, and how far."""


class Depth(IntEnum):
    """How much is differentiated."""

    PRICE = 0
    GRADIENT = 1
    CREDIT_ROWS = 2
    HESSIAN = 3

    def rows(self, market: Market) -> Ints:
        if self is Depth.HESSIAN:
            return np.arange(len(market.values))
        return market.columns("credit", "funding") if self is Depth.CREDIT_ROWS else np.zeros(0, dtype=np.int64)


def no_greeks(market: Market, depth: Depth, value: Floats) -> Greeks:
    """A value with all its derivatives zero."""
    rows, count = depth.rows(market), len(market.values)
    return Greeks(value, np.zeros((len(value), count)), rows, np.zeros((len(value), len(rows), count)))


def curvature_passes(problem: Problem, depth: Depth) -> tuple[int, int]:
    """How many more passes `∇²f` takes, and by how much their paths are thinned."""
    netting_set = problem.netting_set
    rows = int(np.isin(netting_set.parameters, depth.rows(problem.market)).sum())
    free, passes = _CURVATURE_WORK[depth is Depth.HESSIAN]
    excess = min((rows * netting_set.cost / free) ** 2.5, rows / passes)
    return rows + bool(rows), 1 << int(np.ceil(np.log2(max(excess, 1.0))))


class _Exposure:
    """One side's exposure at a sample of default times."""

    def __init__(
        self, problem: Problem, exposed: Exposed, plan: SamplingPlan, replicates: range, order: int = 0
    ) -> None:
        """`order` is that of the smoothing, where the paths are to be run on bumps too."""
        self._problem, self._plan, self._replicates = problem, plan, replicates
        self.netting_set = problem.netting_set_of(exposed.sign)
        self.sample = problem.sample(exposed.sign, plan, replicates)
        self.bundles = Bundles(self.netting_set, self.sample, plan, *exposed, max(order, 1), reused=bool(order))
        self._control = TimeControl(self.netting_set, self.sample, exposed.sign)

    def payoffs(self, side: Side, found: ExpectedExposure) -> Floats:
        """What the density multiplies, at the sample's times and then at those of the control."""
        control = self._control.trust(found.value) * self._control.values()
        return self._problem.loss(side) * np.hstack([self.sample.weights * found.value, control])

    def payoff_gradients(self, side: Side, found: ExpectedExposure) -> Floats:
        """Their gradients. The control's times are left out where it has nothing to add."""
        parts = [self.sample.weights[..., None] * found.gradient]
        if (control := self._control.gradients()) is not None:
            parts.append(self._control.trust(found.value)[..., None] * control)
        return self._problem.loss(side) * np.hstack(parts)

    def masses(self, side: Side, density: Density) -> Floats:
        """What the exposure at each of the sample's times counts for."""
        return self._problem.loss(side) * self.sample.weights * density.value[:, : self.sample.days.shape[1]]

    def density(self, side: Side, order: int, unilateral: bool = False) -> Density:
        problem, plan, market = self._problem, self._plan, self.netting_set.market
        times = np.hstack([self.sample.days, self._control.days]) / DAYS_PER_YEAR
        if side == "fca" or side == "fba":
            survival = problem.default_model.survival(market, times, order)
            return funding_density(survival, problem.funding_curve(side), market.values, times)
        draws = Draws(plan.generators(Stream[side.upper()], self._replicates), plan.bundle, plan.stratified)
        return problem.default_model.density(market, "unilateral" if unilateral else side, times, order, draws)


class Conditional:
    """Some sides of a problem, on some replicates of a plan. The netting set must have a positive horizon."""

    def __init__(
        self,
        problem: Problem,
        sides: Sequence[Side],
        plan: SamplingPlan,
        replicates: range,
        depth: Depth,
        allocates: bool = False,
    ) -> None:
        self._problem, self._replicates, self._depth = problem, replicates, depth
        self._keys = {side: (problem.exposed(side), self._plan_of(side, plan)) for side in sides}
        self._runs = {key: _Exposure(problem, *key, replicates) for key in dict.fromkeys(self._keys.values())}
        # Where the value can jump, `trade_deltas` takes its adjoints from a pass of its own.
        keeps = {key: allocates and not run.netting_set.can_jump for key, run in self._runs.items()}
        self._found = {
            key: run.bundles.expected_exposure(depth > Depth.PRICE or keeps[key], keep_adjoints=keeps[key])
            for key, run in self._runs.items()
        }
        self._densities = {side: self.run(side).density(side, min(depth, 2)) for side in sides}
        self._payoffs = {side: self.run(side).payoffs(side, self._found[key]) for side, key in self._keys.items()}

    def _plan_of(self, side: Side, plan: SamplingPlan) -> SamplingPlan:
        """Funding goes on where a hazard is zero, so it needs stratified times."""
        problem = self._problem
        if side in ("cva", "dva"):
            return plan
        shares = any(problem.exposed(side) == problem.exposed(own) for own in problem.sides if own in ("cva", "dva"))
        plan = replace(plan, stratified=True)
        return plan if shares else plan.thinned(min(_FUNDING_ALONE, max(plan.paths // _FEWEST_FUNDING_PATHS, 1)))

    def run(self, side: Side) -> _Exposure:
        return self._runs[self._keys[side]]

    def value(self, side: Side) -> Floats:
        return (self._payoffs[side] * self._densities[side].value).sum(axis=1)

    def unilateral(self) -> Floats:
        """The CVA on the same paths, had we no risk of default."""
        return (self._payoffs["cva"] * self.run("cva").density("cva", 0, unilateral=True).value).sum(axis=1)

    def trade_deltas(self, side: Side) -> Floats:
        """`[replicate, trade]`: the derivative in each trade's size."""
        key, run = self._keys[side], self.run(side)
        adjoints = self._found[key].adjoints
        if run.netting_set.can_jump:  # a trade's size moves no decision, so a blur would only add its bias
            sharp = Bundles(run.netting_set, run.sample, key[1], *key[0], order=0)
            adjoints = sharp.expected_exposure(True, keep_adjoints=True).adjoints
        return run.bundles.allocation(adjoints, run.masses(side, self._densities[side]))

    def greeks(self, side: Side) -> Greeks:
        out = no_greeks(self._problem.market, self._depth, self.value(side))
        if self._depth is Depth.PRICE:
            return out
        run, density, payoff = self.run(side), self._densities[side], self._payoffs[side]
        own, credit = run.netting_set.parameters, density.columns
        slopes = run.payoff_gradients(side, self._found[self._keys[side]])
        out.gradient[:, own] = np.vecmat(density.value[:, : slopes.shape[1]], slopes)
        out.gradient[:, credit] += np.vecmat(payoff, density.gradient)
        if self._depth > Depth.GRADIENT:
            cross = density.gradient[:, : slopes.shape[1]].mT @ slopes
            _add(out, credit, own, cross)
            _add(out, own, credit, cross.mT)
            _add(out, credit, credit, density.hessian(payoff))
            if (wanted := np.isin(own, out.rows)).any():
                _add(out, own[wanted], own, self._curvatures[side])
        return self._problem.from_simulated(out)

    @cached_property
    def _curvatures(self) -> dict[Side, Floats]:
        """`Σ ρ ∇²f` for each side: `[replicate, row, parameter of the netting set]`."""
        problem, thinning = self._problem, curvature_passes(self._problem, self._depth)[1]
        order, own = 1 + (self._depth is Depth.HESSIAN), problem.netting_set.parameters
        runs = {x: _Exposure(problem, x[0], x[1].thinned(thinning), self._replicates, order) for x in self._runs}
        masses = {side: runs[x].masses(side, runs[x].density(side, 0)) for side, x in self._keys.items()}
        base = {key: run.bundles.expected_exposure(True).gradient for key, run in runs.items()}
        rows = np.flatnonzero(np.isin(own, self._depth.rows(problem.market)))

        def row(column: int) -> dict[Side, Floats]:
            step = REVERSION_BUMP if problem.market.factors[column].kind == "mean_reversion" else _BUMP
            bumped = {x: x.bumped(column, step) for x in {run.netting_set for run in runs.values()}}
            slopes = {
                key: (run.bundles.expected_exposure(True, on=bumped[run.netting_set]).gradient - base[key]) / step
                for key, run in runs.items()
            }
            return {side: np.vecmat(masses[side], slopes[key]) for side, key in self._keys.items()}

        found = in_threads(row, own[rows].tolist())
        out = {side: np.stack([x[side] for x in found], axis=1) for side in self._keys}
        for hessian in out.values():
            hessian[:, :, rows] = (hessian[:, :, rows] + hessian[:, :, rows].mT) / 2
        return out


def _add(greeks: Greeks, rows: Ints, columns: Ints, block: Floats) -> None:
    """Adds a block of the Hessian, as far as its rows are kept."""
    place = np.full(greeks.gradient.shape[1], -1)
    place[greeks.rows] = np.arange(len(greeks.rows))
    kept = place[rows] >= 0
    greeks.hessian[:, place[rows[kept], None], columns] += block[:, kept]
