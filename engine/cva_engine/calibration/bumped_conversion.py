"""Greeks to quotes from Greeks to parameters, by recalibrating to bumped quotes.

With `z(q)` the calibration and `D(q)` its implicit tangent, column `j` of the tangent is `(z(q + h eⱼ) − z(q − h eⱼ))
/ 2h`, and row `j` of the Hessian gains `g (D(q + h eⱼ) − D(q − h eⱼ)) / 2h`. These are central forms of the paper's two
finite-difference rules. They are valid where the calibration is smooth, and need no new price.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from cva_engine.calibration.implicit_conversion import ImplicitMap
from cva_engine.calibration.steps import Step
from cva_engine.core.arrays import Floats, Ints
from cva_engine.errors import InputError
from cva_engine.market.greeks import Greeks

_BUMP = 1e-6
_LARGEST_MOVE = 1e-4
_ATTEMPTS = 8


@dataclass(frozen=True)
class Solution:
    """Every parameter, quote and intermediate result, and the steps that fixed them."""

    z: Floats
    quote_places: Ints
    steps: Sequence[Step]

    @cached_property
    def implicit(self) -> ImplicitMap:
        return ImplicitMap(len(self.z), self.quote_places, [step.derivatives(self.z) for step in self.steps])


Recalibrate = Callable[[Floats], Solution]
"""Solves for quotes close to today's, or raises InputError."""


def neighbours(recalibrate: Recalibrate, quotes: Floats, direction: Floats) -> tuple[Solution, Solution, float]:
    """The solutions either side of the quotes, and the multiple of `direction` that separates them.

    Near the edge of what can be fitted the parameters move steeply, so the bump shrinks until they move little.
    """
    bump = _BUMP / (np.abs(direction).max() or 1.0)
    for attempts_left in reversed(range(_ATTEMPTS)):
        try:
            up, down = recalibrate(quotes + bump * direction), recalibrate(quotes - bump * direction)
        except InputError:
            if not attempts_left:
                raise
        else:
            if not attempts_left or np.abs(up.z - down.z).max() <= _LARGEST_MOVE:
                break
        bump /= 8
    return up, down, 2 * bump


@dataclass(frozen=True)
class BumpedMap:
    """Two calibrations for each quote."""

    recalibrate: Recalibrate
    parameters: int
    quotes: Floats
    unread: Mapping[int, int]
    """The parameter that equals each quote that no calibration reads. These need no bump."""

    def _neighbours(self, quote: int) -> tuple[Solution, Solution, float]:
        return neighbours(self.recalibrate, self.quotes, np.eye(1, len(self.quotes), quote)[0])

    @cached_property
    def tangent(self) -> Floats:
        """`[parameter, quote]`"""
        tangent = np.zeros((self.parameters, len(self.quotes)))
        for quote in range(len(self.quotes)):
            if quote in self.unread:
                tangent[self.unread[quote], quote] = 1.0
            else:
                up, down, width = self._neighbours(quote)
                tangent[:, quote] = (up.z - down.z)[: self.parameters] / width
        return tangent

    def convert(self, greeks: Greeks, rows: Ints) -> Greeks:
        """The calibration's own Hessian is the change in first-order propagation between two bumped markets."""
        hessian = self.tangent[np.ix_(greeks.rows, rows)].T @ greeks.hessian @ self.tangent
        for row, quote in enumerate(rows.tolist()):
            if quote not in self.unread:
                up, down, width = self._neighbours(quote)
                change = (up.implicit.tangent - down.implicit.tangent)[: self.parameters]
                hessian[:, row] += greeks.gradient @ change / width
        return Greeks(greeks.value, greeks.gradient @ self.tangent, rows, hessian)
