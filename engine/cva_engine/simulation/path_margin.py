"""The value-at-risk (VaR) behind dynamic initial margin, on each path of a tile, and its adjoint.

The margined trades are valued an instant after the margin call, on a copy of the call's state. All that has fixed or
has been exercised then reads the original, so the adjoint of the copy is the deltas `δ` with the past held as it was.

A Greek of the margin needs the gradient of `VaR = √(δᵀ Σ δ)`. With `u = Σ δ / VaR` held fixed, that is the gradient of
the value's slope along `u`: a central difference of two more adjoint sweeps, on states that are moved along `u`. So the
margin takes three or four sweeps however many currencies there are, and compiles no formula of its own.

Arrays are `[currency or driver, time, path]`, and discounted.
"""

from collections.abc import Callable, Sequence
from itertools import count
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from cva_engine.core.arrays import Floats, Ints
from cva_engine.exposure.collateral import Exposed
from cva_engine.exposure.holdings import Bandwidths, Valuation
from cva_engine.exposure.initial_margin import DynamicMargin
from cva_engine.exposure.kinks import Smoothing
from cva_engine.exposure.netting_set import NettingSet
from cva_engine.models.rates_fx.hull_white_fx import Drivers
from cva_engine.models.rates_fx.paths import Frame, Noise, State
from cva_engine.simulation import kernels
from cva_engine.simulation.compilation import compiled
from cva_engine.simulation.item_batches import Adjoints, Batch, ItemBatches
from cva_engine.simulation.kernels import Values
from cva_engine.simulation.margin_sampling import move_terms, shifted
from cva_engine.simulation.noise import Draw
from cva_engine.simulation.tile_paths import extended
from cva_engine.simulation.tile_shapes import TileShape
from cva_engine.simulation.time_gradient import TimeGradient

_INSTANT = 2.0**-20
"""Days from the margin call to the valuation. It is about a tenth of a second."""
_STEP = 1e-3
"""Of the central difference, as a share of the move that makes the VaR. Its error is of the order of its square."""


class ScaledMargin(NamedTuple):
    """A rule whose `scale` is settled for one market."""

    rule: DynamicMargin
    log_scale_gradient: Floats | float = 0.0
    """In the netting set's parameters."""


class _Rows(NamedTuple):
    """`[currency, time]`: where the state has the margin call, and where its copy goes."""

    call: Any
    copy: Any


class _Slopes(NamedTuple):
    """Of a value, or a move of the state."""

    factor: Any
    fx: Any


class MarginedPaths(NamedTuple):
    """One pass of paths, with the margin on each."""

    draw: Draw
    state: State
    value_at_risk: Values | None = None
    """`[time, path]`, scaled."""
    deltas: _Slopes | None = None
    """With past exercises smoothed."""


class MarginSweep(NamedTuple):
    """The adjoints of one pass, but for that of the state."""

    of_items: list[list[Any]]
    of_deviations: Any
    """`[driver, time]`"""


@compiled()
def _instant_later(state: State, rows: _Rows, move: _Slopes, size: float) -> State:
    state = jax.tree.map(lambda field: field.at[rows.copy].set(field[rows.call]), state)
    factor, fx = state.factor.at[rows.copy].add(size * move.factor), state.fx.at[rows.copy].add(size * move.fx)
    return state._replace(factor=factor, fx=fx)


@compiled()
def _no_adjoint(state: State) -> State:
    return jax.tree.map(jnp.zeros_like, state)


@compiled()
def _deltas(of_state: State, rows: _Rows) -> _Slopes:
    return _Slopes(of_state.factor[rows.copy], of_state.fx[rows.copy])


@compiled()
def _per_numeraire(deltas: Any, state: State, rows: _Rows, power: float) -> Any:
    """Without the change of measure, if `power` is −1, or with it again. It alone depends on the later path."""
    return jax.tree.map(lambda x: x * jnp.exp(power * state.fx[rows.call[:1]]), deltas)


def _loadings(drivers: Drivers, deviations: Array, deltas: _Slopes) -> Array:
    on_pairs = (drivers.routes[:, :, None, None] * deltas.fx[:, None]).sum(axis=0)
    return jnp.concatenate([deltas.factor, on_pairs]) * deviations[..., None]


@compiled()
def _forward_loadings(drivers: Drivers, volatilities: Array, deltas: _Slopes, state: State, rows: _Rows) -> Array:
    """From deltas without the change of measure. They are then discounted on today's curve, and not along the path."""
    return _loadings(drivers, volatilities, deltas) * jnp.exp(state.integral[rows.call[:1]])


def _value_at_risk(drivers: Drivers, deviations: Array, deltas: _Slopes) -> Array:
    """`deviations [driver, time]` are the moves of the drivers at the VaR's quantile."""
    loadings = _loadings(drivers, deviations, deltas)
    variance = (loadings[:, None] * drivers.correlation[:, :, None, None] * loadings[None]).sum(axis=(0, 1))
    return jnp.sqrt(jnp.maximum(variance, 1e-60))


