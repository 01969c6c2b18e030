"""How a bundle's normals are drawn: turned towards the directions that matter, and shifted towards the money.

Sobol points are best in their first coordinates, so a rotation gives those the slopes of the netting set's value. Any
turn and any shift leave the estimator unbiased, so derivatives do not pass through their choice. Arrays lead with the
default time.
"""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from scipy.special import ndtr

from cva_engine.core.arrays import Floats
from cva_engine.simulation.sobol import normal_quantile, sobol_points, uniforms

_TILT = 0.7
"""Measured: at the money, this shift gives the price and the Greeks about their least variance."""
_UNSHIFTED = 0.25
"""The share of paths that importance sampling leaves in place. It bounds every weight by 4, whatever the payoff."""
_LARGEST_SHIFT = 7.0
_NEAR = 4.5
"""Standard deviations within which a kink adds to gamma."""


class Points(NamedTuple):
    """Which scrambled Sobol points each bundle takes."""

    first: Array
    scramble: Array
    """`[time, 2, normal]`"""
    basis: Array


class Steering(NamedTuple):
    turn: tuple[Floats, Floats]
    """Two of `[time, rank, normal]`: the first, transposed, times the second, plus the identity, is a rotation."""
    shift: Floats
    """Of the first normal."""
    shifts: bool
    scale: Floats
    """The standard deviation against which kinks are smoothed."""


def _rotation(directions: Floats) -> tuple[Floats, Floats]:
    """Householder's mirrors, one per direction, such that the first axes span the first directions."""
    left, right = np.zeros((2, *directions.shape))
    for axis in range(min(directions.shape[1:])):
        direction = directions[:, axis]
        mirror = direction + np.vecmat(np.matvec(left[:, :axis], direction), right[:, :axis])
        mirror[:, :axis] = 0.0
        # A direction that adds nothing to those before it gives way to the axis, and not to its rounding errors.
        mirror[:, axis] -= 1e-6 * np.sqrt(np.vecdot(direction, direction))
        mirror[:, axis] -= np.sqrt(np.vecdot(mirror, mirror))
        length = np.sqrt(np.vecdot(mirror, mirror))
        mirror *= np.where(length > 1e-100, 1 / np.maximum(length, 1e-100), 0.0)[:, None]
        left[:, axis] = -2 * (mirror + np.vecmat(np.matvec(right[:, :axis], mirror), left[:, :axis]))
        right[:, axis] = mirror
    return left, right


def unsteered(times: int, normals: int) -> Steering:
    """For pseudo-random normals, which no turn improves."""
    none = np.zeros((times, 1, normals))
    return Steering((none, none), np.zeros(times), False, np.zeros(times))


def steer(levels: Floats, slopes: Floats, margin: Floats | None, shifts: bool, at_kink: bool) -> Steering:
    """`levels` are the value now and, under a margin period, at the last call. Their slopes come first in `slopes`.

    `margin` is as `Csa.amounts` gives it. `at_kink` centres the paths on the money from either side, for a gamma.
    """
    spread = np.sqrt(np.vecdot(slopes[:, 0], slopes[:, 0]))
    reach = np.maximum(spread, 1e-100)
    distance = np.where(spread > 0, -levels[0] / reach, -np.inf)
    scale = spread / np.clip(distance / 1.5, 1.0, 4.0)  # far out of the money, the density falls faster
    shift = np.clip(distance + _TILT / np.maximum(distance, 1.0), 0.0, _LARGEST_SHIFT)
    shift = np.where(at_kink & (np.abs(distance) < _NEAR), distance, shift) * shifts
    if margin is not None and len(levels) > 1:
        (other, own, held), move = margin, slopes[:, 0] - slopes[:, 1]
        shift *= np.minimum(other / reach, 1.0)
        scale = np.minimum(scale, np.hypot(np.sqrt(np.vecdot(move, move)), min(abs(other - held), abs(own + held))))
        # Where collateral is nearly sure to follow the value, what matters is the move since the last call.
        called = ndtr((levels[1] - other) / reach) + ndtr((-levels[1] - own) / reach)
        slopes[:, 0] -= called[:, None] ** 16 * slopes[:, 1]
    return Steering(_rotation(slopes), shift, shifts, scale)


def draw(by: Steering, points: Points, lanes: int, index: Array) -> tuple[Array, Array]:
    """`[time, normal, path]` for one pass over the bundles, and the paths' importance weights."""
    lane = sobol_points(points.basis, jnp.arange(lanes)).T
    start = sobol_points(points.basis, points.first + index * lanes)
    u = uniforms(lane[None] ^ start[..., None], points.scramble[:, 0, :, None], points.scramble[:, 1, :, None])
    leading = (np.arange(u.shape[1]) == 0)[None, :, None]
    mixed = jnp.where(u > _UNSHIFTED, (u - _UNSHIFTED) * (1 / (1 - _UNSHIFTED)), u * (1 / _UNSHIFTED))
    # Fused with the broadcasts above, the quantile would not be vectorised.
    normals = normal_quantile(lax.optimization_barrier(jnp.where(leading & by.shifts, mixed, u)))
    normals, shift = lax.optimization_barrier(normals), by.shift[:, None]
    first = lax.optimization_barrier(normals[:, 0] + jnp.where(u[:, 0] > _UNSHIFTED, shift, 0.0))
    weights = 1 / (_UNSHIFTED + (1 - _UNSHIFTED) * jnp.exp(shift * (first - shift / 2)))
    normals = lax.optimization_barrier(normals.at[:, 0].set(first))
    along = jnp.matmul(by.turn[1], normals)
    return normals + sum(by.turn[0][:, i, :, None] * along[:, None, i] for i in range(along.shape[1])), weights
