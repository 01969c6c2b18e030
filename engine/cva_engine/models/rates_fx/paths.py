"""The state of rates and FX along paths to a default time τ, by a recurrence whose cost is linear in the steps.

With `x` a currency's short rate less today's forward rate, `I` its integral and `V` its variance, one unit of that
currency paid at `T` is worth at `t`, discounted and as a share of its value today,

    exp(fx(t) − I(t) − B(T − t) x(t) − B(T − t)² V(t) / 2).

Paths are drawn under the reporting currency's τ-forward measure. `fx` is the martingale part of the log price of the
currency, plus the log of the change of measure. There is no discretisation error.

Arrays have room for the most steps that any default time needs, and most times need about half as many. The spare ones
come first and have no length, so the recurrence and its adjoint skip them.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any, NamedTuple, TypeVar

import jax
import jax.numpy as jnp
from jax import Array, lax

from cva_engine.core.arrays import DAYS_PER_YEAR
from cva_engine.models.rates_fx.gaussian import bond_loading
from cva_engine.models.rates_fx.hull_white_fx import Drivers, Steps

T = TypeVar("T")


def per_path(x: Array) -> Array:
    """Adds the axis of paths. The barrier stops XLA from computing `x` again for each of them."""
    return lax.optimization_barrier(x)[..., None]


class Noise(NamedTuple):
    """Correlated standard normals, `[time, step, driver, path]`."""

    increments: Array
    bridges: Array
    """Of the currencies, and of the pairs too if FX is wanted inside steps."""


class State(NamedTuple):
    """`[row, path]`: at the end of each step. `Frame.row` finds the row of a step, a currency and a default time."""

    factor: Array
    integral: Array
    fx: Array
    variance: Array
    """The same on every path, so without their axis."""
    factor_bridge: Array | None
    """Only where dates inside steps are wanted."""
    fx_bridge: Array | None


class Drifts(NamedTuple):
    """`[step, currency, time]`: what each step adds to the state on every path."""

    factor: Array
    integral: Array
    fx: Array
    variance: Array
    """Of the factor, in all, by the step's end."""


class Dynamics(NamedTuple):
    """All but the noise."""

    drivers: Drivers
    steps: Steps
    volatility: Array
    """`[step, driver, time]`"""
    drifts: Drifts
    first_step: Any
    """The first that has a length at any of the default times."""


def at_step(arrays: T, step: Array, axis: int = 0) -> T:
    return jax.tree.map(
        lambda x: lax.dynamic_index_in_dim(x, step, axis, keepdims=False, allow_negative_indices=False), arrays
    )


def with_step(arrays: T, step: Array, entries: Any, axis: int = 0) -> T:
    update = partial(lax.dynamic_update_index_in_dim, index=step, axis=axis, allow_negative_indices=False)
    return jax.tree.map(update, arrays, entries)


def _of_step(noise: Noise, step: Array) -> Noise:
    """`[driver, time, path]`"""
    return Noise(*(x.swapaxes(0, 1) for x in at_step(noise, step, 1)))


def _prices(routes: Array, of_pairs: Array) -> Array:
    """From `[pair, time, path]` to `[currency, time, path]`."""
    terms = (routes[:, pair, None, None] * of_pairs[None, pair] for pair in range(len(of_pairs)))
    return sum(terms, jnp.zeros((len(routes), *of_pairs.shape[1:])))


def _mixed(weights: Array, x: Array) -> Array:
    """`weights [row, column]` applied to `x [step, column, time]`."""
    return (weights[None, :, :, None] * x[:, None]).sum(axis=2)


def _roots(steps: Steps) -> Array:
    """`[step, 1, time]`: of each step's length in years."""
    return jnp.sqrt(jnp.diff(jnp.asarray(steps.ends), axis=0, prepend=0.0) / DAYS_PER_YEAR)[:, None]


