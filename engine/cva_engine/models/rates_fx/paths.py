"""The state of rates and FX along paths to a default time τ, by a recurrence whose cost is linear in the steps.

With `x` a currency's short rate less today's forward rate, `I` its integral and `V` its variance, one unit of that
currency paid at `T` is worth at `t`, discounted and as a share of its value today,

    exp(fx(t) − I(t) − B(T − t) x(t) − B(T − t)² V(t) / 2).

Paths are drawn under the reporting currency's τ-forward measure. `fx` is the martingale part of the log price of the
currency, plus the log of the change of measure. There is no discretisation error. Arrays are `[step, currency, time,
path]`, and volatilities `[step, driver, time]`.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from cva_engine.core.arrays import DAYS_PER_YEAR
from cva_engine.models.rates_fx.gaussian import bond_loading
from cva_engine.models.rates_fx.hull_white_fx import Drivers, Steps


def per_path(x: Array) -> Array:
    """Adds the axis of paths. The barrier stops XLA from computing `x` again for each of them."""
    return lax.optimization_barrier(x)[..., None]


class Noise(NamedTuple):
    """Correlated standard normals, `[step, driver, time, path]`."""

    increments: Array
    bulges: Array
    """Of the currencies, and of the pairs too if FX is wanted inside steps."""


class State(NamedTuple):
    """At the end of each step."""

    factor: Array
    integral: Array
    fx: Array
    variance: Array
    """The same on every path, so without their axis."""
    factor_bulge: Array | None
    """Only where dates inside steps are wanted."""
    fx_bulge: Array | None


def _mixed(weights: Array, x: Array) -> Array:
    """`weights [row, column]` applied to the second axis."""
    terms = (weights[:, j].reshape(1, -1, *[1] * (x.ndim - 2)) * x[:, j, None] for j in range(x.shape[1]))
    return sum(terms, jnp.zeros((len(x), len(weights), *x.shape[2:])))


def simulate(drivers: Drivers, steps: Steps, volatility: Array, noise: Noise, bridged: bool) -> State:
    count, correlation, routes = len(drivers.reversions), jnp.asarray(drivers.correlation), jnp.asarray(drivers.routes)
    root = jnp.sqrt(jnp.diff(jnp.asarray(steps.ends), axis=0, prepend=0.0) / DAYS_PER_YEAR)[:, None]
    own, on_pairs = volatility[:, :count], volatility[:, count:] * root
    speed = drivers.reversions[None, :, None]
    area = [own * x for x in steps.area]
    shock = [own * root - speed * area[0], -speed * area[1]]

    # Girsanov: all normals drift with the numeraire, and a currency's with its price too.
    drift = -correlation[0][None, :, None] * (volatility[:, 0] * steps.numeraire[0])[:, None]
    quanto = _mixed(routes * correlation[:count, count:], on_pairs)
    own_drift = drift[:, :count] - quanto, -volatility[:, :1] * steps.bulge_drift
    exposed = routes[None, :, :, None] * on_pairs[:, None]
    fx_variance = (exposed[:, :, :, None] * exposed[:, :, None] * correlation[None, None, count:, count:, None]).sum(
        axis=(2, 3)
    )
    fx_drift = _mixed(routes, on_pairs * drift[:, count:]) - fx_variance / 2

    def grow(before: Array, step: Any) -> tuple[Array, Any]:
        after = step[0] ** 2 * before + step[1]
        return after, (before, after)

    _, (earlier, variance) = lax.scan(grow, jnp.zeros_like(own[0]), (steps.decay, shock[0] ** 2 + shock[1] ** 2))
    factor_drift = steps.decay * steps.loading * earlier
    integral_drift = steps.loading**2 * earlier / 2
    for mode in range(2):
        factor_drift += shock[mode] * (area[mode] + own_drift[mode])
        integral_drift += area[mode] * (area[mode] / 2 + own_drift[mode])

    # The volatility stays outside the recurrence, whose adjoint then needs no state.
    increments, bulges, on_root = noise.increments[:, :count], noise.bulges[:, :count], per_path(own * root)
    areas = lax.optimization_barrier(steps.area[0][..., None] * increments + steps.area[1][..., None] * bulges)
    to_factor, to_integral, to_fx, scale = per_path(jnp.stack([factor_drift, integral_drift, fx_drift, own]))
    moves = (
        to_factor + on_root * increments - per_path(own * speed) * areas,
        to_integral + scale * areas,
        to_fx + _mixed(routes, per_path(on_pairs) * noise.increments[:, count:]),
    )

    def advance(state: Any, step: Any) -> tuple[Any, Any]:
        (factor, integral, fx), (decay, loading, *move) = state, step
        state = decay * factor + move[0], integral + loading * factor + move[1], fx + move[2]
        return state, state

    start = (jnp.zeros_like(areas[0]),) * 3
    (_, last, _), (factor, integral, fx) = lax.scan(
        advance, start, (steps.decay[..., None], steps.loading[..., None], *moves)
    )
    factor_bulge = scale * bulges if bridged else None
    fx_bulge = None
    if noise.bulges.shape[1] > count:
        fx_bulge = _mixed(routes, per_path(volatility[:, count:]) * noise.bulges[:, count:])
    return State(factor, integral, fx + last[None, :1], variance, factor_bulge, fx_bulge)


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
    """`[time, step]`, padded with days that never come."""
    days: Array
    """`[valuation, time]`, padded: the default times and their last margin calls."""
    steps: Array
    """The steps that those end."""


@dataclass(frozen=True)
class Paths:
    """The state as a batch of items reads it. Each item belongs to one default time, and has a day of its own."""

    frame: Frame
    time: Array
    """`[item]`"""
    valuation: Array
    bridged: bool
    bridged_fx: bool
    read: Reader

    @cached_property
    def day(self) -> Array:
        """On which the item is valued: the default time, or the last margin call."""
        return self.frame.days[self.valuation, self.time]

    @cached_property
    def last_call(self) -> Array:
        return self.frame.days[1, self.time]

    def repeated(self, count: int) -> "Paths":
        """The batch so many times over, to read several days for each item at once."""
        return replace(self, time=jnp.tile(self.time, count), valuation=jnp.tile(self.valuation, count))

    def _step(self, day: Array) -> Array:
        return (self.frame.ends[self.time] < day[:, None]).sum(axis=1)

    def _after(self, step: Array, currency: Array, day: Array) -> Snapshot:
        _, currencies, times = self.frame.counts
        row = lax.optimization_barrier((step * currencies + currency.astype(int)) * times + self.time)
        return Snapshot(day, self.frame.reversions[currency.astype(int)], lambda name: self.read(name, row))

    def on(self, currency: Array, day: Array) -> Snapshot:
        """On a day that ends a step."""
        return self._after(self._step(day), currency, day)

    def now(self, currency: Array) -> Snapshot:
        return self._after(self.frame.steps[self.valuation, self.time], currency, self.day)

    def past(self, currency: Array, day: Array) -> Snapshot:
        """On any day up to the item's own. Inside a step it lies on a bridge, which the step's bulge bends.

        That gives each day its exact variance, but moves the days within one step together.
        """
        if not self.bridged:
            return self.on(currency, day)
        step = jnp.maximum(self._step(day), 1)
        left, right = (self._after(i, currency, self.frame.ends[self.time, i]) for i in (step - 1, step))
        gone, ahead = (day - left.day) / DAYS_PER_YEAR, (right.day - day) / DAYS_PER_YEAR
        length, speed = jnp.maximum(gone + ahead, 1e-100), left.reversion
        early, late, whole = bond_loading(2 * speed[None], jnp.stack([gone, ahead, length]))
        on_right = jnp.exp(-speed * ahead) * early / whole
        on_left = jnp.exp(-speed * gone) - on_right * jnp.exp(-speed * length)
        weights = [on_left, on_right, jnp.sqrt(early * late / whole), gone / length, gone * ahead / length]
        on_left, on_right, on_bulge, share, inside = per_path(jnp.stack(weights))

        def field(name: str) -> Array:
            if name == "variance":
                return left.variance + early / whole * (right.variance - left.variance)
            if name == "factor":
                return on_left * left.factor + on_right * right.factor + on_bulge * right.field("factor_bulge")
            straight = (1 - share) * left.field(name) + share * right.field(name)
            if name == "integral":
                return straight + inside / 2 * (left.factor - right.factor)
            return straight + jnp.sqrt(inside) * right.field("fx_bulge") if self.bridged_fx else straight

        return Snapshot(day, speed, field)

    def log_growth(self, currency: Array, now: Snapshot, pay: Array, start: Array, end: Array, fixing: Array) -> Array:
        """The log of an index's growth as it is now known or expected, over what today's curve gives."""
        begun, compounds = self.past(currency, jnp.minimum(jnp.minimum(fixing, start), self.day)), fixing > start
        on_pay, on_start, on_end = (begun.loading(day) for day in (pay, start, end))
        ahead, period = now.loading(end) * compounds, on_end * ~compounds - on_start
        convexity = (on_pay - on_end) * (on_end - on_start) + (on_end**2 * ~compounds - on_start**2) / 2
        constant = convexity * begun.variance + ahead**2 * now.variance / 2
        accrued = compounds[:, None] * (now.integral - begun.integral)
        return accrued + per_path(ahead) * now.factor + per_path(period) * begun.factor + per_path(constant)
