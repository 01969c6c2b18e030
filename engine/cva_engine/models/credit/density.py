"""What the estimator needs from a model of default: the density of a loss in time, and its derivatives.

The paper writes Greeks with the log-density `w`. Here they are carried as derivatives of `exp(w)`, which is the same
estimator (`∇exp(w) = exp(w) ∇w`, `∇²exp(w) = exp(w) (∇²w + ∇w ⊗ ∇w)`) and stays finite where a hazard is zero.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from cva_engine.core.arrays import Floats, Ints
from cva_engine.market.state import Market
from cva_engine.models.credit.names import LossKind, Names


@dataclass(frozen=True)
class Density:
    """An unbiased estimate of the density, per year, that this kind of loss happens at each of `[replicate, time]`."""

    value: Floats
    columns: Ints
    """The entries of `Market.values` that it depends on."""
    gradient: Floats
    """`[replicate, time, column]`; its last axis is empty at order 0."""
    hessian: Callable[[Floats], Floats]
    """From payoffs `[replicate, time]` to the sum over time of payoff × Hessian, `[replicate, column, column]`."""


@dataclass(frozen=True)
class Draws:
    """The randomness for a model that samples the other names' defaults."""

    generators: Sequence[np.random.Generator]
    """One per replicate."""
    per_time: int
    """How many draws to average at each time: a power of two."""
    stratified: bool
    """False asks for the paper's pseudo-random draws."""


class DefaultModel(Protocol):
    @property
    def names(self) -> Names: ...

    def density(self, market: Market, kind: LossKind, times: Floats, order: int, draws: Draws) -> Density:
        """The density at `times` (years, positive), with derivatives up to `order` (0, 1 or 2)."""

    def survival(self, market: Market, times: Floats, order: int) -> Density:
        """In the same form, the chance that neither the counterparty nor we have defaulted."""