@compiled()
def _values_at_risk(drivers: Drivers, deviations: Array, scale: float, sharp: _Slopes, smoothed: _Slopes) -> Values:
    one, other = (scale * _value_at_risk(drivers, deviations, deltas) for deltas in (sharp, smoothed))
    return Values(one, other - one)


@compiled()
def _pull_back(
    drivers: Drivers, deviations: Array, deltas: _Slopes, adjoint: Array, blank: Array, first_row: int
) -> tuple[_Slopes, Array, Array]:
    """From the VaR's adjoint: `u`, the values' adjoint for a step along it, and the deviations' adjoint."""
    _, pull_back = jax.vjp(lambda *inputs: _value_at_risk(drivers, *inputs), deviations, deltas)
    (_, direction), (of_deviations, _) = pull_back(jnp.ones_like(adjoint)), pull_back(adjoint)
    of_values = jax.lax.dynamic_update_slice_in_dim(jnp.zeros_like(blank), adjoint / (2 * _STEP), first_row, axis=0)
    return direction, of_values, of_deviations


@compiled(donate=(0,))
def _add_back(total: State, of_later: State, rows: _Rows) -> State:
    """The adjoint of `_instant_later`."""

    def add(field: Array, later: Array) -> Array:
        return (field + later.at[rows.copy].set(0.0)).at[rows.call].add(later[rows.copy])

    return jax.tree.map(add, total, of_later)


class _MarginBatches(ItemBatches):
    """The margined holdings as a margin call on these `days` values them, at the end of these `steps`."""

    def __init__(self, netting_set: NettingSet, ends: Floats, shape: TileShape, days: Floats, steps: Ints) -> None:
        super().__init__(netting_set, ends, shape.batch, shape.layout.value_rows, (Valuation.LAST_CALL,))
        self._valued = netting_set.margined
        self._days[Valuation.LAST_CALL], self._steps[Valuation.LAST_CALL] = days, steps
        if not days.any():  # today's margin is one figure, with no other times to average a sample of contracts over
            self._strides = {}