def drifts(drivers: Drivers, steps: Steps, volatility: Array) -> Drifts:
    count, correlation, routes = len(drivers.reversions), jnp.asarray(drivers.correlation), jnp.asarray(drivers.routes)
    root = _roots(steps)
    own, on_pairs = volatility[:, :count], volatility[:, count:] * root
    speed = drivers.reversions[None, :, None]
    area = [own * x for x in steps.area]
    shock = [own * root - speed * area[0], -speed * area[1]]

    # By Girsanov's theorem, under the forward measure each normal drifts by minus its covariance with the integral of
    # the reporting currency's rate up to the default. A foreign rate's normal also drifts by minus its covariance with
    # its currency's price: the quanto adjustment (Brigo and Mercurio, "Interest Rate Models", 2006, section 2.9).
    drift = -correlation[0][None, :, None] * (volatility[:, 0] * steps.numeraire[0])[:, None]
    quanto = _mixed(routes * correlation[:count, count:], on_pairs)
    own_drift = drift[:, :count] - quanto, -volatility[:, :1] * steps.bridge_drift
    exposed = routes[None, :, :, None] * on_pairs[:, None]
    fx_variance = (exposed[:, :, :, None] * exposed[:, :, None] * correlation[None, None, count:, count:, None]).sum(
        axis=(2, 3)
    )
    fx_drift = _mixed(routes, on_pairs * drift[:, count:]) - fx_variance / 2

    def grow(before: Array, step: Any) -> tuple[Array, Any]:
        after = step[0] ** 2 * before + step[1]
        return after, (before, after)

    _, (earlier, variance) = lax.scan(grow, jnp.zeros_like(own[0]), (steps.decay, shock[0] ** 2 + shock[1] ** 2))
    # The drift that keeps discounted bonds martingales is `dx = (V − a x) dt + σ dW`. Over a step, the variance that
    # has built up before it gives the first terms, and that of the step's own two normals the rest.
    factor_drift = steps.decay * steps.loading * earlier
    integral_drift = steps.loading**2 * earlier / 2
    for mode in range(2):
        factor_drift += shock[mode] * (area[mode] + own_drift[mode])
        integral_drift += area[mode] * (area[mode] / 2 + own_drift[mode])
    return Drifts(factor_drift, integral_drift, fx_drift, variance)


class _Point(NamedTuple):
    """`[currency, time, path]`: what one step hands to the next."""

    factor: Array
    integral: Array
    fx: Array


def _step(
    of: Dynamics, step: Array, bridged: bool, before: _Point, drift: Drifts, shocks: Noise
) -> tuple[_Point, State]:
    """The step's end, and its rows of the state. `shocks` are its noise times its volatilities."""
    count, routes, steps = len(of.drivers.reversions), jnp.asarray(of.drivers.routes), of.steps
    by_step: list[Any] = [steps.decay, steps.loading, _roots(steps), *steps.area]
    decay, loading, root, *area = (x[..., None] for x in at_step(by_step, step))
    increments, bridges = shocks.increments[:count], shocks.bridges[:count]
    areas = area[0] * increments + area[1] * bridges
    moved = root * increments - of.drivers.reversions[:, None, None] * areas
    after = _Point(
        decay * before.factor + drift.factor[..., None] + moved,
        before.integral + loading * before.factor + drift.integral[..., None] + areas,
        before.fx + drift.fx[..., None] + root * _prices(routes, shocks.increments[count:]),
    )
    fx_bridge = _prices(routes, shocks.bridges[count:]) if len(shocks.bridges) > count else None
    rows = State(*after, drift.variance, bridges if bridged else None, fx_bridge)
    return after, jax.tree.map(lambda x: x.reshape(-1, *x.shape[2:]), rows)


def _times_volatility(volatility: Array, noise: Noise) -> Noise:
    return Noise(*(volatility[: len(x), :, None] * x for x in noise))


def simulate(of: Dynamics, noise: Noise, rows: int, bridged: bool) -> State:
    """With so many rows, which are a multiple of the default times."""
    (steps, currencies, times), paths = of.drifts.factor.shape, noise.increments.shape[-1]

    def advance(step: Array, so_far: tuple[_Point, State]) -> tuple[_Point, State]:
        shocks = _times_volatility(at_step(of.volatility, step), _of_step(noise, step))
        point, own = lax.optimization_barrier(_step(of, step, bridged, so_far[0], at_step(of.drifts, step), shocks))
        first_row = step * currencies * times
        return point, jax.tree.map(
            lambda x, y: lax.dynamic_update_slice_in_dim(x, y, first_row, 0, allow_negative_indices=False),
            so_far[1],
            own,
        )

    today, field = jnp.zeros((currencies, times, paths)), jnp.zeros((rows, paths))
    bridges = field if bridged else None, field if noise.bridges.shape[2] > currencies else None
    blank = State(field, field, field, jnp.zeros(rows), *bridges)
    last, state = lax.fori_loop(of.first_step, steps, advance, (_Point(today, today, today), blank))
    return state._replace(fx=(state.fx.reshape(-1, times, paths) + last.integral[:1]).reshape(rows, paths))


