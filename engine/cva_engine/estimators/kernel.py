"""The compiled part: the mean discounted exposure at each of a tile of default times, and its derivatives.

Paths come in bundles that share a default time. Whatever depends on the time alone (loadings, amounts, the credit
weight, the chain rule to pillars) is then paid for once per bundle, and a path costs one small matrix product.
"""

from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from cva_engine.estimators.normals import normal_quantile, sobol_points, uniforms
from cva_engine.exposure import collateral, exercise, valuation
from cva_engine.exposure.kinks import EXTRAPOLATION, JUMP_WIDTH, positive_part
from cva_engine.exposure.shape import Frame, Setup, Shape
from cva_engine.exposure.valuation import Scene

_UNSHIFTED = 0.25
"""The share of paths that importance sampling leaves in place. It bounds every weight by 4, whatever the payoff."""
_LARGEST_SHIFT = 7.0


class Control(NamedTuple):
    """How one leg is run."""

    sign: float
    """1 for our exposure, -1 for theirs."""
    terms: collateral.Terms
    """As the exposed party sees them."""
    passes: int
    """A bundle has this many times `lanes` paths."""
    width: float
    """From `kinks.relative_width`."""
    tilt: float
    """1 for importance sampling, 0 for none."""
    survives: float
    """1 if the loss needs the name with a stochastic intensity to survive, 0 if to default."""
    basis: Array


class Points(NamedTuple):
    """Which scrambled Sobol points each bundle takes."""

    first: Array
    scramble: Array
    """`[2, normal]`"""


class Guide(NamedTuple):
    shift: Array
    width: Array


def _reflection(direction: Array, axis: int) -> Array:
    """The unit normal of the mirror that takes the axis to the direction's part beyond the earlier axes."""
    index = np.arange(len(direction))
    direction = jnp.where(index >= axis, direction, 0.0)
    normal = direction - jnp.linalg.norm(direction) * (index == axis)
    length = jnp.linalg.norm(normal)
    return jnp.where(length > 1e-100, normal / jnp.maximum(length, 1e-100), 0.0)


def _aligned(shape: Shape, setup: Setup, control: Control, scene: Scene, factor: Array) -> tuple[Scene, Guide]:
    """Turns the normals so that the first two, where Sobol points are best, carry nearly all the variance.

    Any turn and any shift leave the estimator unbiased, so derivatives do not pass through their choice.
    """
    frozen, second = lax.stop_gradient((scene, factor))
    level, slope = (control.sign * x for x in valuation.linearised(frozen.views[0], setup.contracts.owner))
    spread = scale = jnp.linalg.norm(slope)
    reach = jnp.maximum(spread, 1e-100)
    shift = control.tilt * jnp.where(spread > 0, jnp.clip(1 - level / reach, 0.0, _LARGEST_SHIFT), 0.0)
    terms = control.terms
    if shape.lagged:
        second = control.sign * valuation.linearised(frozen.views[1], setup.contracts.owner)[1]
        shift *= jnp.minimum(terms.their_threshold / reach, 1.0)
        gaps = jnp.array([terms.their_threshold, -terms.our_threshold]) - terms.independent_amount
        scale = jnp.minimum(spread, jnp.hypot(jnp.linalg.norm(slope - second), jnp.abs(gaps).min()))

    first_mirror = _reflection(slope, 0)
    second_mirror = _reflection(second - 2 * jnp.sum(second * first_mirror) * first_mirror, 1)

    def turn(rows: Array) -> Array:
        for mirror in (first_mirror, second_mirror):
            mirror = jnp.append(mirror, 0.0)[None]
            rows = rows - 2 * jnp.sum(rows * mirror, axis=1, keepdims=True) * mirror
        return rows

    return valuation.change_basis(scene, jax.tree_util.Partial(turn)), Guide(shift, control.width * scale)


def _draw(control: Control, lanes: int, index: Array, points: Points, shift: Array) -> tuple[Array, Array]:
    """`[normal + 1, lane]` for one pass over a bundle, and the paths' importance weights."""
    lane = sobol_points(control.basis, jnp.arange(lanes)).T
    start = sobol_points(control.basis, (points.first + index * lanes)[None]).T
    u = uniforms(lane ^ start, *points.scramble[..., None])
    moved = u[0] > _UNSHIFTED
    mixed = jnp.where(moved, (u[0] - _UNSHIFTED) / (1 - _UNSHIFTED), u[0] / _UNSHIFTED)
    leading = (np.arange(len(u)) == 0)[:, None]
    normals = normal_quantile(jnp.where(leading & (control.tilt > 0), mixed[None], u))
    normals += jnp.where(leading & moved[None], shift, 0.0)
    weights = 1 / (_UNSHIFTED + (1 - _UNSHIFTED) * jnp.exp(shift * (normals[0] - shift / 2)))
    return jnp.concatenate([normals, jnp.ones((1, lanes))]), weights


def _net_values(
    shape: Shape, setup: Setup, control: Control, scene: Scene, normals: Array, width: Array, blurs: tuple
) -> list[Array]:
    """The exposed party's value on each path, net of any lagged margin, once per blur."""
    views = [
        [control.sign * v for v in valuation.values(x, setup.contracts.owner, normals, blurs)] for x in scene.views
    ]
    if scene.cash_row is None:
        return views[0]
    cash_earlier = scene.cash[1] * jnp.exp(scene.cash_row @ normals)[0]
    return [
        collateral.net_of_lagged_margin(control.terms, now, earlier, scene.cash[0], cash_earlier, width)
        for now, earlier in zip(*views, strict=True)
    ]


