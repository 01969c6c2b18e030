"""The compiled stages of one pass over a tile of default times.

    noise.draw → simulate → add_values (for each batch of items) → settle
    start_sweep → add_adjoints (for each batch) → noise_adjoint → stein.controlled

The first line values the netting set on every path, and turns the values into the exposure. The second is the adjoint
sweep, which carries that exposure back to the formulas' inputs and to the volatilities: these are pathwise derivatives.

Paths come in bundles that share a default time, so whatever depends on the time alone is paid for once per bundle. The
stages are compiled apart, and no shape holds a count of trades, so that a new netting set seldom needs the compiler.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from cva_engine.exposure.holdings import Bandwidths, Formula, Valuation
from cva_engine.exposure.kinks import Kink
from cva_engine.models.rates_fx import paths
from cva_engine.models.rates_fx.paths import Dynamics, Frame, Noise, Paths, Reader, State
from cva_engine.simulation.close_out import CloseOut, Closing
from cva_engine.simulation.compilation import compiled
from cva_engine.simulation.noise import Draw
from cva_engine.simulation.wrong_way import LossWeight


class Layout(NamedTuple):
    """The sizes that formulas are compiled for, which are few."""

    state_rows: int
    value_rows: int
    bridged: bool


class Values(NamedTuple):
    """`[row, path]`, with the rows that `Closing` describes. The last takes what pads a batch."""

    sharp: Any
    smoothing: Any
    """What smoothed decisions add."""


class Place(NamedTuple):
    """The first columns of a batch of items. The formula's terms follow, and then its inputs."""

    time: Any
    step: Any
    """As which the item is valued."""
    row: Any
    """Of `Values`, to which it adds."""


class Sums(NamedTuple):
    """`[time]`: weighted sums over the paths."""

    exposure: Any
    smoothed: Any
    """The exposure whose derivatives are taken."""
    move: Any
    """The change in the exposed side's value since the last margin call."""
    spread: Any
    """The square of the value at that call, or at the default without a margin period, about its mean."""
    level: Any
    """`Draw.level`, whose mean is zero."""
    exposure_by_level: Any
    """That times the smoothed exposure."""


class Stakes(NamedTuple):
    """`[time, path]`: how the weighted and smoothed exposure follows our value, which says how large its gradient
    is."""

    on_level: Any
    """Its derivative in the value at the last margin call and at the default together."""
    on_move: Any
    """In the value at the default alone. It is zero only where there is no exposure."""


class CloseOutAdjoints(NamedTuple):
    """Of what the close-out takes from the market directly. Each has the shape of its namesake, or is None."""

    cash: Any
    gap_value_mean: Any
    gap_mean: Any
    gap_stretch: Any
    loss_weight: Any


class Seeds(NamedTuple):
    """The adjoints that a sweep starts from."""

    of_values: Array
    of_state: State
    of_close_out: CloseOutAdjoints
    of_value_at_risk: Array | None


class OnPaths(NamedTuple):
    """One pass, as the close-out reads it."""

    values: Values
    state: State
    drawn: Draw
    value_at_risk: Values | None
    """`[time, path]`: behind any dynamic initial margin."""


unchanged = compiled()(lambda arrays: arrays)
drifts = compiled()(paths.drifts)
noise_adjoint = compiled()(paths.adjoints)


@compiled(0)
def simulate(layout: Layout, dynamics: Dynamics, noise: Noise) -> tuple[State, Values]:
    """The state, and values of zero to add to."""
    zeros = jnp.zeros((layout.value_rows, noise.increments.shape[-1]))
    return paths.simulate(dynamics, noise, layout.state_rows, layout.bridged), Values(zeros, zeros)


class _Items(NamedTuple):
    row: Array
    reading: Callable[[Reader], Paths]
    terms: Array
    inputs: Array


def _unpacked(formula: Formula, frame: Frame, state: State, items: Array) -> _Items:
    """From `[item, column]`."""
    columns = lax.optimization_barrier(items.T)
    place, terms, inputs = jnp.split(columns, [len(Place._fields), len(columns) - formula.width])
    time, step, row = Place(*place.astype(int))
    bridged = state.factor_bridge is not None, state.fx_bridge is not None
    return _Items(row, partial(Paths, frame, time, step, *bridged), terms, inputs)


def _rows(state: State, name: str, rows: Array) -> Array:
    return lax.optimization_barrier(getattr(state, name).at[rows].get(mode="promise_in_bounds"))


@compiled(0, donate=(1,))
def add_values(
    formula: Formula, values: Values, frame: Frame, state: State, widths: Bandwidths, items: Array
) -> Values:
    row, reading, terms, inputs = _unpacked(formula, frame, state, items)
    sharp_and_smoothed = widths._replace(exercise=jnp.array([[0.0], [widths.exercise]]))
    value = formula(reading(partial(_rows, state)), terms, inputs, sharp_and_smoothed)
    if not formula.jumps:
        return values._replace(sharp=values.sharp.at[row].add(value, mode="promise_in_bounds"))
    sharp, smoothed = lax.optimization_barrier(value)
    parts = zip(values, (sharp, smoothed - sharp), strict=True)
    return Values(*(total.at[row].add(part, mode="promise_in_bounds") for total, part in parts))


