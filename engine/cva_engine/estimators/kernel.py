"""The compiled part: the mean discounted exposure at each of a tile of default times, and its derivatives.

Paths come in bundles that share a default time. Whatever depends on the time alone (loadings, amounts, the credit
weight, the chain rule to pillars) is then paid for once per bundle, and a path costs one small matrix product.
"""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from cva_engine.estimators.normals import normal_quantile, sobol_points, uniforms
from cva_engine.exposure import collateral, valuation
from cva_engine.exposure.kinks import Smoothing, Spike, positive_part
from cva_engine.exposure.shape import Frame, Setup, Shape
from cva_engine.exposure.valuation import Scene

_UNSHIFTED = 0.25
"""The share of paths that importance sampling leaves in place. It bounds every weight by 4, whatever the payoff."""
_LARGEST_SHIFT = 7.0
_NEAR = 4.5
"""Standard deviations within which a kink adds to gamma."""


class Control(NamedTuple):
    """How one leg is run."""

    sign: float
    """1 for our exposure, -1 for theirs."""
    terms: collateral.Terms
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
    """How one bundle's normals are drawn, and how widely its kinks are smoothed."""

    turn: tuple[Array, Array]
    """`[normal + 1, 2]` and `[2, normal + 1]`: their product plus the identity is a rotation."""
    shift: Array
    scale: Array


def compiled(function: Callable[..., Any]) -> Callable[..., Any]:
    """Compiles for the first two arguments. On a CPU, XLA is told to honour barriers and to use the widest vectors."""
    options = {"xla_disable_hlo_passes": "cse_barrier_expander", "xla_cpu_prefer_vector_width": 512}
    return jax.jit(
        function, static_argnums=(0, 1), compiler_options=options if jax.default_backend() == "cpu" else None
    )


def _mirror(direction: Array, axis: int) -> Array:
    """The unit normal of the mirror that takes the axis to the direction's part beyond the earlier axes."""
    index = np.arange(len(direction))[:, None]
    direction = jnp.where(index >= axis, direction, 0.0)
    normal = direction - jnp.linalg.norm(direction, axis=0, keepdims=True) * (index == axis)
    length = jnp.linalg.norm(normal, axis=0, keepdims=True)
    return jnp.where(length > 1e-100, normal / jnp.maximum(length, 1e-100), 0.0)


def _guide(shape: Shape, setup: Setup, control: Control, scene: Scene, second: Array) -> Guide:
    """Turns the normals so that the first two, where Sobol points are best, carry nearly all the variance.

    Any turn and any shift leave the estimator unbiased, so derivatives do not pass through their choice.
    """
    level, slope = (control.sign * x for x in valuation.linearised(scene.views[0], setup.contracts.owner))
    spread = jnp.linalg.norm(slope, axis=0)
    reach = jnp.maximum(spread, 1e-100)
    distance = jnp.where(spread > 0, -level / reach, -jnp.inf)
    scale = spread / jnp.clip(distance / 1.5, 1.0, 4.0)  # far out of the money, the density falls faster
    shift = jnp.clip(distance + control.tilt / jnp.maximum(distance, 1.0), 0.0, _LARGEST_SHIFT) * (control.tilt > 0)
    shift = jnp.where(control.seek_kink & (control.tilt > 0) & (jnp.abs(distance) < _NEAR), distance, shift)
    terms = control.terms
    if scene.intensity_rows is not None:
        spent, current = jnp.split(scene.hazards, 2)
        second = ((jnp.sign(current) * (1 - control.survives) - spent)[:, None] * scene.intensity_rows[:, :-1]).sum(
            axis=0
        )
    if shape.lagged:
        second = control.sign * valuation.linearised(scene.views[1], setup.contracts.owner)[1]
        shift *= jnp.minimum(terms.their_threshold / reach, 1.0)
        gaps = jnp.array([terms.their_threshold, -terms.our_threshold]) - terms.independent_amount
        scale = jnp.minimum(scale, jnp.hypot(jnp.linalg.norm(slope - second, axis=0), jnp.abs(gaps).min()))

    one = _mirror(slope, 0)
    other = _mirror(second - 2 * jnp.sum(second * one, axis=0, keepdims=True) * one, 1)
    mixed = 2 * jnp.sum(one * other, axis=0, keepdims=True) * other - one
    one, other, mixed = (jnp.pad(x, ((0, 1), (0, 0))) for x in (one, other, mixed))
    return Guide((2 * jnp.stack([one, -other], axis=1), jnp.stack([mixed, other])), shift, scale)


