"""The paper's conditional estimator, at first and second order.

At each default time the payoff `f` is the mean discounted exposure, and `ρ = exp(w)` the density of the loss. The
adjustment is `Σ ρ f`; its gradient is `Σ ρ ∇f + f ∇ρ`, and its Hessian `Σ ρ ∇²f + ∇ρ ⊗ ∇f + ∇f ⊗ ∇ρ + f ∇²ρ`.
Unless the intensity is stochastic, `f` does not depend on credit, so the credit rows need no second derivative of the
simulation. Funding costs have the same form, with the spread times the chance of survival for `ρ`.

Each row of `∇²f` is a difference of two adjoint sweeps, on the same paths with their kinks smoothed. These passes share
a budget of work, so a costly set takes them on a fraction of its paths, and their intervals show it.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace
from enum import IntEnum
from functools import cached_property
from typing import NamedTuple

import numpy as np

from cva_engine.core.arrays import Floats, Ints
from cva_engine.core.threads import in_threads
from cva_engine.estimators.problem import Problem, Side
from cva_engine.estimators.side_exposure import SideExposure
from cva_engine.exposure.collateral import Exposed
from cva_engine.market.greeks import Greeks
from cva_engine.market.state import Market
from cva_engine.models.credit.density import Density
from cva_engine.simulation.bundles import REVERSION_BUMP, Bundles, ExpectedExposure
from cva_engine.simulation.sampling_plan import SamplingPlan

_BUMP = 1e-7
"""Of a parameter, between two adjoint sweeps. It leaves them about half of their sixteen digits."""


class _CurvatureBudget(NamedTuple):
    """The work that the passes for `∇²f` may take."""

    unthinned_cost: float
    """Nanoseconds a path, for all the passes together, up to which they take all the paths."""
    passes: float
    """On a costlier set their paths are thinned until they cost as much as this many whole passes."""


_FOR_CREDIT_ROWS, _FOR_HESSIAN = _CurvatureBudget(4_000, 0.3), _CurvatureBudget(40_000, 2.0)
"""The first is a small part of the gammas under wrong-way risk. With the second, `rate_gamma` makes a corporate's
request about four times as long, and a lone swap's passes are not thinned."""
_STEEPNESS = 2.5
"""The thinning grows as this power of the cost beyond `unthinned_cost`, so the budget binds from a few times that."""
_FUNDING_THINNING, _FEWEST_FUNDING_PATHS = 8, 8192
"""By how much the paths are thinned for a funding figure that has no default's paths to share, and how far."""
_MARGIN_THINNING = 2
"""The same for the MVA of dynamic margin, which is as a rule the largest adjustment of such a set."""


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
    budget = _FOR_HESSIAN if depth is Depth.HESSIAN else _FOR_CREDIT_ROWS
    excess = min((rows * netting_set.cost / budget.unthinned_cost) ** _STEEPNESS, rows / budget.passes)
    return rows + bool(rows), 1 << int(np.ceil(np.log2(max(excess, 1.0))))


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
        self._runs = {key: SideExposure(problem, *key, replicates) for key in dict.fromkeys(self._keys.values())}
        # Where the value can jump, `trade_deltas` takes its adjoints from a pass of its own.
        keeps = allocates and not problem.netting_set.can_jump
        self._found: dict[tuple[Exposed, SamplingPlan], ExpectedExposure] = {}
        together = [key for key in self._runs if key[1].shared]
        for keys in filter(None, [together, *([key] for key in self._runs if key not in together)]):
            bundles, exposed = self._runs[keys[0]].bundles, [key[0] for key in keys]
            self._found |= zip(
                keys, bundles.expected_exposures(exposed, depth > Depth.PRICE or keeps, keeps), strict=True
            )
        self._densities = {side: self.run(side).density(side, min(depth, 2)) for side in sides}
        exposures = {key: run.payoffs(self._found[key]) for key, run in self._runs.items()}
        self._payoffs = {side: problem.loss(side) * exposures[key] for side, key in self._keys.items()}

    def _plan_of(self, side: Side, plan: SamplingPlan) -> SamplingPlan:
        """Funding goes on where a hazard is zero, so it needs stratified times."""
        problem = self._problem
        plan = replace(plan, shared=plan.shared and problem.can_share_paths and side != "mva")
        if side in ("cva", "dva"):
            return plan
        # An exposure that differs from a default's only by initial margin is as important, and takes as many paths.
        own = problem.exposed(side)._replace(before_initial_margin=False)
        shares = any(own == problem.exposed(other) for other in problem.sides if other in ("cva", "dva"))
        plan = replace(plan, stratified=True)
        follows_risk = side == "mva" and problem.csa and problem.csa.dynamic_margin(own)
        thinning = _MARGIN_THINNING if follows_risk else _FUNDING_THINNING
        return plan if shares else plan.thinned(min(thinning, max(plan.paths // _FEWEST_FUNDING_PATHS, 1)))

    def run(self, side: Side) -> SideExposure:
        return self._runs[self._keys[side]]

    def value(self, side: Side) -> Floats:
        return (self._payoffs[side] * self._densities[side].value).sum(axis=1)

    def unilateral(self) -> Floats:
        """The CVA on the same paths, had we no risk of default."""
        return (self._payoffs["cva"] * self.run("cva").density("cva", 0, unilateral=True).value).sum(axis=1)

    def trade_deltas(self, side: Side) -> Floats:
        """`[replicate, trade]`: the derivative in each trade's size."""
        run, adjoints = self.run(side), self._found[self._keys[side]].adjoints
        if run.netting_set.can_jump:  # a trade's size moves no decision, so smoothing would only add its bias
            sharp = Bundles(run.netting_set, run.sample, run.plan, run.exposed, order=0)
            adjoints = sharp.expected_exposure(True, keep_adjoints=True).adjoints
        return run.bundles.allocation(adjoints, run.masses(side, self._densities[side]))

    def greeks(self, side: Side) -> Greeks:
        problem, depth = self._problem, self._depth
        if depth is Depth.PRICE:
            return no_greeks(problem.market, depth, self.value(side))
        slopes = problem.loss(side) * self.run(side).payoff_gradients(self._found[self._keys[side]])
        return summed_greeks(
            problem, depth, self._densities[side], self._payoffs[side], slopes, lambda: self._curvatures[side]
        )

    @cached_property
    def _curvatures(self) -> dict[Side, Floats]:
        """`Σ ρ ∇²f` for each side: `[replicate, row, parameter of the netting set]`."""
        problem, thinning = self._problem, curvature_passes(self._problem, self._depth)[1]
        order, own = 1 + (self._depth is Depth.HESSIAN), problem.netting_set.parameters
        runs = {
            key: SideExposure(problem, run.exposed, run.plan.for_differences(thinning), self._replicates, order)
            for key, run in self._runs.items()
        }
        masses = {side: runs[x].masses(side, runs[x].density(side, 0)) for side, x in self._keys.items()}
        base = {key: run.gradients(run.bundles.expected_exposure(True)) for key, run in runs.items()}
        rows = np.flatnonzero(np.isin(own, self._depth.rows(problem.market)))

        def row(column: int) -> dict[Side, Floats]:
            step = REVERSION_BUMP if problem.market.factors[column].kind == "mean_reversion" else _BUMP
            bumped = problem.netting_set.bumped(column, step)
            slopes = {
                key: (run.gradients(run.bundles.expected_exposure(True, on=bumped)) - base[key]) / step
                for key, run in runs.items()
            }
            return {side: np.vecmat(masses[side], slopes[key]) for side, key in self._keys.items()}

        found = in_threads(row, own[rows].tolist())
        out = {side: np.stack([x[side] for x in found], axis=1) for side in self._keys}
        for hessian in out.values():
            hessian[:, :, rows] = (hessian[:, :, rows] + hessian[:, :, rows].mT) / 2
        return out


def summed_greeks(
    problem: Problem, depth: Depth, density: Density, payoffs: Floats, slopes: Floats, curvature: Callable[[], Floats]
) -> Greeks:
    """The sums at the top, from `f [replicate, time]`, `∇f`, and the rows of `Σ ρ ∇²f` if any are needed."""
    out = no_greeks(problem.market, depth, (payoffs * density.value).sum(axis=1))
    if depth is Depth.PRICE:
        return out
    own, credit = problem.netting_set.parameters, density.columns
    out.gradient[:, own] = np.vecmat(density.value, slopes)
    out.gradient[:, credit] += np.vecmat(payoffs, density.gradient)
    if depth > Depth.GRADIENT:
        cross = density.gradient.mT @ slopes
        _add(out, credit, own, cross)
        _add(out, own, credit, cross.mT)
        _add(out, credit, credit, density.hessian(payoffs))
        if (wanted := np.isin(own, out.rows)).any():
            _add(out, own[wanted], own, curvature())
    return problem.from_simulated(out)


def _add(greeks: Greeks, rows: Ints, columns: Ints, block: Floats) -> None:
    """Adds a block of the Hessian, as far as its rows are kept."""
    place = np.full(greeks.gradient.shape[1], -1)
    place[greeks.rows] = np.arange(len(greeks.rows))
    kept = place[rows] >= 0
    greeks.hessian[:, place[rows[kept], None], columns] += block[:, kept]
