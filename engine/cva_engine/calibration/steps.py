"""A step of calibration: equations `b(z) = 0` that fix some entries of `z` from those already known.

`z` is one vector. It begins with the market's parameters, at positions from 0. The quotes that are not themselves
parameters, and intermediate results, are counted from its end, at negative positions.
"""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from cva_engine.core.arrays import Floats, Ints


@dataclass(frozen=True)
class Derivatives:
    """Of a step's residuals at its solution, in its own variables: what it solves for, and then what it reads."""

    places: Ints
    """`[variable]`: positions in `z`. One that is read may occur twice."""
    jacobian: Floats
    """`[residual, variable]`, with one residual for each unknown."""
    hessians: Callable[[Floats], Iterable[Floats]] | None
    """From weights `[k, residual]` to each `Σᵢ weights[k, i] ∇²bᵢ`, `[variable, variable]`. None if `b` is linear."""

    @property
    def solves(self) -> Ints:
        return self.places[: len(self.jacobian)]

    @property
    def reads(self) -> Ints:
        return self.places[len(self.jacobian) :]


class Step(Protocol):
    @property
    def solves(self) -> Ints: ...

    @property
    def reads(self) -> Ints: ...

    @property
    def nbytes(self) -> int: ...

    def solve(self, z: Floats, nearby: bool) -> Floats:
        """The unknowns, or InputError. With `nearby`, `z` holds the solution for quotes a small bump away."""

    def derivatives(self, z: Floats) -> Derivatives: ...


@dataclass(frozen=True)
class WeightedSum:
    """`z[solves] = weights @ z[reads]`"""

    solves: Ints
    reads: Ints
    weights: Floats

    @property
    def nbytes(self) -> int:
        return self.weights.nbytes

    def solve(self, z: Floats, nearby: bool) -> Floats:
        return self.weights @ z[self.reads]

    def derivatives(self, z: Floats) -> Derivatives:
        jacobian = np.hstack([np.eye(len(self.solves)), -self.weights])
        return Derivatives(np.concatenate([self.solves, self.reads]), jacobian, None)
