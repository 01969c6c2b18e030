"""Greeks to quotes from Greeks to parameters, by the implicit function theorem."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np
from scipy.linalg.lapack import dtrtri

from cva_engine.calibration.stage import Stage
from cva_engine.core.arrays import Floats, Ints
from cva_engine.market.greeks import Greeks


def _inverse(matrix: Floats) -> Floats:
    """A bootstrap's is triangular. Pivoting would leave rounding errors in Greeks that are zero by construction."""
    if np.triu(matrix, 1).any() or not matrix.diagonal().all():
        return np.linalg.inv(matrix).astype(np.float64)
    return dtrtri(matrix, lower=1)[0]


class ImplicitMap:
    """The derivatives of a calibration, at its solution.

    `given` pairs the parameters that simply equal a quote with those quotes. The stages fix all the others, in order:
    each may read the quotes and what is fixed before it. Valid where every stage's own Jacobian is invertible.
    """

    def __init__(self, parameters: int, quotes: int, given: tuple[Ints, Ints], stages: Sequence[Stage]) -> None:
        self._parameters = parameters
        self._quotes = quotes
        self._given = given
        self._stages = stages

    @cached_property
    def _linearised(self) -> list[tuple[Stage, Floats, Floats]]:
        """Each stage, the inverse of its own Jacobian, and the derivative of what it fixes to the rest of `z`."""
        linearised = []
        for stage in self._stages:
            jacobian = stage.jacobian()
            inverse = _inverse(jacobian[:, stage.solves])
            response = -inverse @ jacobian
            response[:, stage.solves] = 0.0
            linearised.append((stage, inverse, response))
        return linearised

    @cached_property
    def tangent(self) -> Floats:
        """`[z, quote]`: the derivatives of the parameters, followed by the identity."""
        tangent = np.eye(self._parameters + self._quotes, self._quotes, -self._parameters)
        tangent[self._given] = 1.0
        for stage, _, response in self._linearised:
            tangent[stage.solves] = response @ tangent
        return tangent

    def convert(self, greeks: Greeks, rows: Ints) -> Greeks:
        """Greeks over the quotes. The quotes in `rows` must move only the parameters in `greeks.rows`.

        With `D` the tangent, the Hessian is `Dᵀ H D` less each stage's curvature, weighted by its Lagrange multipliers.
        """
        right = self.tangent[: self._parameters]
        left = self.tangent[:, rows]
        hessian = left[greeks.rows].T @ greeks.hessian @ right
        if len(rows):
            adjoint = greeks.gradient
            for stage, inverse, response in reversed(self._linearised):
                direct = adjoint[:, stage.solves]
                hessian -= stage.curvature(direct @ inverse, left, self.tangent)
                adjoint = adjoint + direct @ response[:, : self._parameters]
        return Greeks(greeks.value, greeks.gradient @ right, rows, hessian)
