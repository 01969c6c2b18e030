"""Runs the estimator that a request names, and carries its replicates between workers."""

from collections.abc import Collection, Iterator
from dataclasses import dataclass

import numpy as np

from cva_engine.core.arrays import DAYS_PER_YEAR
from cva_engine.errors import Fault, InputError
from cva_engine.estimators.allocation import allocate
from cva_engine.estimators.bumps import bumped_greeks
from cva_engine.estimators.conditional import Conditional, Depth, no_greeks
from cva_engine.estimators.distributional import distributional_greeks
from cva_engine.estimators.problem import Problem, Side
from cva_engine.market.greeks import Greeks
from cva_engine.market.state import Market
from cva_engine.simulation.sampling_plan import Design
from cva_service.pricing.case import Case
from cva_service.pricing.rows import FIRST_ORDER
from cva_service.schemas.request import Measure
from cva_service.tasks import Partial


def depth_for(measures: Collection[Measure]) -> Depth:
    if "rate_gamma" in measures:
        return Depth.HESSIAN
    if "cross_gamma" in measures or "credit_gamma" in measures:
        return Depth.CREDIT_ROWS
    return Depth.GRADIENT if measures else Depth.PRICE


def pack(name: str, greeks: Greeks) -> Partial:
    return {name: greeks.value, f"{name}/gradient": greeks.gradient, f"{name}/hessian": greeks.hessian}


def unpack(name: str, partial: Partial, market: Market, depth: Depth) -> Greeks:
    return Greeks(partial[name], partial[f"{name}/gradient"], depth.rows(market), partial[f"{name}/hessian"])


def price(problem: Problem, side: Side, design: Design, replicates: range) -> np.ndarray:
    if not problem.netting_set.horizon:
        return np.zeros(len(replicates))
    return Conditional(problem, side, design, replicates, Depth.PRICE).value


@dataclass(frozen=True)
class Estimation:
    """Greeks of one case to one depth. Raises InputError for an estimator that cannot give them."""

    case: Case
    depth: Depth

    def __post_init__(self) -> None:
        if faults := list(self._faults()):
            raise InputError(*faults)

    def _faults(self) -> Iterator[Fault]:
        request, problem = self.case.request, self.case.problem
        simulation, location = request.simulation, ("simulation", "estimator")
        if simulation.bump_bp is not None and not self._bumps:
            yield Fault(("simulation", "bump_bp"), "only the estimators `bump_forward` and `bump_central` take a bump")
        if simulation.estimator == "distributional":
            if self.depth > Depth.GRADIENT:
                remedy = "use `conditional`, or list only first-order measures in `greeks` and leave out `hedges`"
                yield Fault(location, f"`distributional` is first order only: {remedy}")
            if request.own or request.guarantors or problem.intensity:
                yield Fault(
                    location, "`distributional` serves one name with a deterministic intensity: use `conditional`"
                )
        if simulation.sampling == "plain" and self.depth > Depth.PRICE:
            horizon = problem.netting_set.horizon / DAYS_PER_YEAR
            for curve in (problem.defaulter(side).curve for side in problem.sides):
                times = np.minimum(curve.times, horizon)
                if horizon and curve.forward(problem.market.values, times).min() < 1e-12:
                    cause = "`plain` draws no default where a hazard rate is zero, and so misses the Greeks there"
                    yield Fault(("simulation", "sampling"), f"{cause}: use `stratified`")

    @property
    def _bumps(self) -> bool:
        return self.case.request.simulation.estimator.startswith("bump")

    def _bumped_columns(self) -> np.ndarray:
        """A quoted market mixes the parameters, so then every one is needed."""
        market, greeks = self.case.problem.market, self.case.request.greeks
        everything = self.case.calibration.quoted or self.depth is Depth.HESSIAN
        wanted = market.columns(*(kind for kind, measure in FIRST_ORDER.items() if everything or measure in greeks))
        matter = np.union1d(self.case.problem.netting_set.parameters, market.columns("credit", "correlation"))
        return wanted if self.case.problem.intensity else np.intersect1d(wanted, matter)

    @property
    def passes(self) -> float:
        """Roughly how many passes over the paths it takes, each as costly as one with first-order Greeks."""
        problem = self.case.problem
        again = np.isin(problem.netting_set.parameters, self.depth.rows(problem.market)).sum()
        if self._bumps and self.depth:
            again = len(np.union1d(self._bumped_columns(), self.depth.rows(problem.market)))
        return len(problem.sides) * float(1 + 2 * again)

    def run(self, design: Design, replicates: range, allocation: bool = False) -> Partial:
        """Each side's Greeks in model parameters, `unilateral` if bilateral, and `allocation` if asked."""
        problem, simulation = self.case.problem, self.case.request.simulation
        trades, zeros = len(self.case.request.trades), np.zeros(len(replicates))
        out: Partial = {"unilateral": zeros} if problem.own else {}
        if allocation:
            out["allocation"] = np.zeros((len(replicates), trades))
        for side in problem.sides:
            if not problem.netting_set.horizon:
                out |= pack(side, no_greeks(problem.market, self.depth, zeros))
                continue
            depth = self.depth if simulation.estimator == "conditional" else Depth.PRICE
            run = Conditional(problem, side, design, replicates, depth)
            out |= pack(side, run.greeks() if depth is self.depth else self._other(side, design, replicates))
            if side == "cva" and problem.own:
                out["unilateral"] = run.unilateral()
            if side == "cva" and allocation:
                adjoint = run if depth else Conditional(problem, side, design, replicates, Depth.GRADIENT)
                out["allocation"] = allocate(problem.netted, trades, adjoint.flow_deltas(), run.value)
        return out

    def _other(self, side: Side, design: Design, replicates: range) -> Greeks:
        problem, simulation = self.case.problem, self.case.request.simulation
        if not self._bumps:
            return distributional_greeks(problem, design, replicates)
        size, central = simulation.bump_bp or 1.0, simulation.estimator == "bump_central"
        columns = self._bumped_columns()
        return bumped_greeks(problem, side, design, replicates, self.depth, columns=columns, size=size, central=central)