@compiled(0, donate=(1,))
def add_adjoints(
    formula: Formula, total: State, of_values: Array, frame: Frame, state: State, widths: Bandwidths, items: Array
) -> tuple[State, Array]:
    """Adds to the state's adjoint, and gives that of the inputs, `[item, input]`.

    The formula is differentiated in the rows that it reads, and not in the whole state, so their adjoints add in place.
    A first trace, which the compiler discards, finds out which rows those are.
    """
    row, reading, terms, inputs = _unpacked(formula, frame, state, items)
    widths = widths._replace(exercise=jnp.full((1, 1), widths.exercise))
    reads: list[tuple[str, Array]] = []

    def noting(name: str, rows: Array) -> Array:
        reads.append((name, rows))
        return _rows(state, name, rows)

    def given(read: list[Array], inputs: Array) -> Array:
        in_order = iter(read)
        return formula(reading(lambda *_: next(in_order)), terms, inputs, widths).reshape(len(row), -1)

    formula(reading(noting), terms, inputs, widths)
    _, pull_back = jax.vjp(given, [_rows(state, *read) for read in reads], inputs)
    of_reads, of_inputs = pull_back(lax.optimization_barrier(of_values.at[row].get(mode="promise_in_bounds")))
    for name in dict(reads):
        own = [(rows, adjoint) for (field, rows), adjoint in zip(reads, of_reads, strict=True) if field == name]
        rows, adjoints = map(jnp.concatenate, zip(*own, strict=True))
        total = total._replace(**{name: getattr(total, name).at[rows].add(adjoints, mode="promise_in_bounds")})
    return total, of_inputs.T


@compiled()
def scaled(of_values: Array, factor: int) -> Array:
    return factor * of_values


def _closing(lagged: bool, frame: Frame, terms: CloseOut, kink: Kink | None, on: OnPaths, smoothed: bool) -> Closing:
    def chosen(values: Values) -> Array:
        return values.sharp + values.smoothing if smoothed else values.sharp

    values, at_risk = chosen(on.values), chosen(on.value_at_risk) if on.value_at_risk else None
    return Closing(terms, lagged, frame, values, on.state, on.drawn.gap_normal, kink, on.drawn.scale, at_risk)


def _weighted_exposure(closing: Closing, drawn: Draw, loss_weight: LossWeight) -> Array:
    return closing.terms.at_risk[:, None] * drawn.weights * loss_weight.of(drawn.dependence) * closing.exposure()


@compiled(0)
def net_values(lagged: bool, frame: Frame, close_out: CloseOut, on: OnPaths) -> Array:
    """`[time, path]`: the exposed side's value, net of its collateral."""
    return _closing(lagged, frame, close_out, None, on, smoothed=False).net_value()


@compiled(0, 1)
def settle(
    lagged: bool,
    with_stakes: bool,
    frame: Frame,
    close_out: CloseOut,
    loss_weight: LossWeight,
    kink: Kink | None,
    on: OnPaths,
) -> tuple[Sums, Stakes | None]:
    sharp, drawn = _closing(lagged, frame, close_out, None, on, smoothed=False), on.drawn
    smooth = _closing(lagged, frame, close_out, kink, on, smoothed=True)
    exposures, pull_back = jax.vjp(
        lambda x: _weighted_exposure(replace(smooth, values=x), drawn, loss_weight), smooth.values
    )
    level = sharp.value(Valuation.LAST_CALL if lagged else Valuation.DEFAULT)
    centred = level - jnp.average(level, 1, drawn.weights, keepdims=True)
    by_path = Sums(
        exposure=_weighted_exposure(sharp, drawn, loss_weight),
        smoothed=exposures,
        move=drawn.weights * (sharp.value(Valuation.DEFAULT) - level),
        spread=drawn.weights * centred**2,
        level=drawn.weights * drawn.level,
        exposure_by_level=exposures * drawn.level,
    )
    sums = Sums(*(x.sum(axis=1) for x in by_path))
    if not with_stakes:
        return sums, None
    slopes = replace(smooth, values=pull_back(jnp.ones_like(exposures))[0])
    on_move = slopes.value(Valuation.DEFAULT)
    return sums, Stakes(on_move + slopes.value(Valuation.LAST_CALL), on_move)


@compiled(0)
def start_sweep(
    lagged: bool, frame: Frame, close_out: CloseOut, loss_weight: LossWeight, kink: Kink | None, on: OnPaths
) -> Seeds:
    """From the sum of the smoothed exposures."""
    smooth = _closing(lagged, frame, close_out, kink, on, smoothed=True)

    def total(values: Array, state: State, terms: CloseOut, weight: LossWeight, at_risk: Any) -> Array:
        closing = replace(smooth, terms=terms, values=values, state=state, value_at_risk=at_risk)
        return _weighted_exposure(closing, on.drawn, weight).sum()

    of_values, of_state, of_terms, of_weight, of_at_risk = jax.grad(total, argnums=(0, 1, 2, 3, 4), allow_int=True)(
        smooth.values, on.state, close_out, loss_weight, smooth.value_at_risk
    )
    of_cash, of_gap = (of_terms.agreement.cash, of_terms.agreement.gap) if of_terms.agreement else (None, None)
    of_law = (of_gap.value_mean, of_gap.mean, of_gap.stretch) if of_gap else (None, None, None)
    return Seeds(of_values, of_state, CloseOutAdjoints._make((of_cash, *of_law, of_weight)), of_at_risk)
