"""What all tasks share: replicates cut into blocks, and further rounds until an interval is tight enough."""

import time
from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from cva_engine.errors import Fault, InputError
from cva_engine.simulation.sampling_plan import Design
from cva_engine.simulation.tiles import device
from cva_service import __version__
from cva_service.pricing.case import Case
from cva_service.pricing.rows import estimate
from cva_service.tasks import Partial

_DEFAULT_MAX_PATHS = 2**24
_FEW_LOSSES = 0.2
"""The standard error, as a share of the CVA, beyond which a few paths carry the estimate."""
_BLOCK_NANOSECONDS = 3e8
_BLOCK_NUMBERS = 2**24
"""Bounds the memory of a block, whatever the path count."""
_PATHS_PER_TIME = 40
"""The work done once per default time, in units of one path."""


class Rounds(ABC):
    """A `Task`. Each round has four times the paths of the one before, and only the last makes the result.

    Starting afresh wastes a third of the work at most. It keeps Sobol points' faster convergence within a replicate.
    """

    def __init__(self, case: Case, passes: float, location: tuple[str, ...] = ()) -> None:
        """`passes` is the work, in passes over the paths with first-order Greeks."""
        self.case = case
        self._simulation = simulation = case.request.simulation
        self._location = location
        self.confidence = simulation.confidence
        counts = [Design.rounded(simulation.paths)]
        if simulation.max_paths is not None:
            at = (*location, "simulation", "max_paths")
            if simulation.target_error is None:
                raise InputError(Fault(at, "this caps the paths for `target_error`: give that too, or use `paths`"))
            if simulation.max_paths < counts[0]:
                raise InputError(Fault(at, f"the first round already takes {counts[0]} paths: lower `paths`"))
        if simulation.target_error is not None:
            cap = 1 << (simulation.max_paths or _DEFAULT_MAX_PATHS).bit_length() - 1
            while counts[-1] < cap:
                counts.append(min(4 * counts[-1], cap))

        netting_set = case.problem.netting_set
        self._blocks: list[tuple[Design, range]] = []
        for paths in counts:
            design = Design(simulation.seed, paths, simulation.sampling == "stratified", len(netting_set.jump_days))
            work = passes * netting_set.shape.cost * (design.points + _PATHS_PER_TIME * design.times)
            fits = min(_BLOCK_NANOSECONDS / work, _BLOCK_NUMBERS / (design.times * netting_set.size), design.replicates)
            size = 1 << max(int(fits), 1).bit_length() - 1
            self._blocks += [(design, range(start, start + size)) for start in range(0, design.replicates, size)]

    @abstractmethod
    def replicates(self, design: Design, replicates: range) -> Partial:
        """Arrays whose first axis is the replicate. `cva` is the one whose interval `target_error` bounds."""

    @abstractmethod
    def result(self, merged: Partial) -> dict[str, Any]:
        """The result but for `run`, with at least `warnings`."""

    def _met(self, merged: Partial) -> bool:
        cva = estimate(merged["cva"], self.confidence)
        target = self._simulation.target_error
        return target is None or cva["half_width"] <= target * abs(cva["value"])

    def blocks(self, done: Sequence[Partial]) -> int:
        if done and (len(done) == len(self._blocks) or self._met(_last_round(done, ["cva"]))):
            return len(done)
        design = self._blocks[len(done)][0]
        return sum(other.paths <= design.paths for other, _ in self._blocks)

    def run(self, block: int) -> Partial:
        start = time.perf_counter()
        design, replicates = self._blocks[block]
        partial = self.replicates(design, replicates)
        if not all(np.isfinite(array).all() for array in partial.values()):
            message = (
                "the simulation overflowed: look for extreme rates, volatilities or a very negative mean reversion"
            )
            raise InputError(Fault((*self._location, "model"), message))
        return partial | {"paths": np.array([float(design.paths)]), "seconds": np.array([time.perf_counter() - start])}

    def running(self, done: Sequence[Partial]) -> dict[str, float] | None:
        for paths in sorted({float(partial["paths"][0]) for partial in done}, reverse=True):
            values = np.concatenate([partial["cva"] for partial in done if partial["paths"][0] == paths])
            if len(values) >= 4:
                return estimate(values, self.confidence)
        return None

    def _doubts(self, merged: Partial, paths: int) -> Iterator[str]:
        cva, error = estimate(merged["cva"], self.confidence), self.case.problem.netting_set.compression.error
        if not self._met(merged):
            yield f"The target error was not reached within {paths} paths: raise `max_paths`."
        if cva["std_error"] > _FEW_LOSSES * abs(cva["value"]):
            yield "Few paths end in a loss, so the intervals are rough: use more paths."
        if error * abs(cva["value"]) > cva["half_width"]:
            yield (
                f"Interpolating the reset dates of the running coupons may move the CVA by up to about {error:.2g} of "
                "its value, which is more than its interval."
            )

    def finish(self, done: Sequence[Partial]) -> dict[str, Any]:
        start = time.perf_counter()
        merged = _last_round(done, list(done[-1]))
        result, paths = self.result(merged), int(merged["paths"][0])
        result["warnings"] = list(dict.fromkeys([*result["warnings"], *self._doubts(merged, paths)]))
        seconds = sum(float(partial["seconds"][0]) for partial in done) + time.perf_counter() - start
        run = {"paths": paths, "seed": self._simulation.seed, "confidence": self.confidence, "device": device()}
        return result | {"run": run | {"seconds": round(seconds, 6), "version": __version__}, "report": None}


def _last_round(done: Sequence[Partial], keys: Sequence[str]) -> Partial:
    last = [partial for partial in done if partial["paths"][0] == done[-1]["paths"][0]]
    return {key: np.concatenate([partial[key] for partial in last]) for key in keys}
