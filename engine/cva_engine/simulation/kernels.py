"""The compiled stages of one pass over a tile of default times.

    draw → simulate → add_values (for each batch of items) → settle → add_adjoints (the same) → volatility_adjoint

Paths come in bundles that share a default time, so whatever depends on the time alone is paid for once per bundle. The
stages are compiled apart, and no shape holds a count of trades, so that a new book seldom needs the compiler.
"""

from collections.abc import Callable
from contextlib import AbstractContextManager
from functools import cache, partial, wraps
from importlib import import_module
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from cva_engine.exposure import collateral
from cva_engine.exposure.holdings import Blur, Formula
from cva_engine.exposure.kinks import positive_part
from cva_engine.models.credit import intensity_paths
from cva_engine.models.credit.intensity_paths import Coupling, IntensityGrid
from cva_engine.models.rates_fx import paths
from cva_engine.models.rates_fx.hull_white_fx import Drivers, Steps
from cva_engine.models.rates_fx.paths import Frame, Noise, Paths, Reader, State
from cva_engine.simulation import importance_sampling
from cva_engine.simulation.importance_sampling import Points, Steering

_CPU_OPTIONS = {
    "xla_disable_hlo_passes": "cse_barrier_expander,cpu-parallel-task-assigner",
    "xla_cpu_prefer_vector_width": 512,
    "xla_cpu_multi_thread_eigen": False,
}
"""Barriers honoured, the widest vectors, and one thread."""
_SHORT_SUMS = {"xla_cpu_experimental_ynn_fusion_type": ""}
"""XLA's own loops, which sum over a bundle three times as fast as its library, but multiply matrices half as fast."""


def float64() -> AbstractContextManager[None]:
    """The kernels are called inside this, which leaves the rest of a program's JAX as it was."""
    home = jax if hasattr(jax, "enable_x64") else import_module("jax.experimental")  # where it was before JAX 0.8
    return home.enable_x64(True)


@cache
def _is_known(option: str, value: object) -> bool:
    """XLA's options come and go between versions. None of ours is needed for a right result."""
    try:
        jax.jit(jnp.negative, compiler_options={option: value}).lower(1.0).compile()
    except jax.errors.JaxRuntimeError:
        return False
    return True


def _compiled(
    *static: int, donate: tuple[int, ...] = (), matrices: bool = False
) -> Callable[[Callable[..., Any]], Callable[..., Any]]:
    """As `jax.jit`, but JAX's backend is not touched before the first call."""

    def decorate(function: Callable[..., Any]) -> Callable[..., Any]:
        @cache
        def jitted() -> Callable[..., Any]:
            options = _CPU_OPTIONS | ({} if matrices else _SHORT_SUMS) if jax.default_backend() == "cpu" else {}
            known = {option: value for option, value in options.items() if _is_known(option, value)}
            return jax.jit(function, static_argnums=static, donate_argnums=donate, compiler_options=known)

        return wraps(function)(lambda *arguments: jitted()(*arguments))

    return decorate


class Layout(NamedTuple):
    """The sizes that formulas are compiled for, which are few."""

    rows: int
    """Of the state."""
    times: int
    bridged: bool


class Draw(NamedTuple):
    """One pass's randomness. It depends on the market only through choices that bias nothing."""

    noise: Noise
    weights: Array
    """`[time, path]`"""
    scale: Array
    intensity: tuple[Array, Array] | None
    """`Y [time, cell, path]`, and its drift as in `Coupling`."""


class Values(NamedTuple):
    """`[valuation × time + 1, path]`. The last row takes what pads a batch."""

    sharp: Array
    blurring: Array
    """What blurred decisions add."""


class Settlement(NamedTuple):
    """What turns values into a loss."""

    sign: float
    """1 for our exposure, −1 for theirs."""
    margin: Array | None
    cash: Array
    """`[valuation, time]`: discount factors."""
    intensity_scale: Array | None
    """`[time, cell]`"""
    default_cell: Array | None


@_compiled(matrices=True)
def couple(grid: IntensityGrid, reversion: Array, steps: Steps) -> Coupling:
    return intensity_paths.coupling(grid, reversion, steps)