def _exposure(
    shape: Shape,
    smooth: bool,
    setup: Setup,
    control: Control,
    scene: Scene,
    normals: Array,
    weights: Array,
    width: Array,
) -> tuple[Array, Array]:
    """The weighted sum of exposures over one pass: first as it is differentiated, then as it is priced."""
    blurs = (0.0, *(k * JUMP_WIDTH * control.width for k, _ in EXTRAPOLATION if smooth))
    if shape.cells:
        weights *= valuation.intensity_weight(scene, normals, jnp.asarray(control.survives))
    sums = []
    for value in _net_values(shape, setup, control, scene, normals, width, blurs):
        if shape.collateral and not shape.lagged:
            exposure = collateral.exposure_under_instant_margin(control.terms, value, scene.cash[0], width)
        else:
            exposure = positive_part(value, width)
        sums.append(jnp.sum(weights * exposure))
    if not smooth:
        return sums[0], sums[0]
    return jnp.dot(jnp.array([weight for _, weight in EXTRAPOLATION]), jnp.stack(sums[1:])), sums[0]


def _scenes(shape: Shape, setup: Setup, control: Control, frames: Frame, inputs: Array) -> tuple[Scene, Guide]:
    found = (jnp.zeros(0), jnp.zeros(0))
    if shape.options:
        given = shape.split(lax.stop_gradient(inputs[0]))
        found = exercise.bracket_boundary(
            setup.contracts, given.option_values, given.option_slopes, given.option_variances
        )

    def one(frame: Frame, own: Array) -> tuple[Scene, Guide]:
        return _aligned(shape, setup, control, *valuation.scene(shape, setup, found, frame, own))

    return jax.vmap(one)(frames, inputs)


def _with_gradient(
    shape: Shape, lanes: int, smooth: bool, setup: Setup, control: Control, frames: Frame, points: Points, inputs: Array
) -> tuple[Array, Array]:
    scenes, pull_back, guides = jax.vjp(partial(_scenes, shape, setup, control, frames), inputs, has_aux=True)
    differentiate = jax.vmap(jax.grad(partial(_exposure, shape, smooth, setup, control), has_aux=True))

    def one_pass(index: Array, totals: tuple[Scene, Array]) -> tuple[Scene, Array]:
        normals, weights = jax.vmap(partial(_draw, control, lanes, index))(points, guides.shift)
        return jax.tree.map(jnp.add, totals, differentiate(scenes, normals, weights, guides.width))

    zeros = (jax.tree.map(jnp.zeros_like, scenes), jnp.zeros(len(inputs)))
    adjoints, total = lax.fori_loop(0, control.passes, one_pass, zeros)
    return total / (control.passes * lanes), pull_back(adjoints)[0] / (control.passes * lanes)


@partial(jax.jit, static_argnums=(0, 1))
def exposure(
    shape: Shape, lanes: int, setup: Setup, control: Control, frames: Frame, points: Points, inputs: Array
) -> Array:
    """`[time]`: the mean discounted exposure."""
    scenes, guides = _scenes(shape, setup, control, frames, inputs)
    evaluate = jax.vmap(partial(_exposure, shape, False, setup, control))

    def one_pass(index: Array, total: Array) -> Array:
        normals, weights = jax.vmap(partial(_draw, control, lanes, index))(points, guides.shift)
        return total + evaluate(scenes, normals, weights, guides.width)[1]

    return lax.fori_loop(0, control.passes, one_pass, jnp.zeros(len(inputs))) / (control.passes * lanes)


@partial(jax.jit, static_argnums=(0, 1))
def exposure_and_gradient(
    shape: Shape, lanes: int, setup: Setup, control: Control, frames: Frame, points: Points, inputs: Array
) -> tuple[Array, Array]:
    """The same, and `[time, input]`: its gradient in each time's own inputs, from one adjoint sweep."""
    return _with_gradient(shape, lanes, shape.jumps, setup, control, frames, points, inputs)


@partial(jax.jit, static_argnums=(0, 1))
def hessian_product(
    shape: Shape, lanes: int, setup: Setup, control: Control, frames: Frame, points: Points, inputs: Array, along: Array
) -> Array:
    """`[time, input]`: the change in that gradient along a direction, kinks and jumps included."""
    gradient = partial(_with_gradient, shape, lanes, shape.options > 0, setup, control, frames, points)
    return jax.jvp(gradient, (inputs,), (along,))[1][1]


@partial(jax.jit, static_argnums=(0, 1))
def net_values(
    shape: Shape, lanes: int, setup: Setup, control: Control, frames: Frame, points: Points, inputs: Array
) -> Array:
    """`[time, lane]`: the discounted value net of collateral on each path of one pass. `control.tilt` must be 0."""
    scenes, guides = _scenes(shape, setup, control, frames, inputs)

    def one(scene: Scene, own: Points, guide: Guide) -> Array:
        normals, _ = _draw(control, lanes, jnp.asarray(0), own, guide.shift)
        value = _net_values(shape, setup, control, scene, normals, guide.width, (0.0,))[0]
        if shape.collateral and not shape.lagged:
            cash = scene.cash[0]
            return collateral.net_of_lagged_margin(control.terms, value, value, cash, cash, guide.width)
        return value

    return jax.vmap(one)(scenes, points, guides)