def adjoints(of: Dynamics, noise: Noise, of_state: State) -> tuple[Array, Noise]:
    """Of `simulate`: those of the volatilities and of the noise. Each step is linear, so this needs no state."""
    (steps, currencies, times), paths = of.drifts.factor.shape, noise.increments.shape[-1]
    blank = _Point(*jnp.zeros((3, currencies, times, paths)))

    def go_back(done: Array, so_far: tuple[_Point, Any, Noise]) -> tuple[_Point, Any, Noise]:
        step, size = steps - 1 - done, currencies * times
        (volatility, drift), own = at_step((of.volatility, of.drifts), step), _of_step(noise, step)
        of_rows = jax.tree.map(
            lambda x: lax.dynamic_slice_in_dim(x, step * size, size, allow_negative_indices=False), of_state
        )
        _, pull_back = jax.vjp(partial(_step, of, step, of_state.factor_bridge is not None), blank, drift, own)
        of_point, of_drift, of_shocks = lax.optimization_barrier(pull_back((so_far[0], of_rows)))
        on_bridges = jnp.pad(of_shocks.bridges * own.bridges, ((0, len(volatility) - len(own.bridges)), (0, 0), (0, 0)))
        of_volatility = (of_shocks.increments * own.increments + on_bridges).sum(axis=2)
        of_own = Noise(*(x.swapaxes(0, 1) for x in _times_volatility(volatility, of_shocks)))
        return of_point, with_step(so_far[1], step, (of_volatility, of_drift)), with_step(so_far[2], step, of_own, 1)

    of_measure = of_state.fx.reshape(-1, times, paths)[: steps * currencies].sum(axis=0)
    start = blank._replace(integral=blank.integral.at[0].set(of_measure))
    zeros = jax.tree.map(jnp.zeros_like, ((of.volatility, of.drifts), noise))
    _, (of_volatility, of_drifts), of_noise = lax.fori_loop(0, steps - of.first_step, go_back, (start, *zeros))
    (through_drifts,) = jax.vjp(partial(drifts, of.drivers, of.steps), of.volatility)[1](of_drifts)
    return of_volatility + through_drifts, of_noise


Reader = Callable[[str, Array], Array]
"""From the name of a field of the state, and rows of it, to `[item]` or `[item, path]`."""


@dataclass(frozen=True)
class Snapshot:
    """One currency on one day, for each of many items. Only the fields that are used are read."""

    day: Array
    reversion: Array
    field: Callable[[str], Array]

    variance = cached_property(lambda self: self.field("variance"))
    factor = cached_property(lambda self: self.field("factor"))
    integral = cached_property(lambda self: self.field("integral"))
    fx = cached_property(lambda self: self.field("fx"))

    def loading(self, maturity: Array) -> Array:
        return bond_loading(self.reversion, (maturity - self.day) / DAYS_PER_YEAR)

    def decay(self, later: Array) -> Array:
        """What is left of the factor by a later day."""
        return jnp.exp(-self.reversion * (later - self.day) / DAYS_PER_YEAR)

    def log_bond(self, loading: Array) -> Array:
        """The formula at the top, without its exponential."""
        return self.fx - self.integral - per_path(loading) * self.factor - per_path(loading**2 * self.variance / 2)


class Frame(NamedTuple):
    """Where a tile's items find their state, which has a row for each step, currency and time. No shape here depends
    on how many of those there are."""

    counts: Array
    """Of steps, currencies and times."""
    reversions: Array
    """`[currency]`, padded."""
    ends: Array
    """`[step × time]`, padded: the day on which each step ends."""
    call_steps: Array
    """`[time]`, padded: the step that the last margin call ends."""

    @property
    def last_step(self) -> Array:
        """The one that the default ends."""
        steps, _, _ = self.counts
        return steps - 1

    def day(self, step: Array, time: Array) -> Array:
        _, _, times = self.counts
        return self.ends.at[step * times + time].get(mode="promise_in_bounds")

    def row(self, step: Array, currency: Array, time: Array) -> Array:
        _, currencies, times = self.counts
        return (step * currencies + currency) * times + time


