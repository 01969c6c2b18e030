"""Control variates for pathwise Greeks, from Gaussian integration by parts (Stein's lemma).

Let `F(z)` be the exposure as a function of a path's independent normals, and `g` its gradient in them, which the
adjoint sweep gives at little cost. For any fixed vectors `a` and `b`,

    E[a·g − F a·z] = 0    and    E[(a·z)(b·g) − (a·g)(b·z)] = 0.

Both hold exactly, for any continuous `F`. So whatever their coefficients, they add no bias.

**The first serves deltas.** A bump of a curve moves the value much as a shift of `z` along the value's own slope does.
A pathwise delta is noisy because it is the whole set's delta on the paths between the thresholds, and nothing on the
others. The control trades most of that for a likelihood ratio, `F a·z`, which has no jump. `estimators.level_control`
chooses how much.

**The second serves vegas.** The pathwise vega of one piece of a volatility is about `(a·g)(b·z)`, where `a` is the
value's slope and `b` the part of it within that piece. Nearly all the variance of `b·z` has nothing to do with the
exposure. The control exchanges `g` and `z`, which leaves `(a·z)(b·g)`, and `b·g` is steady since `g` points much the
same way on every path. This is done for each of the leading axes, which span the final state. It is the choice among
pathwise gradients of Jankowiak and Obermeyer, "Pathwise Derivatives Beyond the Reparameterization Trick", 2018.
"""

from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from cva_engine.models.rates_fx.paths import Dynamics, Noise
from cva_engine.simulation.compilation import compiled
from cva_engine.simulation.noise import Correlating, LeadingAxes

_OTHER_AXES = 0.15
"""The variance of `g` along each later axis, over that along the first. The best share to exchange between two axes is
the difference of their variances over the sum. The vegas' errors on the profiles are flat around this value."""
_BEYOND_AXES = 0.003
"""The same for what the axes leave out. A driver with a share of the risk below this keeps its plain vega."""
_LEAST_VOLATILITY = 1e-6
"""Below this a vega keeps no control variate, which would be divided by it."""


class Exchange(NamedTuple):
    """What the control variates need of the leading axes. Arrays are `[time, axis, step, driver]`."""

    noise: Noise
    """What one unit along each axis adds to the noise."""
    exchanged: Array
    """The weights on the increments that give each coordinate back, times the share of it that is exchanged."""
    within_axes: Array
    """The same weights, for the exchange between two axes, which has another share."""
    level: Any
    """`[time, axis]`: `a`."""


@compiled(matrices=True)
def exchange(axes: LeadingAxes, factors: Correlating, inverse: Array) -> Exchange:
    """`inverse` is that of the increments' Cholesky factor."""
    increments, bridges = jnp.split(axes.by_step, [len(inverse)], axis=3)
    on_bridges = factors.bridges[:, None]
    on_bridge_terms: Any = sum(
        on_bridges[..., column] * bridges[..., column, None] for column in range(bridges.shape[3])
    )
    dual = increments @ inverse[None, None]
    squares = (dual**2).sum(axis=2, keepdims=True)
    share_of_risk = squares[:, :1]
    exchangeable = share_of_risk / (share_of_risk + _BEYOND_AXES * squares.sum(axis=3, keepdims=True) + 1e-100)
    is_first = (jnp.arange(dual.shape[1]) == 0)[None, :, None, None]
    shares, from_first = jnp.where(is_first, 1.0, exchangeable), is_first * (1 - _OTHER_AXES) / (1 + _OTHER_AXES)
    noise = Noise(increments @ factors.increments.T[None, None], on_bridge_terms)
    return Exchange(noise, dual * shares, dual * (from_first - shares), axes.level)


def _flat(x: Any) -> Array:
    """With one axis for the steps and drivers of `[time, step, driver, path]`."""
    return x.reshape(len(x), -1, x.shape[3])


@compiled(matrices=True)
def controlled(
    by: Exchange, of: Dynamics, noise: Noise, coordinates: Array, of_volatility: Array, of_noise: Noise
) -> tuple[Array, Array]:
    """The volatilities' adjoint with its control variate, and the sum of `a·g` over each time's paths."""
    correlation, shape = jnp.asarray(of.drivers.correlation), by.exchanged.shape
    axes = Noise(*(x.reshape(*shape[:2], -1) for x in by.noise))
    slopes = axes.increments @ _flat(of_noise.increments) + axes.bridges @ _flat(of_noise.bridges)
    correlated = sum(correlation[None, None, :, j, None] * of_noise.increments[:, :, None, j] for j in range(shape[3]))
    # The barriers keep XLA from transposing the large arrays in place of the small ones.
    by_path = lax.optimization_barrier((coordinates.mT, slopes.mT))
    exchanged = lax.optimization_barrier(_flat(correlated) @ by_path[0] - _flat(noise.increments) @ by_path[1]).mT
    between = coordinates @ slopes.mT
    within = (between - between.mT) @ axes.increments
    by_axis = by.exchanged * exchanged.reshape(shape) + by.within_axes * within.reshape(shape)
    of_logs = by_axis.sum(axis=1).transpose(1, 2, 0)
    of_volatility += jnp.where(of.volatility > _LEAST_VOLATILITY, of_logs / of.volatility, 0.0)
    return of_volatility, (by.level[..., None] * slopes).sum(axis=(1, 2))
