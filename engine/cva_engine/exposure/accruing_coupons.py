"""Coupons that have begun to fix, and so depend on the path.

An overnight coupon is cash lent on its start day, plus a bond to its pay day, less one to its end:

    A [exp(fx(t) − I(start)) + bond(pay) − bond(end)].

A term coupon that fixed on day `s` is `A bond(pay) exp(ΔB x(s) + convexity)`, where `ΔB` is the loading of its period.
It is expanded to second order in `ΔB x(s)` and `(pay − t) x(t)`, each of which is a few percent. The bonds join the
currency's series. What is left is linear in a few sums over the coupons, here called their *moments*.

Coupons that begin between two days of a grid share one holding, which interpolates the path between them. The variance
that this loses is estimated for each book, and sets the grid's spacing.
"""

import jax.numpy as jnp
import numpy as np
from jax import Array

from cva_engine.core.arrays import DAYS_PER_YEAR, Floats, Ints
from cva_engine.exposure.holdings import LAST_CALL, NOW, Blur, Entries, Formula, Holdings, PastDays
from cva_engine.exposure.netting import Flows, begins, is_overnight
from cva_engine.exposure.path_dates import Grid
from cva_engine.models.rates_fx.gaussian import bond_loading
from cva_engine.models.rates_fx.paths import Paths, Snapshot, per_path

MOMENTS = 4
ROLLED_AFTER = 7
"""Days. The bond to an overnight coupon's end turns into cash only if the payment comes later than this."""
_PROBES = 24


def moments(flows: Flows, mean_reversion: float) -> Floats:
    """`[flow, MOMENTS]`, per unit of value: the cash lent, `ΔB`, `ΔB²`, and `ΔB` times the years to the payment."""
    overnight = is_overnight(flows)
    end, start, pay = ((flows[day] - flows["fixing"]) * ~overnight / DAYS_PER_YEAR for day in ("end", "start", "pay"))
    period = bond_loading(mean_reversion, end) - bond_loading(mean_reversion, start)
    return np.stack([overnight * 1.0, period, period**2, period * pay], axis=1)


def coupon_value(now: Snapshot, begun: Snapshot, sums: Array) -> Array:
    """The formula at the top, without its bonds, for coupons that all began on one day."""
    cash, period, square, ahead = sums[:MOMENTS]
    still_ahead = ahead - period * (now.day - begun.day) / DAYS_PER_YEAR
    slope = per_path(period) + per_path(square / 2) * begun.factor - per_path(still_ahead) * now.factor
    fixed = slope * begun.factor + per_path((ahead - square / 2) * begun.variance)
    return per_path(cash) * jnp.exp(now.fx - begun.integral) + jnp.exp(now.fx - now.integral) * fixed


def _value(paths: Paths, terms: Array, inputs: Array, _: Blur) -> Array:
    """Beyond the moments, the inputs sum the cash by day and by squared day, and `ΔB` by day, from the cell's start."""
    currency, origin, end, recent = terms
    first = jnp.where(recent > 0, jnp.maximum(origin, paths.last_call), origin)
    last = jnp.minimum(end, jnp.where((recent > 0) | (origin == end), paths.day, paths.last_call))
    now, left, right = paths.now(currency), paths.on(currency, first), paths.on(currency, last)
    cash, period, square, ahead, cash_days, cash_squares, period_days = inputs
    shift, length = first - origin, jnp.maximum(last - first, 1e-3)
    cash_squares += shift * (shift * cash - 2 * cash_days)
    cash_days, period_days = cash_days - shift * cash, period_days - shift * period

    ahead += period_days / DAYS_PER_YEAR  # now counted from `first`
    value = coupon_value(now, left, jnp.stack([cash, period, square, ahead]))
    early, late = jnp.exp(now.fx - left.integral), jnp.exp(now.fx - right.integral)
    bend = (cash_days - cash_squares / length) / (2 * DAYS_PER_YEAR)
    value += per_path(cash_days / length) * (late - early) + per_path(bend) * (
        right.factor * late - left.factor * early
    )
    moved = per_path(period_days / length) * (right.factor - left.factor)
    return value + jnp.exp(now.fx - now.integral) * (moved - per_path(period_days / DAYS_PER_YEAR * left.variance))


_FORMULA = Formula(_value, cost=45.0)


