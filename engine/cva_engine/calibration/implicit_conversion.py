"""Greeks to quotes from Greeks to parameters, by the implicit function theorem (the paper's section 5).

A step `b(u, v) = 0` gives its unknowns the derivative `du/dv = −b_u⁻¹ b_v`. Chained, these make the tangent
`D = dz/dq`, `[z, quote]`. A price with gradient `g` and Hessian `H` in the parameters has, in the quotes,

    gradient = g D,    Hessian = Dᵀ (H − Σ_steps Σᵢ μᵢ ∇²bᵢ) D,

where the multipliers `μ = ū b_u⁻¹` follow from one adjoint sweep. Valid where every `b_u` is invertible.
"""

from collections.abc import Sequence
from functools import cached_property

import numpy as np
from scipy.linalg.lapack import dtrtri

from cva_engine.calibration.steps import Derivatives
from cva_engine.core.arrays import Floats, Ints
from cva_engine.market.greeks import Greeks

_FEW_RESIDUALS = 32


def _inverse(matrix: Floats) -> Floats:
    """A bootstrap's is triangular. Pivoting would leave rounding errors in Greeks that are zero by construction."""
    if np.triu(matrix, 1).any() or not matrix.diagonal().all():
        return np.linalg.inv(matrix).astype(np.float64)
    return dtrtri(matrix, lower=1)[0]


class ImplicitMap:
    """The derivatives of `z`, which has `size` entries, to those at the places `quotes`. `steps` fix the rest."""

    def __init__(self, size: int, quotes: Ints, steps: Sequence[Derivatives]) -> None:
        self._size, self._quotes = size, quotes
        self._steps = []
        for step in steps:
            inverse = _inverse(step.jacobian[:, : len(step.solves)])
            response = -inverse @ step.jacobian[:, len(step.solves) :]
            self._steps.append((step, inverse, response))

    @cached_property
    def tangent(self) -> Floats:
        """`[z, quote]`"""
        tangent = np.zeros((self._size, len(self._quotes)))
        tangent[self._quotes, np.arange(len(self._quotes))] = 1.0
        for step, _, response in self._steps:
            moving = np.flatnonzero(tangent[step.reads].any(axis=0))
            tangent[np.ix_(step.solves, moving)] = response @ tangent[np.ix_(step.reads, moving)]
        return tangent

    def convert(self, greeks: Greeks, rows: Ints) -> Greeks:
        """Greeks over the quotes. The quotes in `rows` must move only the parameters in `greeks.rows`."""
        replicates, parameters = greeks.gradient.shape
        right = self.tangent[:parameters]
        hessian = right[greeks.rows][:, rows].T @ greeks.hessian @ right
        adjoint = np.zeros((len(self.tangent), replicates))
        adjoint[:parameters] = greeks.gradient.T
        for step, inverse, response in reversed(self._steps if len(rows) else []):
            self._subtract_curvature(hessian, rows, step, adjoint[step.solves].T @ inverse)
            np.add.at(adjoint, step.reads, response.T @ adjoint[step.solves])
        return Greeks(greeks.value, greeks.gradient @ right, rows, hessian)

    def _subtract_curvature(self, hessian: Floats, rows: Ints, step: Derivatives, multipliers: Floats) -> None:
        """Only the quotes that the step rests on take part."""
        tangent = self.tangent[step.places]
        moving = np.count_nonzero(tangent, axis=0)
        own_rows, own_columns = np.flatnonzero(moving[rows]), np.flatnonzero(moving)
        if step.hessians is None or not len(own_rows) or not multipliers.any():
            return
        left, right = tangent[:, rows[own_rows]].T, tangent[:, own_columns]
        # The sum is linear in the multipliers, so take each residual in turn, or each replicate if those are fewer.
        by_residual = len(step.solves) <= max(len(multipliers), _FEW_RESIDUALS)
        weights = np.eye(len(step.solves)) if by_residual else multipliers
        blocks = np.array([left @ local @ right for local in step.hessians(weights)])
        hessian[:, own_rows[:, None], own_columns] -= np.tensordot(multipliers, blocks, 1) if by_residual else blocks
