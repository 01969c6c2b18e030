"""A netting set's value to first order in the state, on every day. It steers the sampling and gives controls.

Options count as their flows times the chance of exercise. All that has fixed in one currency is put on one past day.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import ndtr

from cva_engine.core.arrays import DAYS_PER_YEAR, Floats, Ints
from cva_engine.exposure.accruing_coupons import moments
from cva_engine.exposure.collateral import Csa
from cva_engine.exposure.netting import Flows, begins, is_overnight
from cva_engine.instruments.flows import NONE
from cva_engine.models.rates_fx.gaussian import bond_loading, normal_density
from cva_engine.models.rates_fx.hull_white_fx import HullWhiteFx

LEVEL, DURATION, CASH, PERIOD, LINK, WEIGHT, DAY, EXERCISE, EXERCISE_DAY, ACCRUAL, CASH_DAY = range(11)
FACTOR, INTEGRAL, FX = range(3)
_FLATTEST = 1e-4


class RoughExposure(NamedTuple):
    """On some days, jumps and spikes included, were every value Gaussian."""

    value: Floats
    move: Floats | None = None
    """The mean change in value over the margin period. It is exact if the flows' values are."""
    slope: Floats | None = None
    """Of the exposure in that change, fading where collateral may not be called."""
    in_the_money: Floats | None = None
    """The chance of that, where there is no collateral."""