@_compiled(0, matrices=True)
def draw(
    lanes: int,
    factor: Array,
    bulge_factors: Array,
    coupling: Coupling | None,
    by: Steering,
    points: Points,
    index: Array,
) -> Draw:
    """`factor` and `bulge_factors` correlate the increments and the bulges. The latest step takes the first normals."""
    (count, bulges, _, times), width = bulge_factors.shape, len(factor)
    independent, weights = importance_sampling.draw(by, points, lanes, index)
    by_step, rest = jnp.split(independent, [(count - 1) * (width + bulges)], axis=1)
    by_step, intensity = by_step.reshape(times, count - 1, width + bulges, -1)[:, ::-1], None
    if coupling:
        own, level = intensity_paths.given_intensity(
            coupling, rest, jnp.hstack([by_step[:, :, 0], by_step[:, :, width]])
        )
        by_step = by_step.at[:, :, 0].set(own[:, : count - 1]).at[:, :, width].set(own[:, count - 1 :])
        intensity = level, coupling.drift
    by_step = lax.optimization_barrier(jnp.pad(by_step.transpose(1, 2, 0, 3), ((1, 0), (0, 0), (0, 0), (0, 0))))
    increments = sum(factor[None, :, j, None, None] * by_step[:, j, None] for j in range(width))
    bent = sum(bulge_factors[:, :, j, :, None] * by_step[:, width + j, None] for j in range(bulges))
    return Draw(Noise(increments, bent), weights, by.scale, intensity)  # type: ignore[arg-type]


def _state(layout: Layout, drivers: Drivers, steps: Steps, volatility: Array, noise: Noise) -> State:
    def rows(field: Array) -> Array:
        flat = field.reshape(-1, *field.shape[3:])
        return jnp.pad(flat, [(0, layout.rows - len(flat))] + [(0, 0)] * (flat.ndim - 1))

    return jax.tree.map(rows, paths.simulate(drivers, steps, volatility, noise, layout.bridged))


@_compiled(0)
def simulate(layout: Layout, drivers: Drivers, steps: Steps, volatility: Array, noise: Noise) -> tuple[State, Values]:
    """The state, in rows, and values of zero to add to."""
    zeros = jnp.zeros((2 * layout.times + 1, noise.increments.shape[-1]))
    return _state(layout, drivers, steps, volatility, noise), Values(zeros, zeros)


def _unpacked(
    frame: Frame, state: State, items: Array, terms: int
) -> tuple[Array, Callable[[Reader], Paths], Array, Array]:
    """`items` are `[item, column]`: the time, the valuation or 2 for none, the terms and the inputs."""
    columns = lax.optimization_barrier(items.T)
    time, valuation = columns[:2].astype(int)
    row = jnp.where(valuation < 2, valuation * frame.days.shape[1] + time, frame.days.size)
    reading = partial(Paths, frame, time, valuation % 2, state.factor_bulge is not None, state.fx_bulge is not None)
    return row, reading, columns[2 : 2 + terms], columns[2 + terms :]


def _rows(state: State, name: str, rows: Array) -> Array:
    return lax.optimization_barrier(getattr(state, name).at[rows].get(mode="promise_in_bounds"))


@_compiled(0, 1, donate=(2,))
def add_values(
    formula: Formula, terms: int, values: Values, frame: Frame, state: State, blur: Blur, items: Array
) -> Values:
    row, reading, fixed, inputs = _unpacked(frame, state, items, terms)
    jumps = jnp.array([[0.0], [blur.jump]])
    value = formula(reading(partial(_rows, state)), fixed, inputs, blur._replace(jump=jumps))
    if not formula.jumps:
        return values._replace(sharp=values.sharp.at[row].add(value, mode="promise_in_bounds"))
    sharp, blurred = lax.optimization_barrier(value)
    return Values(
        *(x.at[row].add(y, mode="promise_in_bounds") for x, y in zip(values, (sharp, blurred - sharp), strict=True))
    )


