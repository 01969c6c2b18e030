"""What all analyses share: replicates cut into blocks, and further rounds until an interval is tight enough."""

import time
from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Generic, TypeVar

import numpy as np

from cva_engine.analytics.case import Case
from cva_engine.analytics.figures import Figures, estimate
from cva_engine.analytics.ladder_errors import ladder_error
from cva_engine.analytics.results import Estimate, Result, Run
from cva_engine.core.arrays import Floats
from cva_engine.errors import Fault, InputError, Location
from cva_engine.estimators.estimation import Estimation, Replicates
from cva_engine.market.greeks import Greeks
from cva_engine.simulation.compilation import device
from cva_engine.simulation.sampling_plan import SamplingPlan

Block = dict[str, Floats]
"""Named arrays, which can be stored and sent. The first axis of each is the replicate."""
Amount = TypeVar("Amount", Floats, Greeks)
Answer = TypeVar("Answer", bound=Result)

_DEFAULT_MAX_PATHS = 2**24
_FEW_LOSSES = 0.2
"""The standard error, as a share of the CVA, beyond which a few paths carry the estimate."""
_OVERFLOW = "the simulation overflowed: look for extreme rates, volatilities or a very negative mean reversion"


class Analysis(ABC, Generic[Answer]):
    """Work in blocks that the request alone fixes, so who runs which changes no figure.

    Each round has four times the paths of the one before, and only the last makes the result. Starting afresh wastes a
    third of the work at most. It keeps Sobol points' faster convergence within a replicate.
    """

    location: Location = ("request",)
    """Where the request stands among the analysis's inputs."""
    path_share = 1.0
    """Of the default number of paths."""

    def __init__(self, case: Case, estimation: Estimation, other_passes: float) -> None:
        """`other_passes` is the work besides `estimation`, in passes over the paths with first-order Greeks."""
        self.case, self.estimation = case, estimation
        self._simulation = simulation = case.request.simulation
        self.confidence = simulation.confidence
        cap = 1 << (simulation.max_paths or _DEFAULT_MAX_PATHS).bit_length() - 1
        paths = simulation.paths or min(int(self.path_share * estimation.default_paths), cap)
        plans = [estimation.plan(simulation.seed, paths)]
        if simulation.max_paths is not None:
            at = ("simulation", "max_paths")
            if simulation.target_error is None:
                raise InputError(Fault(at, "this caps the paths for `target_error`: give that too, or use `paths`"))
            if simulation.max_paths < plans[0].paths:
                raise InputError(Fault(at, f"the first round already takes {plans[0].paths} paths: lower `paths`"))
        if measure := simulation.target_measure:
            at = ("simulation", "target_measure")
            if simulation.target_error is None:
                raise InputError(Fault(at, "this says what `target_error` applies to: give that too"))
            if measure not in case.request.greeks:
                raise InputError(Fault(at, f"`{measure}` is not computed: add it to `greeks`"))
        while simulation.target_error is not None and plans[-1].paths < cap:
            plans.append(estimation.plan(simulation.seed, min(4 * plans[-1].paths, cap)))
        self._blocks = [(plan, block) for plan in plans for block in estimation.blocks(plan, other_passes)]
        self._other_passes = other_passes
        self._ahead: tuple[SamplingPlan, range, Block] | None = None

    @abstractmethod
    def simulate(self, plan: SamplingPlan, replicates: range) -> Block:
        """`cva` is the array whose interval `target_error` bounds."""

    @abstractmethod
    def figures(self, merged: Block) -> Figures:
        """From all the replicates of the last round: what adds up over netting sets."""

    @abstractmethod
    def result(self, figures: Figures, merged: Block, common: Result) -> Answer:
        """The figures' estimates, and whatever belongs to this netting set alone."""

    def warnings(self) -> list[str]:
        return self.case.warnings

    def greeks(self, merged: Block, prefix: str = "") -> dict[str, Greeks]:
        """Each adjustment's, as `packed` stored them."""
        rows = self.estimation.depth.rows(self.case.problem.market)
        keys = {str(side): prefix + side for side in self.case.problem.sides}
        sides = {
            side: Greeks(merged[x], merged[f"{x}/gradient"], rows, merged[f"{x}/hessian"]) for side, x in keys.items()
        }
        return with_sums(sides)

    def estimations(self) -> Mapping[str, Estimation]:
        """Whose replicates the blocks hold, by the prefix that `packed` gave them."""
        return {"": self.estimation}

    def _met(self, merged: Block) -> bool:
        """A CVA that no path has seen meets no target, unless it can only be zero.

        An analysis that reports no ladder for `target_measure` falls back on the CVA.
        """
        target, measure = self._simulation.target_error, self._simulation.target_measure
        if target is None:
            return True
        if (cva := estimate(merged["cva"], self.confidence)).value == 0:
            return self.estimation.unseen("cva", self._blocks[0][0], self.confidence) is None
        if measure and (error := ladder_error(self.figures(merged), "cva", measure)) is not None:
            return error <= target
        return cva.half_width <= target * abs(cva.value)

    def blocks(self, done: Sequence[Block]) -> int:
        """How many blocks are wanted in all, given every block wanted so far. Finished once this is `len(done)`."""
        if len(done) == len(self._blocks) or (self._ends_a_round(len(done)) and self._met(_last_round(done))):
            return len(done)
        return sum(plan.paths <= self._blocks[len(done)][0].paths for plan, _ in self._blocks)

    def _ends_a_round(self, count: int) -> bool:
        return count > 0 and self._blocks[count][1].start == 0

    def run(self, block: int) -> Block:
        start = time.perf_counter()
        plan, replicates = self._blocks[block]
        arrays = self.simulate(plan, replicates) if device() == "cpu" else self._with_its_neighbours(plan, replicates)
        if not all(np.isfinite(array).all() for array in arrays.values()):
            raise InputError(Fault((*self.location, "model"), _OVERFLOW))
        return arrays | {"paths": np.array([float(plan.paths)]), "seconds": np.array([time.perf_counter() - start])}

    def _with_its_neighbours(self, plan: SamplingPlan, replicates: range) -> Block:
        """Blocks suit a CPU, so that workers of both kinds can share a job. A GPU runs several, and keeps the
        others."""
        wide = next(x for x in self.estimation.blocks(plan, self._other_passes, "gpu") if replicates.start in x)
        if self._ahead is None or self._ahead[:2] != (plan, wide):
            self._ahead = plan, wide, self.simulate(plan, wide)
        rows = slice(replicates.start - wide.start, replicates.stop - wide.start)
        return {key: array[rows] for key, array in self._ahead[2].items()}

    def running(self, done: Sequence[Block]) -> Estimate | None:
        """The CVA from any finished blocks, or None while there are too few for an interval."""
        for paths in sorted({float(block["paths"][0]) for block in done}, reverse=True):
            values = np.concatenate([block["cva"] for block in done if block["paths"][0] == paths])
            if len(values) >= 4:
                return estimate(values, self.confidence)
        return None

    def _interval_warnings(self, merged: Block, paths: int) -> Iterator[str]:
        cva = estimate(merged["cva"], self.confidence)
        if not self._met(merged):
            yield f"The target error was not reached within {paths} paths: raise `max_paths`."
        if cva.std_error > _FEW_LOSSES * abs(cva.value) > 0:
            yield "Few paths end in a loss, so the intervals are rough: use more paths."
        found = {x: estimate(merged[x], self.confidence) for x in self.estimation.problem.sides if x in merged}
        yield from self.estimation.approximation_warnings({x: (own.value, own.half_width) for x, own in found.items()})

    def last_plan(self, merged: Block) -> SamplingPlan:
        return next(plan for plan, _ in self._blocks if plan.paths == merged["paths"][0])

    def _bound_unseen(self, merged: Block) -> Iterator[str]:
        """Gives an interval to each adjustment that was zero on every path, in place, and warns of it."""
        for prefix, estimation in self.estimations().items():
            for side in (x for x in estimation.problem.sides if not merged[prefix + x].any()):
                if bound := estimation.unseen(side, self.last_plan(merged), self.confidence):
                    bounds = packed(Replicates({side: bound}, None, {}), prefix)
                    merged |= {key: merged[key] + x for key, x in bounds.items() if key in merged}
                    yield (
                        f"No path had any exposure for the {side.upper()}, though some is possible. It is given as 0, "
                        "and its interval and those of its Greeks are a bound on what so many paths can miss."
                    )

    def finish(self, done: Sequence[Block]) -> tuple[Answer, Figures]:
        """From all blocks, in order."""
        start, paths = time.perf_counter(), int(done[-1]["paths"][0])
        merged = _last_round(done)
        unseen = list(self._bound_unseen(merged))
        of_intervals = self._interval_warnings(merged, paths)
        warnings = tuple(dict.fromkeys([*self.warnings(), *unseen, *of_intervals]))
        run = Run(paths, self._simulation.seed, self.confidence, device(), sum(float(x["seconds"][0]) for x in done))
        figures = self.figures(merged)
        result = self.result(figures, merged, Result(currency=self.case.request.currency, warnings=warnings, run=run))
        return replace(result, run=replace(run, seconds=round(run.seconds + time.perf_counter() - start, 6))), figures

    def all_blocks(self) -> list[Block]:
        """Runs every block in this process."""
        done: list[Block] = []
        while (wanted := self.blocks(done)) > len(done):
            done += map(self.run, range(len(done), wanted))
        return done

    def complete(self) -> Answer:
        return self.finish(self.all_blocks())[0]


def _last_round(done: Sequence[Block]) -> Block:
    blocks = [block for block in done if block["paths"][0] == done[-1]["paths"][0]]
    return {key: np.concatenate([block[key] for block in blocks]) for key in done[-1]}


def with_sums(sides: Mapping[str, Amount]) -> dict[str, Amount]:
    """The simulated sides, with `total` after `dva` and `fva` after `fba`."""
    found = {}
    for side, amount in sides.items():
        found[side] = amount
        if side in ("dva", "fba"):
            name, other = ("total", "cva") if side == "dva" else ("fva", "fca")
            found[name] = sides[other] + amount
    return found


def packed(replicates: Replicates, prefix: str = "") -> Block:
    block = {} if replicates.unilateral is None else {"unilateral": replicates.unilateral}
    for side, greeks in replicates.sides.items():
        block |= {side: greeks.value, f"{side}/gradient": greeks.gradient, f"{side}/hessian": greeks.hessian}
    block |= {f"{side}/allocation": shares for side, shares in replicates.allocation.items()}
    return {prefix + key: array for key, array in block.items()}
