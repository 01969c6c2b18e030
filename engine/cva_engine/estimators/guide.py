"""How a bundle's normals are drawn: turned towards the directions that matter, and shifted towards the money.

Any turn and any shift leave the estimator unbiased, so derivatives do not pass through their choice.
"""

from collections.abc import Sequence
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from cva_engine.exposure import valuation
from cva_engine.exposure.collateral import Terms
from cva_engine.exposure.exercise import Contracts
from cva_engine.exposure.kinks import Smoothing
from cva_engine.exposure.shape import Shape
from cva_engine.simulation.sobol import normal_quantile, sobol_points, uniforms

_UNSHIFTED = 0.25
"""The share of paths that importance sampling leaves in place. It bounds every weight by 4, whatever the payoff."""
_LARGEST_SHIFT = 7.0
_NEAR = 4.5
"""Standard deviations within which a kink adds to gamma."""


class Control(NamedTuple):
    """How one leg is run."""

    sign: float
    """1 for our exposure, -1 for theirs."""
    terms: Terms
    """As the exposed party sees them."""
    passes: int
    """A bundle has this many times `lanes` paths."""
    smoothing: Smoothing
    tilt: float
    """How far importance sampling moves paths past the money, in standard deviations. 0 turns it off."""
    seek_kink: bool
    """Centre the paths on the money from either side, which is where a gamma's spike lies."""
    survives: float
    """1 if the loss needs the name with a stochastic intensity to survive, 0 if to default."""
    basis: Array


class Points(NamedTuple):
    """Which scrambled Sobol points each bundle takes."""

    first: Array
    scramble: Array
    """`[2, normal]`"""


class Guide(NamedTuple):
    turn: tuple[Array, Array]
    """`[normal + 1, rank]` and `[rank, normal + 1]`: their product plus the identity is a rotation."""
    shift: Array
    scale: Array
    """The standard deviation against which kinks are smoothed."""


def _dot(one: Array, other: Array) -> Array:
    return jnp.sum(one * other, axis=0, keepdims=True)


def _rotation(directions: Sequence[Array]) -> tuple[Array, Array]:
    """Householder's mirrors, one per direction, such that the first axes span the first directions."""
    index = np.arange(len(directions[0]))[:, None]
    left: list[Array] = []
    right: list[Array] = []
    for axis, direction in enumerate(directions):
        turned = direction + sum(v * _dot(u, direction) for u, v in zip(left, right, strict=True))
        beyond = jnp.where(index >= axis, turned, 0.0)
        mirror = beyond - jnp.sqrt(_dot(beyond, beyond)) * (index == axis)
        length = jnp.sqrt(_dot(mirror, mirror))
        mirror = lax.optimization_barrier(jnp.where(length > 1e-100, mirror / jnp.maximum(length, 1e-100), 0.0))
        left.append(-2 * (mirror + sum(u * _dot(v, mirror) for u, v in zip(left, right, strict=True))))
        right.append(mirror)
    both = jnp.pad(jnp.array([left, right]), ((0, 0), (0, 0), (0, 1), (0, 0)))
    return both[0].swapaxes(0, 1), both[1]


def _exercise_direction(contracts: Contracts, options: valuation.Options) -> Array:
    """The mean direction of the past exercise decisions that could have gone either way, weighted by size."""
    deviation = jnp.sqrt(jnp.maximum(options.variance_spent, 1e-100))
    size = jnp.zeros_like(deviation).at[contracts.owner].add(jnp.abs(options.amounts))
    weight = size * jnp.exp(-0.5 * (options.distances[:, -1] / deviation) ** 2) * (options.variance_spent > 0)
    weight *= jnp.where(contracts.side < 0, -1, 1)[:, None] / deviation
    return (weight[:, None] * options.distances[:, :-1]).sum(axis=0)


def guide(shape: Shape, contracts: Contracts, control: Control, scene: valuation.Scene, factor: Array) -> Guide:
    """Gives the first normals, where Sobol points are best, nearly all the variance. τ is the last axis."""
    level, slope = (control.sign * x for x in valuation.linearised(scene.views[0], contracts.owner))
    spread = jnp.linalg.norm(slope, axis=0)
    reach = jnp.maximum(spread, 1e-100)
    distance = jnp.where(spread > 0, -level / reach, -jnp.inf)
    scale = spread / jnp.clip(distance / 1.5, 1.0, 4.0)  # far out of the money, the density falls faster
    shift = jnp.clip(distance + control.tilt / jnp.maximum(distance, 1.0), 0.0, _LARGEST_SHIFT)
    shift = jnp.where(control.seek_kink & (jnp.abs(distance) < _NEAR), distance, shift) * (control.tilt > 0)

    directions = [slope]
    if shape.lagged:
        terms = control.terms
        directions.append(control.sign * valuation.linearised(scene.views[1], contracts.owner)[1])
        shift *= jnp.minimum(terms.their_threshold / reach, 1.0)
        gap = jnp.abs(jnp.array([terms.their_threshold, -terms.our_threshold]) - terms.independent_amount).min()
        scale = jnp.minimum(scale, jnp.hypot(jnp.linalg.norm(slope - directions[1], axis=0), gap))
    if shape.jumps and (options := scene.views[0].options):
        directions.append(_exercise_direction(contracts, options))
    if scene.intensity_rows is not None:
        spent, current = jnp.split(scene.hazards, 2)
        pull = jnp.sign(current) * (1 - control.survives) - spent
        directions.append((pull[:, None] * scene.intensity_rows[:, :-1]).sum(axis=0))
    return Guide(_rotation(directions if len(directions) > 1 else [slope, factor]), shift, scale)


def draw(control: Control, lanes: int, index: Array, points: Points, by: Guide) -> tuple[Array, Array]:
    """`[time, normal + 1, lane]` for one pass over the bundles, and the paths' importance weights. τ is first."""
    lane = sobol_points(control.basis, jnp.arange(lanes)).T
    start = sobol_points(control.basis, points.first + index * lanes)
    u = uniforms(lane[None] ^ start[..., None], points.scramble[:, 0, :, None], points.scramble[:, 1, :, None])
    leading = (np.arange(u.shape[1]) == 0)[None, :, None]
    mixed = jnp.where(u > _UNSHIFTED, (u - _UNSHIFTED) * (1 / (1 - _UNSHIFTED)), u * (1 / _UNSHIFTED))
    # Fused with the broadcasts above, the quantile would not be vectorised.
    normals = normal_quantile(lax.optimization_barrier(jnp.where(leading & (control.tilt > 0), mixed, u)))
    shift = by.shift[:, None]
    first = lax.optimization_barrier(normals[:, 0] + jnp.where(u[:, 0] > _UNSHIFTED, shift, 0.0))
    weights = 1 / (_UNSHIFTED + (1 - _UNSHIFTED) * jnp.exp(shift * (first - shift / 2)))
    normals = jnp.concatenate([first[:, None], normals[:, 1:], jnp.ones_like(first[:, None])], axis=1)
    normals = lax.optimization_barrier(normals)
    along = by.turn[1] @ normals
    return normals + sum(by.turn[0][..., i, None] * along[:, None, i] for i in range(along.shape[1])), weights
