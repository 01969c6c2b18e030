"""The sizes that the kernel is compiled for, and the arrays that it takes."""

from dataclasses import dataclass
from itertools import accumulate, pairwise
from typing import NamedTuple

from jax import Array

from cva_engine.exposure.exercise import Contracts
from cva_engine.models.gaussian import Drivers

_RUNGS = ((2, 10), (3, 12), *((steps, 4 * steps + 4) for steps in (5, 7, 9, 13, 17, 25, 33, 49, 65, 97, 129, 193, 257)))
"""Steps and claims grow together, so that few shapes serve all books."""


def rung(steps: int, claims: int) -> tuple[int, int] | None:
    """The smallest compiled size that holds this many steps and claims."""
    return next(((s, c) for s, c in _RUNGS if s >= steps and c >= claims), None)


def padded(count: int, least: int) -> int:
    """The next size among `least` times 1, 2, 3, 4, 6, 8, 12, ...; nothing stays nothing."""
    size = 1
    while size * least < count:
        size = size + 1 if size < 4 else size * 3 // 2 if size & (size - 1) == 0 else size * 4 // 3
    return size * least if count else 0


class Sections(NamedTuple):
    """The differentiable inputs of one valuation, in the order in which they are packed."""

    amounts: Array
    """Today's value of the proxy claims at τ, then of those at the last margin call."""
    cash: Array
    """Under collateral, the discount factors to τ and to the last margin call."""
    hazards: Array
    """Under a stochastic intensity, the scale's integral over each cell, then its level in τ's cell."""
    option_values: Array
    option_slopes: Array
    option_variances: Array
    mean_reversion: Array
    volatility: Array


@dataclass(frozen=True)
class Shape:
    """All that is static in the kernel. It holds no count of trades, pillars or paths."""

    steps: int
    claims: int
    reverting: int
    """Currencies, and one more for a stochastic intensity."""
    pairs: int
    pieces: int
    collateral: bool
    lagged: bool
    """Whether there is a margin period, and so a second valuation."""
    cells: int
    options: int
    option_flows: int
    jumps: bool
    """Whether exercise can make the value jump."""
    fitted_reversion: bool

    @property
    def normals(self) -> int:
        return self.steps * (2 * self.reverting + self.pairs)

    @property
    def views(self) -> int:
        return 1 + self.lagged

    @property
    def sizes(self) -> tuple[int, ...]:
        options = (self.option_flows, self.option_flows, self.options)
        model = (self.reverting, (self.reverting + self.pairs) * self.pieces)
        return (self.views * self.claims, 2 * self.collateral, 2 * self.cells, *options, *model)

    @property
    def cost(self) -> float:
        """Rough nanoseconds per path with Greeks, to size tiles and blocks."""
        rows = self.views * (self.claims + self.option_flows * (6 if self.jumps else 2)) + self.cells
        return 5.0 * self.normals + rows * (5 + 0.2 * self.normals)

    def split(self, inputs: Array) -> Sections:
        return Sections(*(inputs[a:b] for a, b in pairwise(accumulate(self.sizes, initial=0))))


class Setup(NamedTuple):
    """What is the same at every τ."""

    drivers: Drivers
    contracts: Contracts
    grid: Array
    """The times at which the cells of a stochastic intensity begin."""


class Frame(NamedTuple):
    """What changes with τ but has no derivative."""

    ends: Array
    """`[step]`, the last being τ."""
    called: Array
    """The time of the last margin call."""
    claims: Array
    """`[field, view × claim]`"""
