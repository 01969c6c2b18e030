"""Dual numbers: an array of values, each with its derivatives in some parameters (forward-mode differentiation).

Arithmetic follows the chain rule, so a formula that is written for values gives its derivatives too:

    >>> x = Dual.of(np.array([2.0, 3.0]), np.eye(2))
    >>> (x * x).gradient
    array([[4., 0.],
           [0., 6.]])

The values and the derivatives share one array, whose last axis is hidden. A linear map then applies to both in one
matrix product, which is where most of the time goes.
"""

from collections.abc import Callable, Sequence
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray
from scipy.special import ndtr

from cva_engine.core.arrays import Floats

Constant = NDArray[Any] | float


class Dual:
    __slots__ = ("packed",)
    __array_ufunc__ = None  # NumPy then leaves `array * dual` and `array @ dual` to this class.

    def __init__(self, packed: Floats) -> None:
        self.packed = packed
        """`[..., 1 + parameter]`: the value, and then its derivatives."""

    @classmethod
    def of(cls, value: Constant, gradient: Floats) -> Self:
        return cls(np.concatenate([np.asarray(value, dtype=float)[..., None], gradient], axis=-1))

    @classmethod
    def zeros(cls, shape: tuple[int, ...], parameters: int) -> Self:
        return cls(np.zeros((*shape, 1 + parameters)))

    @classmethod
    def concatenate(cls, parts: Sequence["Dual"]) -> Self:
        """Along the first axis. A single number counts as an array of one."""
        return cls(np.vstack([part.packed for part in parts]))

    @property
    def value(self) -> Floats:
        """A view, so it can be assigned to."""
        return self.packed[..., 0]

    @property
    def gradient(self) -> Floats:
        """`[..., parameter]`, also a view."""
        return self.packed[..., 1:]

    @property
    def parameters(self) -> int:
        return self.packed.shape[-1] - 1

    def __len__(self) -> int:
        return len(self.packed)

    def __getitem__(self, index: Any) -> "Dual":
        return Dual(self.packed[index])

    def __setitem__(self, index: Any, other: "Dual") -> None:
        self.packed[index] = other.packed

    def linear(self, function: Callable[[Floats], Floats]) -> "Dual":
        """Applies a linear function that acts on the leading axes, such as a sum or a difference along the first."""
        return Dual(function(self.packed))

    def chain(self, value: Constant, slope: Constant) -> "Dual":
        """A function of these numbers, from its value and its derivative at them."""
        return Dual.of(value, np.asarray(slope)[..., None] * self.gradient)

    def with_value(self, value: Constant) -> "Dual":
        """The same derivatives beside another value."""
        return Dual.of(value, self.gradient)

    def __neg__(self) -> "Dual":
        return Dual(-self.packed)

    def __add__(self, other: "Dual | Constant") -> "Dual":
        return Dual(self.packed + other.packed) if isinstance(other, Dual) else self.with_value(self.value + other)

    __radd__ = __add__

    def __sub__(self, other: "Dual | Constant") -> "Dual":
        return Dual(self.packed - other.packed) if isinstance(other, Dual) else self + -other

    def __mul__(self, other: "Dual | Constant") -> "Dual":
        if not isinstance(other, Dual):
            return Dual(self.packed * np.asarray(other)[..., None])
        product = self * other.value
        product.gradient[...] += self.value[..., None] * other.gradient
        return product

    __rmul__ = __mul__

    def __truediv__(self, other: "Dual | Constant") -> "Dual":
        return self * (other**-1 if isinstance(other, Dual) else 1 / other)

    def __pow__(self, power: Constant) -> "Dual":
        return self.chain(self.value**power, power * self.value ** (power - 1))

    def __rmatmul__(self, matrix: Floats) -> "Dual":
        return Dual(matrix @ self.packed)

    def log(self) -> "Dual":
        return self.chain(np.log(self.value), 1 / self.value)

    def normal_probability(self) -> "Dual":
        return self.chain(ndtr(self.value), np.exp(-0.5 * self.value**2) / np.sqrt(2 * np.pi))