def _draw(control: Control, lanes: int, index: Array, points: Points, guide: Guide) -> tuple[Array, Array]:
    """`[time, normal + 1, lane]` for one pass over the bundles, and the paths' importance weights."""
    lane = sobol_points(control.basis, jnp.arange(lanes)).T
    start = sobol_points(control.basis, points.first + index * lanes)
    u = uniforms(lane[None] ^ start[..., None], points.scramble[:, 0, :, None], points.scramble[:, 1, :, None])
    moved = u[:, :1] > _UNSHIFTED
    leading = (np.arange(u.shape[1]) == 0)[None, :, None]
    mixed = jnp.where(u > _UNSHIFTED, (u - _UNSHIFTED) * (1 / (1 - _UNSHIFTED)), u * (1 / _UNSHIFTED))
    # Fused with the broadcasts above, the quantile would not be vectorised.
    normals = normal_quantile(lax.optimization_barrier(jnp.where(leading & (control.tilt > 0), mixed, u)))
    shift = guide.shift[:, None]
    first = lax.optimization_barrier(normals[:, 0] + jnp.where(moved[:, 0], shift, 0.0))
    weights = 1 / (_UNSHIFTED + (1 - _UNSHIFTED) * jnp.exp(shift * (first - shift / 2)))
    normals = jnp.concatenate([first[:, None], normals[:, 1:], jnp.ones_like(first[:, None])], axis=1)
    normals = lax.optimization_barrier(normals)
    along = guide.turn[1] @ normals
    return normals + sum(guide.turn[0][..., i, None] * along[:, None, i] for i in range(2)), weights


def _net_values(
    shape: Shape, setup: Setup, control: Control, scene: Scene, normals: Array, spike: Spike, blurs: tuple
) -> list[Array]:
    """The exposed party's value on each path, net of any lagged margin, once per blur."""
    views = [
        [control.sign * v for v in valuation.values(x, setup.contracts.owner, normals, blurs)] for x in scene.views
    ]
    if scene.cash_row is None:
        return views[0]
    cash_earlier = scene.cash[1] * jnp.exp(scene.cash_row @ normals)[0]
    return [
        collateral.net_of_lagged_margin(control.terms, now, earlier, scene.cash[0], cash_earlier, spike)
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
    scale: Array,
) -> tuple[Array, Array]:
    """The weighted sum of exposures over one pass: first as it is differentiated, then as it is priced."""
    blurs = (0.0, *control.smoothing.jump[0]) if smooth else (0.0,)
    spike = Spike(jnp.asarray(control.smoothing.kink), scale)
    if shape.cells:
        weights *= valuation.intensity_weight(scene, normals, jnp.asarray(control.survives))
    sums = []
    for value in _net_values(shape, setup, control, scene, normals, spike, blurs):
        if shape.collateral and not shape.lagged:
            exposure = collateral.exposure_under_instant_margin(control.terms, value, scene.cash[0], spike)
        else:
            exposure = positive_part(value, spike)
        sums.append(jnp.sum(weights * exposure))
    if not smooth:
        return sums[0], sums[0]
    return jnp.dot(control.smoothing.jump[1], jnp.stack(sums[1:])), sums[0]


def _moved(tree: Any, source: int, destination: int) -> Any:
    """Moves an axis of every array, in a copy of its own so that the loops on either side read in order."""
    barrier = lax.optimization_barrier
    return jax.tree.map(lambda x: barrier(jnp.moveaxis(barrier(x), source, destination)), tree)


