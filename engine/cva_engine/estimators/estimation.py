"""The one way into the simulation: an estimator, applied to a problem, on some replicates of a sampling plan."""

from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Literal, NamedTuple

import numpy as np

from cva_engine.core.arrays import DAYS_PER_YEAR, Floats, Ints
from cva_engine.errors import Fault, InputError
from cva_engine.estimators import daily_calls, profile
from cva_engine.estimators.allocation import allocate
from cva_engine.estimators.bumps import bumped_greeks
from cva_engine.estimators.conditional import Conditional, Depth, curvature_passes, no_greeks
from cva_engine.estimators.distributional import distributional_greeks
from cva_engine.estimators.pending_call import pending_call_warnings
from cva_engine.estimators.problem import Problem, Side
from cva_engine.estimators.reported_errors import reported_errors
from cva_engine.estimators.unseen_exposure import unseen_greeks
from cva_engine.exposure.collateral import NEVER, Csa, Exposed
from cva_engine.market.greeks import Greeks
from cva_engine.market.state import Kind
from cva_engine.simulation.sampling_plan import PASSES_PER_SWEEP, SamplingPlan
from cva_engine.simulation.tile_shapes import lanes_for, tile_shape

Estimator = Literal["conditional", "distributional", "bump_forward", "bump_central"]

_BLOCK_NANOSECONDS = {"cpu": 1e9, "gpu": 1.6e10}
"""Of `NettingSet.cost`: about two seconds of a core, so that progress shows and a retry loses little. A GPU's tiles are
16 times as large, and its blocks must be too if they are to fill them."""
_BLOCK_NUMBERS = 2**24
"""Bounds a block's gradients by default time, at 128 MiB."""
MOST_HOURS = 12
_OVERHEAD = 3
"""Processor time in all, over `NettingSet.cost`. It is 2 to 4 on the profiles."""
_PATHS_PER_TIME = 8
"""The work done once per default time, in units of one path, as measured on swaps."""
_DEFAULT_PATHS = 2**17
"""The most that a request differentiates by default."""
_MANY_JUMPS = 400
"""Days on which the exposure jumps, from which no number of paths has strata enough to end at each."""
_SHARED_WORK = 0.75
"""What is left of two sides' work where they share their paths."""


class _PathBudget(NamedTuple):
    fewest: int
    nanoseconds: float
    """The paths double from the fewest for as long as they cost no more than this."""


_FOR_QUIET_SETS, _FOR_OTHERS = _PathBudget(2**14, 9e6), _PathBudget(2**16, 2.8e8)
"""The fewest paths give such sets a standard error of about 0.05%, and the profiles one of 0.04% to 0.2%. The first
budget is as much again as a request's fixed cost. The second is that of the median corporate on the most paths."""
_LIKELY_DEFAULT = 1.0
"""The integrated hazard, a chance of 63%, from which credit Greeks are small differences and need the usual paths."""
_OFTEN_MARGINED = 0.12
"""The mean chance of an exposure beyond a threshold, from which both sides share their paths."""


@dataclass(frozen=True)
class Replicates:
    """Independent estimates. The first axis of every array is the replicate."""

    sides: Mapping[Side, Greeks]
    """In the parameters of the problem's market."""
    unilateral: Floats | None
    """Of a bilateral problem: the CVA on the same paths, had we no risk of default."""
    allocation: Mapping[Side, Floats]
    """`[replicate, trade]`, for each side, if asked for."""