class PathMargin:
    """On paths whose steps have these `ends [step, time]`."""

    def __init__(
        self,
        netting_set: NettingSet,
        exposed: Exposed,
        margin: ScaledMargin,
        shape: TileShape,
        frame: Frame,
        ends: Floats,
    ) -> None:
        self._margin, self._sign, self._drivers = margin, exposed.sign, netting_set.compression.model.drivers
        self.rule = margin.rule
        self._has_fitted_reversion = bool(netting_set.compression.model.fitted_reversions)
        self.days = days = np.maximum(ends[-1] - netting_set.compression.lag * (not exposed.margin_alone), 0.0)
        """Of the margin calls. The margin of the day is what is funded, and that of the last call covers a loss."""
        call = (ends < days).sum(axis=0)
        self._batches = _MarginBatches(netting_set, ends, shape, days, call + 1)

        # The tile's padding repeats its last time.
        time, currency = np.arange(shape.times), np.arange(len(self._drivers.reversions))[:, None]
        days, step = extended(days, shape.times), extended(call, shape.times)
        call_steps, later = extended(call, shape.batch), np.array(frame.ends)
        later[(step + 1) * shape.times + time] = days + _INSTANT
        self._frame = frame._replace(ends=later, call_steps=call_steps)  # type: ignore[arg-type]
        self._rows = _Rows(*((x * len(currency) + currency) * shape.times + time for x in (step, step + 1)))

        move = move_terms(netting_set, exposed, ends) if shape.lanes > 1 else None
        self._move = jax.tree.map(lambda x: extended(x, shape.times, axis=-1), move)
        self._passes = count()
        self.shifts_paths = move is not None
        """Whether it does its own importance sampling of the margin."""

        self._first_row = Valuation.LAST_CALL * shape.batch
        self._ones = np.zeros((shape.layout.value_rows, shape.lanes))
        self._ones[self._first_row : self._first_row + shape.times] = 1.0
        self._no_move = _Slopes(*np.zeros((2, len(currency), shape.times, shape.lanes)))

        # Each driver takes its root mean square volatility over the horizon.
        model, values = netting_set.compression.model, netting_set.market.values
        self._pieces = [
            (columns, _shares_of_horizon(changes, days, margin.rule.horizon_days), values[columns])
            for columns, changes in zip(model.columns, model.changes, strict=True)
        ]
        self._volatilities = np.sqrt([shares @ volatilities**2 for _, shares, volatilities in self._pieces])
        self._deviations = margin.rule.multiple * self._volatilities

    def _swept(self, batches: Sequence[Batch], total: State, state: State, widths: Bandwidths) -> State:
        for batch in batches:
            for items in batch.items:
                total, _ = kernels.add_adjoints(batch.formula, total, self._ones, self._frame, state, widths, items)
        return total

    def _sharp_and_smoothed(self, state: State, widths: Bandwidths, smooths: bool) -> tuple[_Slopes, _Slopes]:
        """The deltas. Only with `smooths` do the second differ, by the smoothing of past exercises."""
        state, rows = _instant_later(state, self._rows, self._no_move, 0.0), self._rows
        plain, jumping = ([x for x in self._batches.valued if x.formula.jumps == jumps] for jumps in (False, True))
        total = self._swept(plain, _no_adjoint(state), state, widths)
        of_plain = _deltas(total, rows)
        total = self._swept(jumping, total, state, widths._replace(exercise=0.0))
        sharp = smoothed = _deltas(total, rows)
        if smooths and jumping and widths.exercise:
            of_jumping = _deltas(self._swept(jumping, _no_adjoint(state), state, widths), rows)
            smoothed = jax.tree.map(np.add, of_plain, of_jumping)
        return sharp, smoothed

    def on(
        self,
        paths: MarginedPaths,
        smoothing: Smoothing,
        differentiate: bool,
        simulate: Callable[[Noise | None], State] | None,
    ) -> MarginedPaths:
        """With `simulate`, the paths may be shifted after the call. Without it they stay equally likely."""
        (draw, state, *_), rows, rule = paths, self._rows, self.rule
        # A mean reversion's Greek is a difference of smoothed prices.
        deltas = self._sharp_and_smoothed(state, smoothing.bandwidths, differentiate or self._has_fitted_reversion)
        if simulate and self._move:
            deltas = _per_numeraire(deltas, state, rows, -1.0)
            # Second-order Greeks need a shift with no jump. Otherwise it is the one that a price alone would take.
            guide = deltas[smoothing.kink is not None]
            loadings = _forward_loadings(self._drivers, self._sign * self._volatilities, guide, state, rows)
            multiple = rule.scale * rule.multiple
            draw = shifted(draw, self._move, self._drivers.correlation, loadings, multiple, next(self._passes))
            state = simulate(draw.noise)
            deltas = _per_numeraire(deltas, state, rows, 1.0)
        return MarginedPaths(
            draw, state, _values_at_risk(self._drivers, self._deviations, rule.scale, *deltas), deltas[1]
        )

    def sweep(
        self, paths: MarginedPaths, widths: Bandwidths, adjoint: Array, of_state: State
    ) -> tuple[State, MarginSweep]:
        """From the adjoint of the smoothed VaR. It adds to `of_state`."""
        state, of_unscaled = paths.state, np.asarray(adjoint) * self.rule.scale
        direction, of_values, of_deviations = _pull_back(
            self._drivers, self._deviations, paths.deltas, of_unscaled, self._ones, self._first_row
        )
        total, both_sides = _no_adjoint(state), []
        for sign in 1, -1:
            moved, of_items = _instant_later(state, self._rows, direction, sign * _STEP), []
            for batch in self._batches.differentiated:
                signed, of_calls = kernels.scaled(of_values, sign * batch.stride), []
                for items in batch.items:
                    total, of_inputs = kernels.add_adjoints(
                        batch.formula, total, signed, self._frame, moved, widths, items
                    )
                    of_calls.append(of_inputs)
                of_items.append(of_calls)
            both_sides.append(of_items)
        of_items = jax.tree.map(np.add, *both_sides)
        return _add_back(of_state, total, self._rows), MarginSweep(of_items, of_deviations)

    def add_gradient(self, gradient: TimeGradient, sweep: MarginSweep) -> Adjoints:
        """Adds what passes through the volatilities and the scale, and gives the adjoints of the margined holdings."""
        per_volatility = self.rule.multiple * sweep.of_deviations / np.maximum(self._volatilities, 1e-100)
        for (columns, shares, volatilities), adjoint in zip(self._pieces, per_volatility, strict=True):
            gradient.add(np.broadcast_to(columns, shares.shape), adjoint[:, None] * shares * volatilities)
        # The VaR is proportional to the deviations, so their adjoints also give that of the scale.
        of_log_scale = (sweep.of_deviations * self._deviations).sum(axis=0)[: len(gradient.total)]
        gradient.total += of_log_scale[:, None] * self._margin.log_scale_gradient
        return self._batches.by_holdings([*map(np.concatenate, sweep.of_items)])


def _shares_of_horizon(changes: Floats, days: Floats, horizon: int) -> Floats:
    """`[time, piece]`: the share of the horizon from each day on which each piece of a volatility holds."""
    edges = np.concatenate([[0.0], changes, [np.inf]])
    return np.diff(np.clip(edges - days[:, None], 0.0, horizon), axis=1) / horizon
