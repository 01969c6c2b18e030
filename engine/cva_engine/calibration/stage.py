"""A step of calibration, as the implicit function theorem sees it."""

from typing import Protocol

from cva_engine.core.arrays import Floats, Ints


class Stage(Protocol):
    """Residuals `b(z) = 0` that fix some parameters, where `z` is all parameters followed by all quotes.

    A best fit is a stage too: its residuals are the gradient of its objective.
    """

    @property
    def solves(self) -> Ints:
        """The parameters that it fixes, one per residual."""

    def jacobian(self) -> Floats:
        """`[residual, z]` at the solution."""

    def curvature(self, weights: Floats, left: Floats, right: Floats) -> Floats:
        """`leftᵀ (Σᵢ weights[r, i] ∇²bᵢ) right` for each `r`, given `[r, residual]`, `[z, m]` and `[z, n]`."""