@dataclass(frozen=True)
class Estimation:
    """Greeks of one problem to one depth. Raises InputError for an estimator that cannot give them."""

    problem: Problem
    depth: Depth
    estimator: Estimator = "conditional"
    stratified: bool = True
    bump_bp: float | None = None
    bumped_kinds: Collection[Kind] | None = None
    """The kinds of parameter that the bump estimators move for the gradient. All, if None."""
    compared: bool = False
    """Whether its Greeks are set against another problem's on the same paths. Every path is then differentiated, since
    the two would not choose the same ones."""

    def __post_init__(self) -> None:
        if faults := list(self._faults()):
            raise InputError(*faults)

    def _faults(self) -> Iterator[Fault]:
        problem, location = self.problem, ("simulation", "estimator")
        if self.bump_bp is not None and not self._bumps:
            yield Fault(("simulation", "bump_bp"), "only the estimators `bump_forward` and `bump_central` take a bump")
        if self.estimator == "distributional":
            if self.depth > Depth.GRADIENT:
                remedy = "use `conditional`, or list only first-order measures in `greeks` and leave out `hedges`"
                yield Fault(location, f"`distributional` is first order only: {remedy}")
            if len(problem.default_model.names.listed) > 1 or problem.intensity:
                yield Fault(
                    location, "`distributional` serves one name with a deterministic intensity: use `conditional`"
                )
        if not self.stratified and self.depth > Depth.PRICE:
            horizon = problem.netting_set.horizon / DAYS_PER_YEAR
            for curve in (problem.defaulter(sign).curve for sign in (1, -1)):
                times = np.minimum(curve.times, horizon)
                if horizon and curve.forward(problem.market.values, times).min() < 1e-12:
                    cause = "`plain` draws no default where a hazard rate is zero, and so misses the Greeks there"
                    yield Fault(("simulation", "sampling"), f"{cause}: use `stratified`")

    @property
    def _bumps(self) -> bool:
        return self.estimator.startswith("bump")

    def _bumped_columns(self) -> Ints:
        market = self.problem.market
        everything = self.bumped_kinds is None or self.depth is Depth.HESSIAN
        wanted = np.arange(len(market.values)) if everything else market.columns(*self.bumped_kinds or ())
        matter = np.union1d(self.problem.netting_set.parameters, market.columns("credit", "correlation", "funding"))
        return wanted if self.problem.intensity else np.intersect1d(wanted, matter)

    @property
    def default_paths(self) -> int:
        """For a request that gives none: fewer where paths cost more, and fewest where the noise is least."""
        if not self.stratified or self.estimator != "conditional":
            return _DEFAULT_PATHS
        fewest, budget = _FOR_QUIET_SETS if self._is_quiet else _FOR_OTHERS
        paths = min(max(1 << int(budget / self.problem.netting_set.cost).bit_length() >> 1, fewest), _DEFAULT_PATHS)
        return paths * (PASSES_PER_SWEEP if self._is_deep and not self.compared else 1)

    @property
    def _is_quiet(self) -> bool:
        """Uncollateralised swaps in one currency, between two names at most, neither of which is likely to default.

        Where default is likely the price hardly depends on the spreads, so its credit Greeks are small differences.
        """
        problem, netting_set = self.problem, self.problem.netting_set
        if not problem.is_linear_in_one_currency or len(problem.default_model.names.listed) > 2:
            return False
        curves, horizon = [problem.defaulter(sign).curve for sign in (1, -1)], netting_set.horizon / DAYS_PER_YEAR
        hazard = max(x.integral(problem.market.values, np.minimum(x.times[-1:], horizon))[0] for x in curves)
        return bool(hazard < _LIKELY_DEFAULT)

    def plan(self, seed: int, paths: int) -> SamplingPlan:
        """`paths` is rounded up. Problems that are compared on common random numbers must share one plan."""
        netting_set, paths = self.problem.netting_set, SamplingPlan.rounded(paths)
        jumps, lanes = len(netting_set.jump_days), lanes_for(netting_set)
        shared = self._shares_paths
        return SamplingPlan(
            seed, paths, self.stratified, jumps, lanes, shared, self._is_deep, self.compared or self._bumps
        )

    @property
    def _is_deep(self) -> bool:
        """Whether it pays to value more paths than are differentiated.

        It does where both sides share the valuation and each needs a sweep, unless that is as cheap as a plain set's. A
        set with few payments, or one that loses payments whole, gains more from more default times.
        """
        netting_set, csa = self.problem.netting_set, self.problem.csa
        if netting_set.compression.is_plain or (csa and csa.flows_in_margin_period == "own_paid"):
            return False
        return len(netting_set.jump_days) >= _MANY_JUMPS and self._shares_paths

    @property
    def _shares_paths(self) -> bool:
        """Whether both sides' exposures are so common, and so well covered, that shifting paths to them gains
        little."""
        problem = self.problem
        if not (self.stratified and problem.netting_set.horizon and problem.can_share_paths):
            return False
        sides = (problem.netting_set.gaussian_exposure(problem.exposed(side)) for side in ("cva", "dva"))
        return all(-x.on_last_call @ x.value > _OFTEN_MARGINED * x.value.sum() for x in sides)

    @property
    def passes(self) -> float:
        """Roughly how many passes over the paths it takes, each as costly as one with first-order Greeks."""
        problem = self.problem
        again, thinning = curvature_passes(problem, self.depth)
        if self._bumps and self.depth:
            again, thinning = 2 * len(np.union1d(self._bumped_columns(), self.depth.rows(problem.market))), 1
        return (1 + bool(problem.own)) * (1 + again / thinning) * (1 + bool(problem.netting_set.margined))

    def blocks(self, plan: SamplingPlan, other_passes: float = 0.0, platform: str = "cpu") -> list[range]:
        """The replicates, in blocks of bounded time and memory. `other_passes` is the caller's own work on them.

        Raises InputError if the whole is too much.
        """
        netting_set = self.problem.netting_set
        paths = plan.points / plan.passes_per_sweep + _PATHS_PER_TIME * plan.times
        work = (self.passes * (_SHARED_WORK if plan.shared else 1.0) + other_passes) * netting_set.cost * paths
        if (hours := _OVERHEAD * work * plan.replicates / 3.6e12) > MOST_HOURS:
            cause = (
                f"{plan.paths:,} paths would take about {hours:,.0f} hours of one core, and the limit is {MOST_HOURS}"
            )
            remedy = "lower `paths` or `max_paths`, or do without `rate_gamma` and the bump estimators"
            raise InputError(Fault(("simulation",), f"{cause}: {remedy}"))
        # Each block values the set again for each bump, so it must be long enough, and fill a tile, for that to pay.
        again, thinning = curvature_passes(self.problem, self.depth)
        tile = tile_shape(netting_set, plan.lanes, platform).times / plan.for_differences(thinning).times * bool(again)
        fits = max(_BLOCK_NANOSECONDS[platform] / work, 2 * tile)
        numbers = plan.times * (len(self.problem.market.values) + netting_set.inputs_per_time)
        size = 1 << max(int(min(fits, _BLOCK_NUMBERS / numbers, plan.replicates)), 1).bit_length() - 1
        return [range(start, start + size) for start in range(0, plan.replicates, size)]

    def approximation_warnings(self, found: Mapping[Side, tuple[float, float]]) -> Iterator[str]:
        """Of errors that the intervals leave out, where they may exceed one. `found` has values and half-widths."""
        yield from reported_errors(self.problem, found, self.depth > Depth.PRICE)
        if self.depth > Depth.PRICE:
            yield from pending_call_warnings(self.problem.netting_set, *found["cva"])

    def profile_warnings(self) -> Iterator[str]:
        if (csa := self.problem.csa) and (error := daily_calls.quantile_error(self.problem.netting_set)):
            yield (
                f"With options, thresholds and a minimum transfer together, the PFE may be off by up to {error:,.0f} "
                f"{csa.currency} on a day when the value is likely to lie between the thresholds."
            )

    def run(self, plan: SamplingPlan, replicates: range, allocated_trades: int = 0) -> Replicates:
        """`allocated_trades` is the number of trades if the adjustments are to be split among them."""
        problem, zeros = self.problem, np.zeros(len(replicates))
        allocated = [side for side in problem.sides if allocated_trades]
        if not problem.netting_set.horizon:
            sides = {side: no_greeks(problem.market, self.depth, zeros) for side in problem.sides}
            nothing = np.zeros((len(replicates), allocated_trades))
            return Replicates(sides, zeros if problem.own else None, dict.fromkeys(allocated, nothing))
        depth = self.depth if self.estimator == "conditional" else Depth.PRICE
        run = Conditional(problem, problem.sides, plan, replicates, depth, allocates=bool(allocated))
        return Replicates(
            {x: run.greeks(x) if depth is self.depth else self._other(x, plan, replicates) for x in problem.sides},
            run.unilateral() if problem.own else None,
            {x: allocate(problem.netted.table, allocated_trades, run.trade_deltas(x), run.value(x)) for x in allocated},
        )

    def unseen(self, side: Side, plan: SamplingPlan, confidence: float) -> Greeks | None:
        """What stands for a side whose replicates are all zero, or None if it can only be zero."""
        return unseen_greeks(self.problem, side, plan, self.depth, confidence)

    def _other(self, side: Side, plan: SamplingPlan, replicates: range) -> Greeks:
        if not self._bumps and side == "cva":
            return distributional_greeks(self.problem, plan, replicates)
        if not self._bumps:  # funding has no default time to move
            return Conditional(self.problem, [side], plan, replicates, self.depth).greeks(side)
        size, central, columns = self.bump_bp or 1.0, self.estimator == "bump_central", self._bumped_columns()
        return bumped_greeks(
            self.problem, side, plan, replicates, self.depth, columns=columns, size=size, central=central
        )


