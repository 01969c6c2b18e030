"""Smoothing of the payoff's kinks and jumps, for the derivatives that would otherwise miss them.

Prices never pass through a smoothing. Each smoothing is Gaussian at three widths, with weights that extrapolate to
width zero. Widths are in standard deviations of what is smoothed.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from cva_engine.core.arrays import Floats
from cva_engine.exposure.exercise import probability

_FOR_SMOOTH = np.array([0.15 * np.sqrt([1.0, 1.5, 2.0]), [6.0, -8.0, 3.0]])
"""Cancels the second and fourth powers of the width: all that is there when the value has a smooth density."""
_FOR_ROUGH = np.array([0.08 * np.array([1.0, 2.0, 3.0]), [3.0, -3.0, 1.0]])
"""Cancels the first and second powers, for a density that options or a margin period give a kink of its own."""
_JUMP_WIDTHS = (1.0, 2.0, 2.5)
"""By the order of the derivative. Wider is quieter, but at 3 a swaption's gamma is biased by a standard error."""


class Smoothing(NamedTuple):
    """Each is `[2, 3]`: the widths, and their weights."""

    kink: Floats
    jump: Floats


def smoothing(paths: int, rough: bool, jump_order: int) -> Smoothing:
    """The widths shrink with the paths, so that the bias falls at least as fast as the interval.

    `jump_order` is how often a jump is differentiated, and 0 if there is none.
    """
    shrink = np.array([[(max(paths, 2**15) / 2**17) ** -0.2], [1.0]])
    widen = np.array([[_JUMP_WIDTHS[jump_order]], [1.0]])
    return Smoothing(shrink * (_FOR_ROUGH if rough else _FOR_SMOOTH), shrink * widen * _FOR_ROUGH)


class Spike(NamedTuple):
    """Stands in for Dirac's delta. With a scale of zero it is nothing: what does not vary never crosses a kink."""

    form: Array
    scale: Array


@jax.custom_jvp
def _step(x: Array, spike: Spike) -> Array:
    return jnp.where(x > 0, 1.0, 0.0)


@_step.defjvp
def _step_derivative(primals: tuple[Array, Spike], tangents: tuple[Array, Spike]) -> tuple[Array, Array]:
    """The step is smoothed with its spike, or paths that rest on the kink (an option let lapse) would bias gamma."""
    x, spike = primals
    widths, weights = spike.form
    inverses = jnp.where(spike.scale > 0, 1 / jnp.maximum(widths * spike.scale, 1e-100), 0.0)
    height = sum(w * inverse * jnp.exp(-0.5 * (x * inverse) ** 2) for w, inverse in zip(weights, inverses, strict=True))
    level = sum(w * probability(x * inverse, 1.0) for w, inverse in zip(weights, inverses, strict=True))
    return jnp.where(spike.scale > 0, level, _step(x, spike)), height / np.sqrt(2 * np.pi) * tangents[0]


@jax.custom_jvp
def positive_part(x: Array, spike: Spike) -> Array:
    """`max(x, 0)` with its exact first derivative. The second is the spike."""
    return jnp.maximum(x, 0.0)


@positive_part.defjvp
def _positive_part_derivative(primals: tuple[Array, Spike], tangents: tuple[Array, Spike]) -> tuple[Array, Array]:
    return positive_part(*primals), _step(*primals) * tangents[0]
