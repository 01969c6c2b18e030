"""The paper's conditional estimator, at first and second order.

At each default time the payoff `f` is the mean discounted exposure, and `ρ = exp(w)` the density of the loss. The
adjustment is `Σ ρ f`; its gradient is `Σ ρ ∇f + f ∇ρ`, and its Hessian `Σ ρ ∇²f + ∇ρ ⊗ ∇f + ∇f ⊗ ∇ρ + f ∇²ρ`.
Unless the intensity is stochastic, `f` does not depend on credit, so the credit rows need no second derivative of the
simulation.
"""

from enum import IntEnum
from functools import cached_property

import numpy as np

from cva_engine.core.arrays import DAYS_PER_YEAR, Floats, Ints
from cva_engine.estimators.bundles import Bundles
from cva_engine.estimators.problem import Problem, Side
from cva_engine.market.greeks import Greeks
from cva_engine.market.state import Market
from cva_engine.models.credit.density import Density, Draws, Leg
from cva_engine.simulation.sampling_plan import Design, Stream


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


class Conditional:
    """CVA or DVA on some replicates of a design. The netting set must have a positive horizon."""

    def __init__(self, problem: Problem, side: Side, design: Design, replicates: range, depth: Depth) -> None:
        self._problem, self._side, self._design, self._replicates, self._depth = (
            problem,
            side,
            design,
            replicates,
            depth,
        )
        self._set = problem.netting_set
        self.sample = problem.sample(side, design, replicates)
        self._weights = problem.loss(side) * self.sample.weights
        self._density = self._density_of(side, min(depth, 2))
        self._bundles = Bundles(self._set, self.sample, design, 1 if side == "cva" else -1)
        if depth is Depth.PRICE:
            self._exposure = self._bundles.exposure()
        else:
            self._exposure, self._adjoint = self._bundles.exposure_and_adjoint()

    def _density_of(self, leg: Leg, order: int) -> Density:
        design = self._design
        draws = Draws(design.generators(Stream[self._side.upper()], self._replicates), design.bundle, design.stratified)
        return self._problem.defaults.density(self._set.market, leg, self.sample.days / DAYS_PER_YEAR, order, draws)

    @cached_property
    def _mass(self) -> Floats:
        return self._weights * self._density.value

    @property
    def value(self) -> Floats:
        return (self._mass * self._exposure).sum(axis=1)

    def unilateral(self) -> Floats:
        """The CVA on the same paths, had we no risk of default."""
        return (self._weights * self._density_of("unilateral", 0).value * self._exposure).sum(axis=1)

    def flow_deltas(self) -> Floats:
        """`[replicate, netted flow]`: the derivative in each flow's amount."""
        return sum(self._bundles.inputs.flow_adjoints(self._mass[..., None] * self._adjoint)) * self._set.unit_values

    def greeks(self) -> Greeks:
        out = no_greeks(self._problem.market, self._depth, self.value)
        if self._depth is Depth.PRICE:
            return out
        own, credit = self._set.parameters, self._density.columns
        payoff = self._weights * self._exposure
        slopes = self._bundles.gradient(self._adjoint)
        out.gradient[:, own] = np.vecmat(self._mass, slopes)
        out.gradient[:, credit] += np.vecmat(payoff, self._density.gradient)
        if self._depth > Depth.GRADIENT:
            cross = (self._weights[..., None] * self._density.gradient).mT @ slopes
            _add(out, credit, own, cross)
            _add(out, own, credit, cross.mT)
            _add(out, credit, credit, self._density.hessian(payoff))
            if (wanted := np.isin(own, out.rows)).any():
                _add(out, own, own, self._exposure_hessian(np.flatnonzero(wanted)))
        return self._problem.from_simulated(out)

    def _exposure_hessian(self, rows: Ints) -> Floats:
        """`Σ ρ ∇²f` in the netting set's parameters, right in the given rows: one pass over the paths for each."""
        count = len(self._set.parameters)
        hessian = np.zeros((len(self._replicates), count, count))
        for row in rows:
            if (slope := self._bundles.adjoint_slope(row)) is not None:
                hessian[:, row] = np.vecmat(self._mass, self._bundles.gradient(slope))
        if self._depth is Depth.HESSIAN:  # the inputs are linear in credit, so credit rows have no such term
            hessian = (hessian + hessian.mT) / 2 + self._bundles.inputs.curvature(self._mass[..., None] * self._adjoint)
        return hessian


def _add(greeks: Greeks, rows: Ints, columns: Ints, block: Floats) -> None:
    """Adds a block of the Hessian, as far as its rows are kept."""
    place = np.full(greeks.gradient.shape[1], -1)
    place[greeks.rows] = np.arange(len(greeks.rows))
    kept = place[rows] >= 0
    greeks.hessian[:, place[rows[kept], None], columns] += block[:, kept]