def prices(problem: Problem, side: Side, plan: SamplingPlan, replicates: range) -> Floats:
    """`[replicate]`: one side's adjustment alone."""
    return prices_of(problem, [side], plan, replicates)[0]


def prices_of(problem: Problem, sides: Sequence[Side], plan: SamplingPlan, replicates: range) -> list[Floats]:
    """The same for several sides, which share their paths where they share an exposure."""
    if not problem.netting_set.horizon:
        return [np.zeros(len(replicates)) for _ in sides]
    run = Conditional(problem, sides, plan, replicates, Depth.PRICE)
    return [run.value(side) for side in sides]


def exposure_profile(problem: Problem, plan: SamplingPlan, replicates: range, days: Ints, quantile: float) -> Floats:
    """`[replicate, 3, day]`: discounted positive and negative exposure, and the quantile of undiscounted exposure."""
    return profile.profile(problem, plan, replicates, days, quantile)


def path_values(problem: Problem, plan: SamplingPlan, replicates: range, edges: Floats) -> profile.PathValues:
    """The netting set's value before collateral, on one random day of each stratum between `edges`, which are days."""
    csa, held = None, problem.csa.dynamic_margin(Exposed()) if problem.csa else None
    if problem.csa and held:
        csa = Csa(problem.csa.currency, NEVER, NEVER, 0.0, margin_period_days=0, initial_margin=held)
    return profile.path_values(replace(problem, csa=csa).netting_set, plan, replicates, edges)
