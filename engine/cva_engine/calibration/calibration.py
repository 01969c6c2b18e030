"""A market together with the quotes that it came from, and the way from the one to the other."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Literal

import numpy as np

from cva_engine.calibration.best_fit import BestFit, Fit
from cva_engine.calibration.bootstrap import Bootstrap
from cva_engine.calibration.bumped_conversion import BumpedMap, Solution, neighbours
from cva_engine.calibration.hedges import HedgeInstrument, Tradable
from cva_engine.calibration.implicit_conversion import ImplicitMap
from cva_engine.core.arrays import BASIS_POINT, Floats, Ints
from cva_engine.errors import Fault, InputError
from cva_engine.market.greeks import Greeks
from cva_engine.market.state import Factor, Market

_POOR_FIT = 0.2
"""The relative error in a swaption's volatility that earns a warning."""


@dataclass(frozen=True)
class Plan:
    """All of a calibration that stays the same when the quotes move."""

    parameters: int
    quote_factors: tuple[Factor, ...]
    given: tuple[Ints, Ints]
    """The parameters that equal a quote, and those quotes."""
    checks: Sequence[Callable[[Floats], Sequence[Fault]]]
    """Of the given parameters."""
    steps: Sequence[Bootstrap | BestFit]
    tradables: Sequence[Tradable]
    warnings: Sequence[str]

    def solve(self, quotes: Floats) -> Floats:
        """The parameters, or InputError with every fault."""
        values = np.full(self.parameters, np.nan)
        values[self.given[0]] = quotes[self.given[1]]
        faults = [fault for check in self.checks for fault in check(values)]
        for step in self.steps:
            try:
                # What rests on a curve that failed has no fault of its own to report.
                if not (faults and np.isnan(values[step.reads]).any()):
                    values[step.solves] = step.solve(values, quotes, nearby=False)
            except InputError as error:
                faults += error.faults
        if faults:
            raise InputError(*faults)
        return values

    def linearise(self, values: Floats, quotes: Floats) -> Solution:
        stages = [step.stage(values, quotes) for step in self.steps]
        return Solution(values, ImplicitMap(self.parameters, len(quotes), self.given, stages))


@dataclass(frozen=True)
class Calibration:
    market: Market
    quotes: Floats
    """In the stored units of `quote_factors`. An input given as a model parameter is its own quote."""
    plan: Plan

    @property
    def quote_factors(self) -> tuple[Factor, ...]:
        return self.plan.quote_factors

    @property
    def quoted(self) -> bool:
        """Whether any parameter was solved for."""
        return bool(self.plan.steps)

    @cached_property
    def fits(self) -> list[Fit]:
        return [
            step.report(
                self.market.values,
                self.quotes,
                [factor.name for factor in self.market.factors],
                [factor.name for factor in self.quote_factors],
            )
            for step in self.plan.steps
            if isinstance(step, BestFit)
        ]

    @property
    def warnings(self) -> list[str]:
        warnings = list(self.plan.warnings)
        for fit in self.fits:
            worst = max(fit.swaptions, key=lambda row: abs(row.error) / row.quoted)
            if abs(worst.error) > _POOR_FIT * worst.quoted:
                warnings.append(
                    f"The {fit.currency} model fits its swaptions poorly: it gives {worst.fitted / BASIS_POINT:.1f} bp "
                    f"for {worst.factor}, quoted at {worst.quoted / BASIS_POINT:.1f} bp."
                )
            largest = max(fit.volatilities.values())
            if idle := [name for name, volatility in fit.volatilities.items() if volatility < 1e-8 * largest]:
                warnings.append(
                    f"The quotes fall too fast with expiry, so the best fit has zero for {', '.join(idle)}."
                )
        return warnings

    def with_quotes(self, quotes: Floats) -> "Calibration":
        """The same instruments on the same date, calibrated to other quotes. Raises InputError if none fits."""
        return Calibration(self.market.with_values(self.plan.solve(quotes)), quotes, self.plan)

    @cached_property
    def _solution(self) -> Solution:
        return self.plan.linearise(self.market.values, self.quotes)

    @property
    def tangent(self) -> Floats:
        """`[parameter, quote]`: the derivatives of the parameters."""
        return self._solution.implicit.tangent[: self.plan.parameters]

    def _nearby(self, quotes: Floats) -> Solution:
        """Continues from today's solution to quotes that are a small bump away, even across a zero hazard."""
        values, moved = self.market.values.copy(), quotes != self.quotes
        values[self.plan.given[0]] = quotes[self.plan.given[1]]
        for step in self.plan.steps:
            if moved[step.quotes].any() or (values != self.market.values)[step.reads].any():
                values[step.solves] = step.solve(values, quotes, nearby=True)
        return self.plan.linearise(values, quotes)

    @cached_property
    def _bumped(self) -> BumpedMap:
        read = {column for step in self.plan.steps for column in step.reads.tolist()}
        unread = {int(quote): int(column) for column, quote in zip(*self.plan.given, strict=True) if column not in read}
        return BumpedMap(self._nearby, self.plan.parameters, self.quotes, unread)

    def convert(self, greeks: Greeks, method: Literal["implicit", "finite_difference"]) -> Greeks:
        """Greeks over the quotes. Their Hessian has no rows, the credit quotes' or all, as that of `greeks` has."""
        rows = np.arange(len(self.quotes) if len(greeks.rows) else 0)
        if len(greeks.rows) < self.plan.parameters:
            rows = rows[[self.quote_factors[row].kind in ("credit", "funding") for row in rows]]
        return (self._solution.implicit if method == "implicit" else self._bumped).convert(greeks, rows)

    def hedge_instruments(self, direction: Floats | None = None) -> list[HedgeInstrument]:
        """One per quoted CDS, swap, FX swap or basis swap, with its gradient's change along `direction` in quotes."""
        around = None if direction is None else neighbours(self._nearby, self.quotes, direction)
        return [
            instrument
            for tradable in self.plan.tradables
            for instrument in tradable.instruments(self.market, self.quotes, self._solution, around)
        ]
