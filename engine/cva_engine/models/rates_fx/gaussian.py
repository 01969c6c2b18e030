"""Closed forms of one Hull-White factor `dx = −a x dt + σ dW`, and of the normal law.

    B(u) = (1 − exp(−a u)) / a

is how far the log price of a bond with `u` years to run falls per unit of the factor. Its integrals cancel near
`a u = 0`, where series take over. They accept NumPy and JAX arrays of any shape, and any real `a`.
"""

from math import factorial, pi, sqrt
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

_FLAT = 1e-100
_SERIES_BELOW = 0.1
_MEAN_DECAY = [(-1) ** k / factorial(k + 1) for k in range(10)]
_MEAN_LOADING = [(-1) ** k / factorial(k + 2) for k in range(10)]
_MEAN_SQUARE = [(-1) ** k * (2 ** (k + 2) - 2) / factorial(k + 3) for k in range(11)]

# Hart, "Computer Approximations" (1968), function 5666, for Mills' ratio. Lowest power first.
_MILLS = (
    (220.206867912376, 221.213596169931, 112.079291497871, 33.912866078383, 6.37396220353165, 0.700383064443688,
     3.52624965998911e-2),
    (440.413735824752, 793.826512519948, 637.333633378831, 296.564248779674, 86.7807322029461, 16.064177579207,
     1.75566716318264, 8.83883476483184e-2),
)  # fmt: skip


def polynomial(coefficients: Any, x: Any) -> Any:
    """Lowest power first."""
    total = coefficients[-1]
    for coefficient in coefficients[-2::-1]:
        total = total * x + coefficient
    return total


def _near_zero(x: Any, series: list[float], closed: Any) -> Any:
    xp = jnp if isinstance(x, Array) else np
    small = abs(x) < _SERIES_BELOW
    safe = xp.where(small, 1.0, x)
    return xp.where(small, polynomial(series, x), closed(safe, xp.exp(-safe)))


def mean_decay(x: Any) -> Any:
    """`B(u) / u`, at `x = a u`."""
    return _near_zero(x, _MEAN_DECAY, lambda x, decay: (1 - decay) / x)


def mean_loading(x: Any) -> Any:
    """`∫ B / u²`, from 0 to `u`."""
    return _near_zero(x, _MEAN_LOADING, lambda x, decay: (x - 1 + decay) / x**2)


def mean_square_loading(x: Any) -> Any:
    """`∫ B² / u³`, from 0 to `u`."""
    return _near_zero(x, _MEAN_SQUARE, lambda x, decay: (x - 1.5 + 2 * decay - decay**2 / 2) / x**3)


def bond_loading(mean_reversion: Any, years: Any) -> Any:
    """`B`"""
    if isinstance(mean_reversion, Array) or isinstance(years, Array):
        speed = jnp.where(jnp.abs(mean_reversion) < _FLAT, _FLAT, mean_reversion)
        return -jnp.expm1(-speed * years) / speed
    speeds = np.where(np.abs(mean_reversion) < _FLAT, _FLAT, mean_reversion)
    return -np.expm1(-speeds * years) / speeds


def normal_density(x: Any) -> Any:
    return (jnp if isinstance(x, Array) else np).exp(-0.5 * x * x) * (1 / sqrt(2 * pi))


@jax.custom_jvp
def normal_probability(x: Array) -> Array:
    """To 1e-15, and five times as fast as XLA's `erf`, which is not vectorised."""
    x = jax.lax.optimization_barrier(x)  # fused with what comes before or after, it is not vectorised
    size = jnp.minimum(jnp.abs(x), 37.0)
    tail = jnp.exp(-0.5 * size * size) * polynomial(_MILLS[0], size) / polynomial(_MILLS[1], size)
    return jax.lax.optimization_barrier(jnp.where(x > 0, 1 - tail, tail))


normal_probability.defjvps(lambda tangent, _, x: tangent * normal_density(x))


def expected_positive_part(mean: Array, deviation: Array) -> Array:
    """Bachelier's formula."""
    distance = mean / deviation
    return mean * normal_probability(distance) + deviation * normal_density(distance)


def exchange_value(received: Array, paid: Array, log_ratio: Array, variance: Array) -> Array:
    """Margrabe's formula, for two values of opposite sign: `log_ratio` is the log of the positive over the negative.

    The probabilities stay out of derivatives in the two values, where their terms cancel.
    """
    deviation = jnp.sqrt(jnp.maximum(variance, 1e-30))
    distance = jax.lax.stop_gradient(log_ratio) / deviation
    return received * normal_probability(distance + deviation / 2) + paid * normal_probability(distance - deviation / 2)
