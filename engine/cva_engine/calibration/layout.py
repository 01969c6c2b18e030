"""The bookkeeping of a market under construction: its parameters, its quotes and what is wrong with them."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from datetime import date

import numpy as np

from cva_engine.calibration.best_fit import BestFit
from cva_engine.calibration.bootstrap import Bootstrap
from cva_engine.calibration.calibration import Calibration, Plan
from cva_engine.calibration.hedges import Tradable
from cva_engine.core.arrays import Floats, Ints
from cva_engine.errors import Fault, InputError
from cva_engine.market.state import Credit, Curve, Factor, FxPair, HullWhite, Market


@dataclass
class Layout:
    valuation_date: date
    currency: str
    curves: dict[str, Curve] = field(default_factory=dict)
    discounting: dict[str, str] = field(default_factory=dict)
    credit: dict[str, Credit] = field(default_factory=dict)
    rates: dict[str, HullWhite] = field(default_factory=dict)
    pairs: dict[str, FxPair] = field(default_factory=dict)
    routes: dict[str, dict[str, int]] = field(default_factory=dict)
    correlations: dict[frozenset[str], float] = field(default_factory=dict)

    checks: list[Callable[[Floats], Sequence[Fault]]] = field(default_factory=list)
    steps: list[Bootstrap | BestFit] = field(default_factory=list)
    tradables: list[Tradable] = field(default_factory=list)
    faults: list[Fault] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)

    _factors: list[Factor] = field(default_factory=list)
    _quote_factors: list[Factor] = field(default_factory=list)
    _quotes: list[float] = field(default_factory=list)
    _given: tuple[list[int], list[int]] = field(default_factory=lambda: ([], []))

    def add_parameters(self, factors: Sequence[Factor]) -> Ints:
        """Their columns. A step must solve for them."""
        self._factors += factors
        return np.arange(len(self._factors) - len(factors), len(self._factors))

    def add_quotes(self, factors: Sequence[Factor], values: Sequence[float]) -> Ints:
        """Their positions."""
        self._quote_factors += factors
        self._quotes += values
        return np.arange(len(self._quotes) - len(values), len(self._quotes))

    def add_given(self, factors: Sequence[Factor], values: Sequence[float]) -> Ints:
        """The columns of parameters that are their own quotes."""
        columns = self.add_parameters(factors)
        self._given[0].extend(columns.tolist())
        self._given[1].extend(self.add_quotes(factors, values).tolist())
        return columns

    def given(self, column: int) -> float:
        """The value of a parameter that is its own quote."""
        return self._quotes[self._given[1][self._given[0].index(column)]]

    @contextmanager
    def noting_faults(self) -> Iterator[None]:
        """Abandons one part of the market at its faults, so that the other parts can report theirs."""
        try:
            yield
        except InputError as error:
            self.faults += error.faults

    def calibrate(self) -> Calibration:
        """Raises InputError with the faults noted so far and those of the solvers."""
        given = np.array(self._given[0], dtype=np.int64), np.array(self._given[1], dtype=np.int64)
        factors, quotes = tuple(self._factors), np.array(self._quotes, dtype=np.float64)
        plan = Plan(
            len(factors), tuple(self._quote_factors), given, self.checks, self.steps, self.tradables, self.warnings
        )
        with self.noting_faults():
            values = plan.solve(quotes)
        if self.faults:
            raise InputError(*self.faults)
        market = Market(
            self.valuation_date,
            self.currency,
            values,
            factors,
            self.curves,
            self.discounting,
            self.credit,
            self.rates,
            self.pairs,
            self.routes,
            self.correlations,
        )
        return Calibration(market, quotes, plan)
