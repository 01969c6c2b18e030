"""A function of a few variables, with two orders of derivatives, at many points at once.

Densities of default are sums of products of functions of one variable each. Multiplying `f` by `g(xᵢ)` gives the
gradient `g ∇f + f g′ eᵢ` and the Hessian `g ∇²f + g′ (eᵢ ∇fᵀ + ∇f eᵢᵀ) + f g″ eᵢ eᵢᵀ`, which is all that they need.
"""

from dataclasses import dataclass

import numpy as np

from cva_engine.core.arrays import Floats


@dataclass
class TaylorExpansion:
    """Derivatives beyond the order asked for have no variables. Methods work in place."""

    value: Floats
    """`[point]`"""
    gradient: Floats
    """`[variable, point]`"""
    hessian: Floats
    """`[variable, variable, point]`"""

    @classmethod
    def constant(cls, value: Floats, variables: int, order: int) -> "TaylorExpansion":
        first, second = variables * (order >= 1), variables * (order >= 2)
        return cls(value, np.zeros((first, len(value))), np.zeros((second, second, len(value))))

    def multiply(self, variable: int, value: Floats, slope: Floats | float, curvature: Floats | float) -> None:
        """By a function of one variable, given with its two derivatives."""
        if len(self.hessian):
            cross = self.gradient * slope
            self.hessian *= value
            self.hessian[variable] += cross
            self.hessian[:, variable] += cross
            self.hessian[variable, variable] += self.value * curvature
        if len(self.gradient):
            self.gradient *= value
            self.gradient[variable] += self.value * slope
        self.value = self.value * value

    def multiply_by_survival(self, variable: int, cumulative_hazard: Floats) -> None:
        survival = np.exp(-cumulative_hazard)
        self.multiply(variable, survival, -survival, survival)

    def multiply_by_default(self, variable: int, cumulative_hazard: Floats) -> None:
        survival = np.exp(-cumulative_hazard)
        self.multiply(variable, -np.expm1(-cumulative_hazard), survival, -survival)

    def add(self, other: "TaylorExpansion", sign: float = 1.0) -> None:
        self.value = self.value + sign * other.value
        self.gradient += sign * other.gradient
        self.hessian += sign * other.hessian

    def assign(self, points: slice | np.ndarray, other: "TaylorExpansion") -> None:
        self.value[points] = other.value
        self.gradient[:, points] = other.gradient
        self.hessian[:, :, points] = other.hessian
