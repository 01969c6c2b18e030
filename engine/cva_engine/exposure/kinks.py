"""Smoothing of the payoff's kinks and jumps, for the derivatives that would otherwise miss them.

Prices never pass through a smoothing. A first derivative needs the jumps at past exercise dates blurred, and a second
needs the kinks too. Widths are in standard deviations of what is smoothed, and shrink as paths are added.
"""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from cva_engine.core.arrays import Floats
from cva_engine.exposure.holdings import Blur
from cva_engine.models.rates_fx.gaussian import expected_positive_part
from cva_engine.models.rates_fx.paths import per_path

_FOR_SMOOTH = np.array([0.15 * np.sqrt([1.0, 1.5, 2.0]), [6.0, -8.0, 3.0]])
"""Cancels the second and fourth powers of the width: all that is there when the value has a smooth density."""
_FOR_ROUGH = np.array([0.08 * np.array([1.0, 2.0, 3.0]), [3.0, -3.0, 1.0]])
"""Cancels the first and second powers, for a density that options or a margin period give a kink of its own."""
_BLURS = (Blur(0.0, 0.0), Blur(0.09, 0.0), Blur(0.16, 0.1))
"""By the order of the derivative."""
_HALF_RANGE = np.sqrt(7.0)
"""Of the quintic step whose slope has a standard deviation of 1."""


class Smoothing(NamedTuple):
    blur: Blur
    kink: Floats | None
    """For the exposure's own kinks, `[2, 3]`: the widths of three Gaussians, and weights that extrapolate to none."""


def smoothing(paths: int, order: int, rough: bool) -> Smoothing:
    """For derivatives of this order."""
    shrink = (max(paths, 2**15) / 2**17) ** -0.2
    kink = (_FOR_ROUGH if rough else _FOR_SMOOTH) * [[shrink], [1.0]] if order > 1 else None
    return Smoothing(Blur(*(shrink * width for width in _BLURS[order])), kink)


def step(x: Array, width: Array) -> Array:
    """`x > 0`, from `[item, path]` and `[blur, item]`, with two continuous derivatives unless the width is zero."""
    u = jnp.clip(x[None] * per_path(1 / (_HALF_RANGE * width + 1e-100)), -1.0, 1.0)
    return 0.5 + u * (15 / 16 - u * u * (10 / 16 - 3 / 16 * u * u))


def positive_part(x: Array, kink: Array | Floats | None, scale: Array) -> Array:
    """`max(x, 0)`, from `[time, path]` and the standard deviation `[time]`. What does not vary is not smoothed."""
    if kink is None:
        return jnp.where(x > 0, x, 0.0)
    terms = (kink[1, i] * expected_positive_part(x, (kink[0, i] * scale + 1e-30)[:, None]) for i in range(3))
    return sum(terms, jnp.zeros_like(x))
