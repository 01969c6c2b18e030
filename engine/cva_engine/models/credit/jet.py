"""A function of a few features, with its derivatives, at many points at once."""

from dataclasses import dataclass

import numpy as np

from cva_engine.core.arrays import Floats


@dataclass
class Jet:
    """Derivatives beyond the order asked for have no features. Methods work in place."""

    value: Floats
    """`[point]`"""
    gradient: Floats
    """`[feature, point]`"""
    hessian: Floats
    """`[feature, feature, point]`"""

    @classmethod
    def constant(cls, value: Floats, features: int, order: int) -> "Jet":
        first, second = features * (order >= 1), features * (order >= 2)
        return cls(value, np.zeros((first, len(value))), np.zeros((second, second, len(value))))

    def multiply(self, feature: int, value: Floats, slope: Floats | float, curvature: Floats | float) -> None:
        """By a function of one feature, given with its two derivatives."""
        if len(self.hessian):
            cross = self.gradient * slope
            self.hessian *= value
            self.hessian[feature] += cross
            self.hessian[:, feature] += cross
            self.hessian[feature, feature] += self.value * curvature
        if len(self.gradient):
            self.gradient *= value
            self.gradient[feature] += self.value * slope
        self.value = self.value * value

    def multiply_by_survival(self, feature: int, cumulative_hazard: Floats) -> None:
        survival = np.exp(-cumulative_hazard)
        self.multiply(feature, survival, -survival, survival)

    def multiply_by_default(self, feature: int, cumulative_hazard: Floats) -> None:
        survival = np.exp(-cumulative_hazard)
        self.multiply(feature, -np.expm1(-cumulative_hazard), survival, -survival)

    def add(self, other: "Jet", sign: float = 1.0) -> None:
        self.value = self.value + sign * other.value
        self.gradient += sign * other.gradient
        self.hessian += sign * other.hessian

    def assign(self, points: slice | np.ndarray, other: "Jet") -> None:
        self.value[points] = other.value
        self.gradient[:, points] = other.gradient
        self.hessian[:, :, points] = other.hessian