@dataclass(frozen=True)
class Paths:
    """The state as a batch of items reads it. Each item belongs to one default time, and is valued as a step ends."""

    frame: Frame
    time: Array
    """`[item]`"""
    step: Array
    bridged: bool
    bridged_fx: bool
    read: Reader

    @cached_property
    def day(self) -> Array:
        """On which the item is valued: the default time, the last margin call, or the day of a payment between them."""
        return self.frame.day(self.step, self.time)

    @cached_property
    def default_day(self) -> Array:
        return self.frame.day(self.frame.last_step, self.time)

    @cached_property
    def last_call(self) -> Array:
        return self.frame.day(self.frame.call_steps[self.time], self.time)

    def repeated(self, count: int) -> "Paths":
        """The batch so many times over, to read several days for each item at once."""
        return replace(self, time=jnp.tile(self.time, count), step=jnp.tile(self.step, count))

    def _step_of(self, day: Array) -> Array:
        """The first step that ends on the day or after it, and at most the item's own: by binary search."""
        halvings = jnp.iinfo(self.step.dtype).bits - lax.clz(self.frame.last_step)

        def halve(done: Array, passed: Array) -> Array:
            further = jnp.minimum(passed + (1 << (halvings - 1 - done)), self.step)
            return jnp.where(self.frame.day(jnp.maximum(further - 1, 0), self.time) < day, further, passed)

        return lax.fori_loop(0, halvings, halve, jnp.zeros_like(self.step))

    def _after(self, step: Array, currency: Array, day: Array) -> Snapshot:
        row = lax.optimization_barrier(self.frame.row(step, currency.astype(int), self.time))
        return Snapshot(day, self.frame.reversions[currency.astype(int)], lambda name: self.read(name, row))

    def on(self, currency: Array, day: Array) -> Snapshot:
        """On a day that ends a step."""
        return self._after(self._step_of(day), currency, day)

    def now(self, currency: Array) -> Snapshot:
        return self._after(self.step, currency, self.day)

    def past(self, currency: Array, day: Array) -> Snapshot:
        """On any day up to the item's own. Inside a step it lies on a Brownian bridge, with the step's bridge term.

        That gives each day its exact variance, but moves the days within one step together. `BridgeError` has the cost.
        """
        if not self.bridged:
            return self.on(currency, day)
        step = jnp.maximum(self._step_of(day), 1)
        left, right = (self._after(i, currency, self.frame.day(i, self.time)) for i in (step - 1, step))
        gone, ahead = (day - left.day) / DAYS_PER_YEAR, (right.day - day) / DAYS_PER_YEAR
        length, speed = jnp.maximum(gone + ahead, 1e-100), left.reversion
        early, late, whole = bond_loading(2 * speed[None], jnp.stack([gone, ahead, length]))
        on_right = jnp.exp(-speed * ahead) * early / whole
        on_left = jnp.exp(-speed * gone) - on_right * jnp.exp(-speed * length)
        weights = [on_left, on_right, jnp.sqrt(early * late / whole), gone / length, gone * ahead / length]
        on_left, on_right, on_bridge, share, inside = per_path(jnp.stack(weights))

        def field(name: str) -> Array:
            if name == "variance":
                return left.variance + early / whole * (right.variance - left.variance)
            if name == "factor":
                return on_left * left.factor + on_right * right.factor + on_bridge * right.field("factor_bridge")
            straight = (1 - share) * left.field(name) + share * right.field(name)
            if name == "integral":
                return straight + inside / 2 * (left.factor - right.factor)
            return straight + jnp.sqrt(inside) * right.field("fx_bridge") if self.bridged_fx else straight

        return Snapshot(day, speed, field)

    def log_compounding(
        self, currency: Array, now: Snapshot, pay: Array, start: Array, end: Array, fixing: Array
    ) -> Array:
        """The log of an index's compounding factor as it is now known or expected, over what today's curve gives."""
        begun, compounds = self.past(currency, jnp.minimum(jnp.minimum(fixing, start), self.day)), fixing > start
        on_pay, on_start, on_end = (begun.loading(day) for day in (pay, start, end))
        ahead, period = now.loading(end) * compounds, on_end * ~compounds - on_start
        convexity = (on_pay - on_end) * (on_end - on_start) + (on_end**2 * ~compounds - on_start**2) / 2
        constant = convexity * begun.variance + ahead**2 * now.variance / 2
        accrued = compounds[:, None] * (now.integral - begun.integral)
        return accrued + per_path(ahead) * now.factor + per_path(period) * begun.factor + per_path(constant)
