"""A market together with the quotes that it came from, and the way from the one to the other."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Literal, Self

import numpy as np

from cva_engine.calibration.bumped_conversion import BumpedMap, Solution, neighbours
from cva_engine.calibration.hedges import CurveHedges, HedgeInstrument
from cva_engine.calibration.steps import Step
from cva_engine.calibration.swaption_fit import ModelFit, SwaptionFit
from cva_engine.core.arrays import Floats
from cva_engine.errors import Fault, InputError
from cva_engine.market.greeks import Greeks
from cva_engine.market.state import Factor, Market


@dataclass
class Calibrator:
    """All of a calibration that stays the same when the quotes move."""

    size: int = 0
    """Of `z`, the vector that `steps` describes."""
    quote_factors: list[Factor] = field(default_factory=list)
    quote_places: list[int] = field(default_factory=list)
    checks: list[Callable[[Floats], Sequence[Fault]]] = field(default_factory=list)
    """Of the parameters that are their own quotes."""
    steps: list[Step] = field(default_factory=list)
    hedges: list[CurveHedges] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    reviews: list[Callable[[Floats], Sequence[str]]] = field(default_factory=list)
    """They give the warnings that depend on the solution."""

    def solve(self, quotes: Floats) -> Solution:
        """Raises InputError with every fault."""
        z, places = np.full(self.size, np.nan), np.array(self.quote_places, dtype=np.int64)
        z[places] = quotes
        faults = [fault for check in self.checks for fault in check(z)]
        for step in self.steps:
            try:
                # What rests on a curve that failed has no fault of its own to report.
                if not np.isnan(z[step.reads]).any():
                    z[step.solves] = step.solve(z, nearby=False)
            except InputError as error:
                faults += error.faults
        if faults:
            raise InputError(*faults)
        z.flags.writeable = False  # a calibration is shared through the cache
        return Solution(z, places, self.steps)


@dataclass(frozen=True)
class Calibration:
    market: Market
    _solution: Solution
    _calibrator: Calibrator

    @cached_property
    def quote_factors(self) -> tuple[Factor, ...]:
        return tuple(self._calibrator.quote_factors)

    @cached_property
    def quotes(self) -> Floats:
        """In the stored units of `quote_factors`. An input given as a model parameter is its own quote."""
        return self._solution.z[self._solution.quote_places]

    @property
    def nbytes(self) -> int:
        """With the derivatives that it keeps once they are asked for."""
        return sum(step.nbytes for step in self._calibrator.steps) + 32 * len(self._solution.z) ** 2

    @property
    def quoted(self) -> bool:
        """Whether any parameter was solved for."""
        return bool(self._calibrator.steps)

    @property
    def curve_hedges(self) -> Sequence[CurveHedges]:
        """The instruments behind each bootstrapped curve."""
        return self._calibrator.hedges

    @property
    def tangent(self) -> Floats:
        """`[parameter, quote]`: the derivatives of the parameters."""
        return self._solution.implicit.tangent[: len(self.market.values)]

    @cached_property
    def fits(self) -> list[ModelFit]:
        return [step.report(self._solution.z) for step in self._calibrator.steps if isinstance(step, SwaptionFit)]

    @property
    def warnings(self) -> list[str]:
        reviewed = [warning for review in self._calibrator.reviews for warning in review(self._solution.z)]
        return [*self._calibrator.warnings, *reviewed, *(warning for fit in self.fits for warning in fit.warnings())]

    def with_quotes(self, quotes: Floats) -> Self:
        """The same instruments on the same date, calibrated to other quotes. Raises InputError if none fits."""
        solution = self._calibrator.solve(quotes)
        return replace(self, market=self.market.with_values(solution.z[: len(self.market.values)]), _solution=solution)

    def _nearby(self, quotes: Floats) -> Solution:
        """Continues from today's solution to quotes that are a small bump away, even across a zero hazard."""
        today = self._solution
        z = today.z.copy()
        z[today.quote_places] = quotes
        for step in today.steps:
            if (z[step.reads] != today.z[step.reads]).any():
                z[step.solves] = step.solve(z, nearby=True)
        return replace(today, z=z)

    @cached_property
    def _bumped(self) -> BumpedMap:
        read = {place for step in self._calibrator.steps for place in step.reads.tolist()}
        unread = {quote: place for quote, place in enumerate(self._calibrator.quote_places) if place not in read}
        return BumpedMap(self._nearby, len(self.market.values), self.quotes, unread)

    def convert(self, greeks: Greeks, method: Literal["implicit", "finite_difference"]) -> Greeks:
        """Greeks over the quotes. Their Hessian has no rows, the credit quotes' or all, as that of `greeks` has."""
        rows = np.arange(len(self.quotes) if len(greeks.rows) else 0)
        if len(greeks.rows) < len(self.market.values):
            rows = rows[[self.quote_factors[row].kind in ("credit", "funding") for row in rows]]
        return (self._solution.implicit if method == "implicit" else self._bumped).convert(greeks, rows)

    def hedge_instruments(self, direction: Floats | None = None) -> list[HedgeInstrument]:
        """One for each quote of a curve, with its gradient's change along `direction` in the quotes."""
        around = None if direction is None else neighbours(self._nearby, self.quotes, direction)
        return [
            hedge for curve in self.curve_hedges for hedge in curve.instruments(self.market, self._solution, around)
        ]
