"""The compiled part: the mean discounted exposure at each of a tile of default times, and its derivatives.

Paths come in bundles that share a default time. Whatever depends on the time alone (loadings, amounts, the credit
weight, the chain rule to pillars) is then paid for once per bundle, and a path costs one small matrix product.
"""

from collections.abc import Callable
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax

from cva_engine.estimators.guide import Control, Guide, Points, draw, guide
from cva_engine.exposure import collateral, valuation
from cva_engine.exposure.kinks import Spike, positive_part
from cva_engine.exposure.shape import Frame, Setup, Shape
from cva_engine.exposure.valuation import Scene


def compiled(function: Callable[..., Any]) -> Callable[..., Any]:
    """Compiles for the first two arguments. On a CPU: with barriers honoured, the widest vectors, and one thread."""
    options = {
        "xla_disable_hlo_passes": "cse_barrier_expander,cpu-parallel-task-assigner",
        "xla_cpu_prefer_vector_width": 512,
        "xla_cpu_multi_thread_eigen": False,
    }
    return jax.jit(
        function, static_argnums=(0, 1), compiler_options=options if jax.default_backend() == "cpu" else None
    )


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
    return _moved((scene, guide(shape, setup.contracts, control, *lax.stop_gradient((scene, factor)))), -1, 0)


def _with_gradient(
    shape: Shape, lanes: int, smooth: bool, setup: Setup, control: Control, frames: Frame, points: Points, inputs: Array
) -> tuple[Array, Array]:
    scenes, pull_back, guides = jax.vjp(partial(_scenes, shape, setup, control, frames), inputs, has_aux=True)
    differentiate = jax.vmap(jax.grad(partial(_exposure, shape, smooth, setup, control), has_aux=True))

    def one_pass(index: Array, totals: tuple[Scene, Array]) -> tuple[Scene, Array]:
        normals, weights = draw(control, lanes, index, points, guides)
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
        normals, weights = draw(control, lanes, index, points, guides)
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

    def one(scene: Scene, normals: Array, scale: Array) -> Array:
        spike = Spike(jnp.asarray(control.smoothing.kink), scale)
        value = _net_values(shape, setup, control, scene, normals, spike, (0.0,))[0]
        if shape.collateral and not shape.lagged:
            cash = scene.cash[0]
            return collateral.net_of_lagged_margin(control.terms, value, value, cash, cash, spike)
        return value

    return jax.vmap(one)(scenes, draw(control, lanes, jnp.asarray(0), points, guides)[0], guides.scale)
