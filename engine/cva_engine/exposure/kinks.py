"""Smoothing of the payoff's kinks and jumps, for the derivatives that would otherwise miss them.

Prices never pass through a smoothing. Each smoothing is Gaussian at three widths, extrapolated to width zero, which
leaves a bias of fourth order in the width where the density is smooth and of third order where it has a kink.
"""

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

EXTRAPOLATION = ((1.0, 3.0), (2.0, -3.0), (3.0, 1.0))
"""Multiples of the width, and their weights."""

JUMP_WIDTH = 2.5
"""How much wider a jump is smoothed than a kink: its derivatives are one order more singular."""


def relative_width(paths: int) -> float:
    """The narrowest width, in standard deviations. It shrinks with the paths, so the bias falls with the interval."""
    return float(0.04 * (max(paths, 2**14) / 2**17) ** -0.2)


@jax.custom_jvp
def _step(x: Array, width: Array) -> Array:
    return jnp.where(x > 0, 1.0, 0.0)


@_step.defjvp
def _step_derivative(primals: tuple[Array, Array], tangents: tuple[Array, Array]) -> tuple[Array, Array]:
    x, width = primals
    inverse = jnp.where(width > 0, 1 / jnp.maximum(width, 1e-100), 0.0)
    spike = sum(weight / k * jnp.exp(-0.5 * (x * inverse / k) ** 2) for k, weight in EXTRAPOLATION)
    return _step(x, width), spike * inverse / np.sqrt(2 * np.pi) * tangents[0]


@jax.custom_jvp
def positive_part(x: Array, width: Array) -> Array:
    """`max(x, 0)` with its exact first derivative. The second is a spike of the given width in place of Dirac's."""
    return jnp.maximum(x, 0.0)


@positive_part.defjvp
def _positive_part_derivative(primals: tuple[Array, Array], tangents: tuple[Array, Array]) -> tuple[Array, Array]:
    return positive_part(*primals), _step(*primals) * tangents[0]