def _scenes(shape: Shape, setup: Setup, control: Control, frames: Frame, inputs: Array) -> tuple[Scene, Guide]:
    """Built with τ last, for vectors, and handed on with τ first, for matrix products."""
    scene, factor = valuation.scene(shape, setup, *_moved((frames, inputs), 0, -1))
    guide = _guide(shape, setup, control, *lax.stop_gradient((scene, factor)))
    return _moved((scene, guide), -1, 0)


def _with_gradient(
    shape: Shape, lanes: int, smooth: bool, setup: Setup, control: Control, frames: Frame, points: Points, inputs: Array
) -> tuple[Array, Array]:
    scenes, pull_back, guides = jax.vjp(partial(_scenes, shape, setup, control, frames), inputs, has_aux=True)
    differentiate = jax.vmap(jax.grad(partial(_exposure, shape, smooth, setup, control), has_aux=True))

    def one_pass(index: Array, totals: tuple[Scene, Array]) -> tuple[Scene, Array]:
        normals, weights = _draw(control, lanes, index, points, guides)
        return jax.tree.map(jnp.add, totals, differentiate(scenes, normals, weights, guides.scale))

    zeros = (jax.tree.map(jnp.zeros_like, scenes), jnp.zeros(len(inputs)))
    adjoints, total = lax.fori_loop(0, control.passes, one_pass, zeros)
    return total / (control.passes * lanes), pull_back(adjoints)[0] / (control.passes * lanes)


@compiled
def exposure(
    shape: Shape, lanes: int, setup: Setup, control: Control, frames: Frame, points: Points, inputs: Array
) -> Array:
    """`[time]`: the mean discounted exposure."""
    scenes, guides = _scenes(shape, setup, control, frames, inputs)
    evaluate = jax.vmap(partial(_exposure, shape, False, setup, control))

    def one_pass(index: Array, total: Array) -> Array:
        normals, weights = _draw(control, lanes, index, points, guides)
        return total + evaluate(scenes, normals, weights, guides.scale)[1]

    return lax.fori_loop(0, control.passes, one_pass, jnp.zeros(len(inputs))) / (control.passes * lanes)


@compiled
def exposure_and_gradient(
    shape: Shape, lanes: int, setup: Setup, control: Control, frames: Frame, points: Points, inputs: Array
) -> tuple[Array, Array]:
    """The same, and `[time, input]`: its gradient in each time's own inputs, from one adjoint sweep."""
    return _with_gradient(shape, lanes, shape.jumps, setup, control, frames, points, inputs)


@compiled
def hessian_product(
    shape: Shape, lanes: int, setup: Setup, control: Control, frames: Frame, points: Points, inputs: Array, along: Array
) -> Array:
    """`[time, input]`: the change in that gradient along a direction, kinks and jumps included."""
    gradient = partial(_with_gradient, shape, lanes, shape.options > 0, setup, control, frames, points)
    return jax.jvp(gradient, (inputs,), (along,))[1][1]


@compiled
def net_values(
    shape: Shape, lanes: int, setup: Setup, control: Control, frames: Frame, points: Points, inputs: Array
) -> Array:
    """`[time, lane]`: the discounted value net of collateral on each path of one pass. `control.tilt` must be 0."""
    scenes, guides = _scenes(shape, setup, control, frames, inputs)

    def one(scene: Scene, normals: Array, guide: Guide) -> Array:
        spike = Spike(jnp.asarray(control.smoothing.kink), guide.scale)
        value = _net_values(shape, setup, control, scene, normals, spike, (0.0,))[0]
        if shape.collateral and not shape.lagged:
            cash = scene.cash[0]
            return collateral.net_of_lagged_margin(control.terms, value, value, cash, cash, spike)
        return value

    return jax.vmap(one)(scenes, _draw(control, lanes, jnp.asarray(0), points, guides)[0], guides)
