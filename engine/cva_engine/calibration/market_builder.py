"""The bookkeeping of a market under construction: its parameters, its quotes and what is wrong with them."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from datetime import date

import numpy as np

from cva_engine.calibration.calibration import Calibration, Calibrator
from cva_engine.core.arrays import Ints
from cva_engine.errors import Fault, InputError
from cva_engine.instruments.conventions import Index
from cva_engine.market.state import Credit, Curve, Factor, FxPair, HullWhite, Market


@dataclass
class MarketBuilder:
    """Its `add_` methods return places in `z`, the vector that `steps` describes."""

    valuation_date: date
    currency: str
    indices: Mapping[str, Index]
    curves: dict[str, Curve] = field(default_factory=dict)
    discounting: dict[str, str] = field(default_factory=dict)
    credit: dict[str, Credit] = field(default_factory=dict)
    rates: dict[str, HullWhite] = field(default_factory=dict)
    pairs: dict[str, FxPair] = field(default_factory=dict)
    routes: dict[str, dict[str, int]] = field(default_factory=dict)
    correlations: dict[frozenset[str], float] = field(default_factory=dict)
    factors: list[Factor] = field(default_factory=list)
    calibrator: Calibrator = field(default_factory=Calibrator)
    faults: list[Fault] = field(default_factory=list)
    _quotes: list[float] = field(default_factory=list)

    def add_parameters(self, factors: Sequence[Factor]) -> Ints:
        """A step must solve for them."""
        self.factors += factors
        self.calibrator.size += len(factors)
        return np.arange(len(self.factors) - len(factors), len(self.factors))

    def add_intermediates(self, count: int) -> Ints:
        """Results of one step that only other steps read."""
        self.calibrator.size += count
        return len(self.factors) - self.calibrator.size + np.arange(count)

    def add_quotes(self, factors: Sequence[Factor], values: Sequence[float]) -> Ints:
        return self._quoted(self.add_intermediates(len(factors)), factors, values)

    def add_given(self, factors: Sequence[Factor], values: Sequence[float]) -> Ints:
        """Parameters that are their own quotes."""
        return self._quoted(self.add_parameters(factors), factors, values)

    def _quoted(self, places: Ints, factors: Sequence[Factor], values: Sequence[float]) -> Ints:
        self.calibrator.quote_places += places.tolist()
        self.calibrator.quote_factors += factors
        self._quotes += values
        return places

    def warn(self, *warnings: str) -> None:
        self.calibrator.warnings += warnings

    @contextmanager
    def noting_faults(self) -> Iterator[None]:
        """Abandons one part of the market at its faults, so that the other parts can report theirs."""
        try:
            yield
        except InputError as error:
            self.faults += error.faults

    def calibrate(self) -> Calibration:
        """Raises InputError with the faults noted so far and those of the solvers."""
        with self.noting_faults():
            solution = self.calibrator.solve(np.array(self._quotes, dtype=np.float64))
        if self.faults:
            raise InputError(*self.faults)
        market = Market(
            self.valuation_date,
            self.currency,
            solution.z[: len(self.factors)],
            tuple(self.factors),
            self.curves,
            self.discounting,
            self.credit,
            self.rates,
            self.pairs,
            self.routes,
            self.correlations,
            {name: self.indices[name].currency for name in self.curves if name in self.indices},
        )
        return Calibration(market, solution, self.calibrator)