@_compiled(0, 1, donate=(2,))
def add_adjoints(
    formula: Formula, terms: int, total: State, seeds: Array, frame: Frame, state: State, blur: Blur, items: Array
) -> tuple[State, Array]:
    """Adds to the state's adjoint, and gives that of the inputs, `[item, input]`.

    The formula is differentiated in the rows that it reads, and not in the whole state, so their adjoints add in place.
    """
    row, reading, fixed, inputs = _unpacked(frame, state, items, terms)
    wanted: list[tuple[str, Array]] = []

    def noting(name: str, rows: Array) -> Array:
        wanted.append((name, rows))
        return _rows(state, name, rows)

    def given(read: list[Array], inputs: Array) -> Array:
        in_order = iter(read)
        return formula(reading(lambda *_: next(in_order)), fixed, inputs, blur).reshape(len(row), -1)

    blur = blur._replace(jump=jnp.full((1, 1), blur.jump))
    formula(reading(noting), fixed, inputs, blur)
    _, pull_back = jax.vjp(given, [_rows(state, *read) for read in wanted], inputs)
    of_rows, of_inputs = pull_back(lax.optimization_barrier(seeds.at[row].get(mode="promise_in_bounds")))
    for name in dict(wanted):
        rows, adjoints = zip(*((x[1], of) for x, of in zip(wanted, of_rows, strict=True) if x[0] == name), strict=True)
        added = getattr(total, name).at[jnp.concatenate(rows)].add(jnp.concatenate(adjoints), mode="promise_in_bounds")
        total = total._replace(**{name: added})
    return total, of_inputs.T


def _net(lagged: bool, frame: Frame, on: Settlement, value: Array, integral: Array, positive: Callable) -> Array:
    """The exposed side's value, net of its collateral."""
    time, (steps, currencies, times) = jnp.arange(on.cash.shape[1]), frame.counts
    now, then = on.sign * value[:-1].reshape(*frame.days.shape, -1)[:, : len(time)]
    if on.margin is None:
        return now
    cash = on.cash[..., None]
    if not lagged:
        return collateral.net_of_margin(on.margin, now, now, cash[0], cash[0], positive)
    called = frame.steps[1, : len(time)]
    interest = integral[(steps - 1) * currencies * times + time] - integral[called * currencies * times + time]
    return collateral.net_of_margin(on.margin, now, then, cash[0], cash[1] * jnp.exp(interest), positive)


@_compiled(0)
def net_values(lagged: bool, frame: Frame, on: Settlement, values: Values, state: State) -> Array:
    """`[time, path]`"""
    return _net(lagged, frame, on, values.sharp, state.integral, partial(jnp.maximum, 0.0))


@_compiled(0)
def settle(
    lagged: bool,
    frame: Frame,
    on: Settlement,
    kink: Array | None,
    values: Values,
    state: State,
    weights: Array,
    scale: Array,
    intensity: tuple[Array, Array, Array] | None,
) -> tuple[Array, Array, State, tuple[Array, Array | None, Array | None]]:
    """Weighted sums `[3, time]`: of the exposure as priced and as smoothed, and of the move since the last call.

    Then the adjoints of the second: of the values, of the state, and of the cash, the intensity's scale and the
    volatility that comes last in `intensity`.
    """

    def exposure(kink: Array | None, value: Array, state: State, others: tuple[Any, Any, Any]) -> tuple[Array, Array]:
        cash, intensity_scale, volatility = others
        positive = partial(positive_part, kink=kink, scale=scale)
        if on.margin is not None and not lagged:
            now = on.sign * value[: len(weights)]
            loss = collateral.exposure_under_instant_margin(on.margin, now, cash[0, :, None], positive)
        else:
            loss = positive(_net(lagged, frame, on._replace(cash=cash), value, state.integral, positive))
        if intensity and on.default_cell is not None:
            level = intensity[0] + paths.per_path((intensity[1] * volatility[:, None]).sum(axis=2))
            loss *= intensity_paths.loss_weight(level, intensity_scale, on.default_cell)
        by_time = (weights * loss).sum(axis=1)
        return by_time.sum(), by_time

    others = on.cash, on.intensity_scale, intensity and intensity[2]
    differentiate = jax.grad(exposure, argnums=(1, 2, 3), has_aux=True)
    (of_values, of_state, of_others), smooth = differentiate(kink, values.sharp + values.blurring, state, others)
    now, then = values.sharp[:-1].reshape(*frame.days.shape, -1)[:, : len(weights)]
    move = on.sign * (weights * (now - then)).sum(axis=1)
    return jnp.stack([exposure(None, values.sharp, state, others)[1], smooth, move]), of_values, of_state, of_others


@_compiled(0)
def volatility_adjoint(
    layout: Layout, drivers: Drivers, steps: Steps, volatility: Array, noise: Noise, of: State
) -> Array:
    return jax.vjp(lambda x: _state(layout, drivers, steps, x, noise), volatility)[1](of)[0]