class LinearRisk:
    """`values` are those of the flows, `drivers` their currencies' places, and `expiries` 0 outside options."""

    def __init__(self, flows: Flows, values: Floats, expiries: Ints, drivers: Ints, reversions: Floats) -> None:
        days = np.unique(np.concatenate([[0], flows["until"], expiries, flows["link_fixing"], begins(flows)]))
        rank = np.zeros(days[-1] + 1, dtype=np.int64)
        rank[days] = np.arange(len(days))
        self._days, self._speeds = days, np.where(np.abs(reversions) < _FLATTEST, _FLATTEST, reversions)
        changes = np.zeros((11, len(reversions) * len(days)))

        def add(field: int, currency: Ints, on: Ints | None, off: Ints, amounts: Floats | Ints) -> None:
            amounts = amounts if on is None else amounts * (on < off)
            changes[field] += np.bincount(currency * len(days) + rank[off], amounts, changes.shape[1])
            if on is not None:
                changes[field] -= np.bincount(currency * len(days) + rank[on], amounts, changes.shape[1])

        def decayed(currency: Ints, days: Ints) -> Floats:
            return np.exp(-self._speeds[currency] * days / DAYS_PER_YEAR)

        own, until = drivers[flows["currency"]], flows["until"].astype(np.int64)
        begin, overnight = np.minimum(begins(flows), until), is_overnight(flows)
        add(LEVEL, own, None, np.where(overnight, begin, until), values)
        pay = decayed(own, flows["pay"])
        add(DURATION, own, None, begin, values * (pay - decayed(own, flows["end"]) + decayed(own, flows["start"])))
        add(DURATION, own, begin, until, values * pay * ~overnight)
        add(ACCRUAL, own, None, until, values * (flows["end"] - flows["start"]) / DAYS_PER_YEAR)
        cash, period = (values[:, None] * moments(flows, 0.0)[:, :2]).T
        size = np.abs(cash) + np.abs(period)
        for field, amounts in (
            (CASH, cash),
            (CASH_DAY, cash * begin),
            (PERIOD, period),
            (WEIGHT, size),
            (DAY, size * begin),
        ):
            add(field, own, begin, until, amounts)

        if len(rows := np.flatnonzero(flows["link"] != NONE)):
            fixing, worth = np.minimum(flows["link_fixing"][rows], until[rows]), values[rows]
            for sign, currency in (1, drivers[flows["link"][rows]]), (-1, own[rows]):
                add(LEVEL, currency, None, fixing, sign * worth)
                add(DURATION, currency, None, fixing, sign * worth * decayed(currency, flows["link_value"][rows]))
                for field, amounts in (LINK, sign * worth), (WEIGHT, np.abs(worth)), (DAY, np.abs(worth) * fixing):
                    add(field, currency, fixing, until[rows], amounts)
        if len(rows := np.flatnonzero(expiries)):
            size, expiry = np.abs(values[rows]), expiries[rows]
            for field, amounts in (EXERCISE, size), (EXERCISE_DAY, size * expiry):
                add(field, own[rows], expiry, until[rows], amounts)
        later = np.cumsum(changes.reshape(11, len(reversions), -1)[..., :0:-1], axis=2)[..., ::-1]
        self._sums = np.pad(later, ((0, 0), (0, 0), (0, 1)))

    def _on(self, days: Floats) -> Floats:
        """`[field, currency, day]`"""
        return self._sums.take(np.searchsorted(self._days, days, side="right") - 1, axis=2)

    def _duration(self, sums: Floats, days: Floats) -> Floats:
        speeds = self._speeds[:, None]
        return (sums[LEVEL] - sums[DURATION] * np.exp(speeds * days / DAYS_PER_YEAR)) / speeds

    def at(self, days: Floats, ends: Floats, slopes: Floats, exercise: Floats | None) -> Floats:
        """The value `[time]`. Adds its slopes, and those of past exercise, to `[field, step, currency, time]`."""
        sums = self._on(days)
        currency, time = np.ogrid[: sums.shape[1], : sums.shape[2]]
        now = (ends < days).sum(axis=0)

        def nearest(weight: int, day: int) -> Ints:
            mean = np.minimum(sums[day] / np.maximum(sums[weight], 1e-100), days)
            return np.minimum((ends[:, None] < mean - 1e-3).sum(axis=0), now)

        past = nearest(WEIGHT, DAY)
        slopes[FACTOR, now, currency, time] -= self._duration(sums, days)
        slopes[INTEGRAL, now, currency, time] -= sums[LEVEL]
        slopes[FX, now, currency, time] += sums[LEVEL] + sums[CASH]
        slopes[FACTOR, past, currency, time] += sums[PERIOD]
        slopes[INTEGRAL, past, currency, time] -= sums[CASH] + sums[LINK]
        slopes[FX, past, currency, time] += sums[LINK]
        if exercise is not None:
            exercise[FACTOR, nearest(EXERCISE, EXERCISE_DAY), currency, time] += sums[EXERCISE]
        return (sums[LEVEL] + sums[CASH]).sum(axis=0)

    def exposure(self, days: Floats, csa: Csa | None, sign: int, model: HullWhiteFx, values: Floats) -> RoughExposure:
        volatility = values[np.stack([model.in_force(driver, days) for driver in range(len(model.columns))])]

        def variance(on_factors: Floats, on_prices: Floats, years: Floats) -> Floats:
            loadings = np.concatenate([on_factors, model.drivers.routes.T @ on_prices]) * volatility
            return (loadings * (model.drivers.correlation @ loadings)).sum(axis=0) * years + 1e-30

        def positive(mean: Floats, deviation: Floats) -> Floats:
            distance = np.clip(mean / deviation, -37.0, 37.0)
            return mean * ndtr(distance) + deviation * normal_density(distance)

        now, years = self._on(days), days / DAYS_PER_YEAR
        worth, duration = now[LEVEL] + now[CASH], self._duration(now, days)
        decay = np.sqrt(bond_loading(2 * self._speeds[:, None], years) / years)
        accrued = now[PERIOD] + (now[CASH] * days - now[CASH_DAY]) / DAYS_PER_YEAR
        level, whole = sign * worth.sum(axis=0), np.sqrt(variance((accrued - duration) * decay, worth, years))
        if csa is None:
            return RoughExposure(positive(level, whole), in_the_money=ndtr(level / whole))

        called = np.maximum(days - csa.margin_period_days, 0.0)
        then = self._on(called)
        worth_then, move = then[LEVEL] + then[CASH], variance(-duration, worth, years - called / DAYS_PER_YEAR)
        level_then = sign * worth_then.sum(axis=0)
        if csa.flows_in_margin_period == "paid":
            move += variance((now[ACCRUAL] - then[ACCRUAL]) * decay, worth - worth_then, years)
        else:
            level = level_then
        other, own, held = np.clip(csa.amounts(sign), -1e15, 1e15)
        above, below = ndtr((level_then - other) / whole), ndtr((-own - level_then) / whole)
        paid, cap, deviation = level - level_then - held, max(other - held, 0.0), np.sqrt(move)
        margined = above * positive(paid + other, deviation) + below * positive(paid - own, deviation)
        value = margined + positive(level - held, whole) - positive(level - held - cap, whole) - cap * above
        if not csa.margin_period_days or csa.flows_in_margin_period != "paid":
            return RoughExposure(value)
        slope = above * ndtr((paid + other) / deviation) + below * ndtr((paid - own) / deviation)
        return RoughExposure(value, level - level_then, slope * (above + below) ** 4)
