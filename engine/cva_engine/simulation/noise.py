"""The kernel that draws one pass's randomness: from Sobol points to the market's correlated noise.

A point's dimensions go first to the coordinates along the leading axes, then to the normals that belong to no step,
and then to each step in turn, the latest first. So a path's noise does not depend on how many spare steps it has.
"""

from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from cva_engine.models.rates_fx.paths import Noise, at_step, with_step
from cva_engine.simulation.compilation import compiled
from cva_engine.simulation.importance_sampling import Proposal, first_coordinate
from cva_engine.simulation.sobol import Points, normal_quantile, words
from cva_engine.simulation.wrong_way import Coupled


class Correlating(NamedTuple):
    """Cholesky factors."""

    increments: Any
    """`[driver, driver]`"""
    bridges: Any
    """`[time, step, row, column]`"""


class LeadingAxes(NamedTuple):
    by_step: Any
    """`[time, axis, step, normal]`: each step's increments, and then its bridge terms."""
    transposed: Any
    """`[time, step × normal, axis]`: the same again, since a product is three times as fast from it."""
    rest: Any
    """`[time, axis, normal]`: the spare normals, then any of wrong-way risk, and last the minimum transfer's."""
    level: Any
    """`[time, axis]`: the slope of our linearised value at the last margin call, or at the default without one."""


@compiled()
def laid_out(by_step: Array, rest: Array, level: Array) -> LeadingAxes:
    return LeadingAxes(by_step, by_step.reshape(*by_step.shape[:2], -1).mT, rest, level)


class Draw(NamedTuple):
    """One pass's randomness. It depends on the market only through choices that bias nothing."""

    noise: Noise | None
    weights: Array
    """`[time, path]`: the likelihood ratios of the importance sampling."""
    scale: Any
    """`[time]`: the standard deviation against which kinks are smoothed."""
    gap_normal: Array | None
    dependence: Any
    """The state that the loss weight reads."""
    coordinates: Array | None
    """`[time, axis, path]`: along the leading axes, without the minimum transfer's normal."""
    level: Array
    """`[time, path]`: the linearised value of `LeadingAxes.level`, about its mean."""

    def for_close_out(self) -> "Draw":
        """Without the arrays whose shapes the close-out's kernels need not depend on."""
        return self._replace(noise=None, coordinates=None)


def _correlated(factor: Array, normals: Array) -> Array:
    """From `[time or 1, row, column]` and `[time, column, path]`. Such small products are fastest written out."""
    return sum(
        (factor[..., j, None] * normals[:, None, j] for j in range(1, normals.shape[1])),
        factor[..., 0, None] * normals[:, None, 0],
    )


@compiled(0, matrices=True)
def draw(
    has_gap: bool,
    factors: Correlating,
    coupling: Coupled,
    proposal: Proposal,
    axes: LeadingAxes,
    first_step: Array,
    points: Points,
    lanes: Array,
) -> Draw:
    """`lanes [time, path]` are as `sobol.words` takes them."""
    (times, rank, steps, per_step), drivers, paths = axes.by_step.shape, len(factors.increments), lanes.shape[1]
    dimensions, before_steps = words(points, lanes), rank + axes.rest.shape[2]
    leading = dimensions(0, before_steps)
    first, weights = first_coordinate(proposal, leading[:, 0])
    coordinates, rest = jnp.split(normal_quantile(leading).at[:, 0].set(first), [rank], axis=1)

    def add_step(step: Array, normals: Array) -> Array:
        own = dimensions(before_steps + (steps - 1 - step) * per_step, per_step)
        return with_step(normals, step, normal_quantile(own), 1)

    free = lax.fori_loop(first_step, steps, add_step, jnp.zeros((times, steps, per_step, paths)))
    on_steps = axes.by_step.reshape(times, rank, -1)
    shortfall = coordinates - on_steps @ free.reshape(times, -1, paths) - axes.rest @ rest
    along_axes = (axes.transposed @ shortfall).reshape(free.shape)

    def correlate(step: Array, noise: Noise) -> Noise:
        normals = at_step(free, step, 1) + at_step(along_axes, step, 1)
        increments, bridges, on_bridges = lax.optimization_barrier(
            (*jnp.split(normals, [drivers], axis=1), at_step(factors.bridges, step, 1))
        )
        own = Noise(_correlated(factors.increments[None], increments), _correlated(on_bridges, bridges))
        return with_step(noise, step, lax.optimization_barrier(own), 1)

    blank = Noise(*(jnp.zeros((times, steps, count, paths)) for count in (drivers, per_step - drivers)))
    noise = lax.fori_loop(first_step, steps, correlate, blank)
    rest = (rest + axes.rest.mT @ shortfall)[:, rank:]
    noise, dependence = coupling.couple(noise, rest[:, : rest.shape[1] - has_gap], factors.increments, factors.bridges)
    if has_gap:
        coordinates -= axes.rest[..., -1:] * rest[:, -1:]
    level = (axes.level[..., None] * coordinates).sum(axis=1)
    return Draw(noise, weights, proposal.scale, rest[:, -1] if has_gap else None, dependence, coordinates, level)