def accruals(flows: Flows) -> tuple[Ints, Ints, Floats]:
    """Each day on which a flow starts to depend on the path: the flow, the day, and −1 where an overnight one ends."""
    begin = begins(flows)
    opened = np.flatnonzero(begin < flows["until"])
    closed = np.flatnonzero(is_overnight(flows) & (flows["until"] > flows["end"] + ROLLED_AFTER))
    days = np.concatenate([begin[opened], flows["end"][closed]])
    return np.concatenate([opened, closed]), days, np.repeat([1.0, -1.0], [len(opened), len(closed)])


def coupon_holdings(
    currency: int, mean_reversion: float, flows: Flows, grid: Grid, lag: int
) -> tuple[list[Holdings], PastDays]:
    """The holdings of flows whose values are the first sources, and the days that must end steps for them."""
    rows, days, signs = accruals(flows)
    until = flows["until"][rows].astype(np.int64)
    left, right = grid.cells(days, until)
    cells, cell = np.unique(left << 20 | right, return_inverse=True)
    own, offset = signs[:, None] * moments(flows[rows], mean_reversion), (days - left)[:, None]
    weights = np.concatenate([own, own[:, :1] * offset, own[:, :1] * offset**2, own[:, 1:2] * offset], axis=1)
    terms = [
        np.array(currency),
        np.repeat(cells >> 20, 2),
        np.repeat(cells % (1 << 20), 2),
        np.tile([0, 1], len(cells)),
    ]

    def holdings(valuations: tuple[int, ...], *spans: tuple[int, Ints, Ints]) -> Holdings:
        entries = [
            Entries(2 * cell + recent, on, off, rows[:, None], np.arange(7), weights) for recent, on, off in spans
        ]
        return Holdings(_FORMULA, terms, 7, entries, valuations)

    needed = PastDays(np.concatenate([left, right]), np.tile(until, 2))
    if not lag or (left == right).all():
        return [holdings((NOW, LAST_CALL), (0, days, until))], needed
    # What began before the last margin call must not be interpolated towards anything after it.
    called = np.minimum(days + lag * (left < right), until)
    return [holdings((NOW,), (1, days, called), (0, called, until)), holdings((LAST_CALL,), (0, days, until))], needed


class InterpolationError:
    """For one currency's flows, how much of the standard deviation of their value a grid loses.

    The value is linearised, discounting is left out, and errors are averaged over the book's life. Under a margin
    period it is the value's change over that period, of which only the coupons that are paid meanwhile are in doubt.
    """

    def __init__(self, flows: Flows, mean_reversion: float, lag: int) -> None:
        probes = ((np.arange(_PROBES) + 0.5) / _PROBES * flows["until"].max()).astype(np.int64)
        by_day = np.bincount(np.where(flows["start"] != flows["end"], flows["start"], flows["pay"]), flows["amount"])
        dates = np.flatnonzero(by_day)
        ahead = np.maximum(dates - probes[:, None], 0) / DAYS_PER_YEAR
        duration = bond_loading(mean_reversion, ahead) @ by_day[dates]
        years = np.minimum(probes / DAYS_PER_YEAR, 0.5 if lag else np.inf)

        rows, days, signs = accruals(flows)
        until = flows["until"][rows]
        self._probe, which = np.nonzero((days <= probes[:, None]) & (probes[:, None] < until))
        self._which, self._days, self._until = which, days, until.astype(np.int64)
        sizes = (signs * flows["amount"][rows])[:, None] * moments(flows[rows], mean_reversion)[:, :2]
        self._sizes = sizes[which]
        age = (probes[self._probe] - days[which]) / DAYS_PER_YEAR
        own = self._sizes[:, 0] ** 2 * age**3 / 3 + self._sizes[:, 1] ** 2 * age
        self._variance = duration**2 * bond_loading(2 * mean_reversion, years) + np.bincount(self._probe, own, _PROBES)

    def __call__(self, grid: Grid) -> tuple[float, float]:
        """What is lost, and the whole."""
        left, right = (x[self._which] for x in grid.cells(self._days, self._until))
        keys, cell = np.unique((self._probe << 40) | (left << 20) | right, return_inverse=True)
        length = (keys % (1 << 20) - (keys >> 20) % (1 << 20)) / DAYS_PER_YEAR
        # A bridge's residuals are about half shared within a cell, and half each day's own.
        cash, period = (
            np.bincount(cell, x, len(keys)) ** 2 + np.bincount(cell, x**2, len(keys)) for x in self._sizes.T
        )
        lost = np.bincount(keys >> 40, cash * length**3 / 720 + period * length / 12, _PROBES)
        deviation = np.sqrt(self._variance + lost)
        return float((deviation - np.sqrt(self._variance)).sum()), float(deviation.sum())
