"""The model that a book needs, picked out of a market: one Hull-White factor per currency, and lognormal FX.

    dx = −a x dt + σ(t) dW,    d log S = … dt + σ(t) dW

The drivers `W` are the currencies', the reporting one first, and then those of the pairs that link them. Over a step
on which no volatility changes, two normals per currency give its factor and the factor's integral exactly: the
increment of `W`, and its Brownian bridge term, which is how far the increment comes early. A pair needs the increment
alone.

Dates are days from today. Steps are `[step, driver, time]`, for many default times at once.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from cva_engine.core.arrays import DAYS_PER_YEAR, Floats, Ints
from cva_engine.market.state import FxPair, HullWhite, Market
from cva_engine.models.rates_fx.gaussian import bond_loading, mean_decay, mean_loading, mean_square_loading

_LEAST_BEND = 2e-4
"""Below this `a × step`, the shape of a bridge term is as good as a straight line's."""


class Steps(NamedTuple):
    """What each step does to each currency, per unit of volatility. The first has no length, and ends today."""

    ends: Floats
    """`[step, time]`, rising to the default time."""
    decay: Floats
    loading: Floats
    """`B` of the step."""
    area: Floats
    """`[2, ...]`: how the increment and the bridge term move the factor's integral over the step."""
    numeraire: Floats
    """`[2, step, time]`: how they move the integral of the reporting currency's factor up to the default time."""
    bridge_drift: Floats
    """The covariance of each currency's bridge term with that integral."""

    def since(self, step: int) -> "Steps":
        ends, decay, loading, area, numeraire, bridge_drift = self
        return Steps(
            ends[step:], decay[step:], loading[step:], area[:, step:], numeraire[:, step:], bridge_drift[step:]
        )


class Drivers(NamedTuple):
    reversions: Floats
    """`[currency]`"""
    routes: Floats
    """`[currency, pair]`: the weights, as a rule ±1, with which the pairs' noise makes up that of each log price."""
    correlation: Floats
    """`[driver, driver]`"""


class StateSlopes(NamedTuple):
    """A direction in the state of a path. Each field is `[step, currency, time]`, or with a last axis for several."""

    factor: Floats
    integral: Floats
    fx: Floats


class HullWhiteFx:
    """Holds the layout. Volatilities are read from the `values` of a market, so one model serves all its bumps."""

    def __init__(self, market: Market, currencies: Sequence[str], values: Floats) -> None:
        """Mean reversions are read from `values`."""
        self.currencies = (market.currency, *(code for code in currencies if code != market.currency))
        pairs = sorted({pair for code in self.currencies for pair in market.routes.get(code, ())})
        rates = [market.rates[code] for code in self.currencies]
        pieces: list[HullWhite | FxPair] = [*rates, *(market.pairs[pair] for pair in pairs)]
        self.columns: list[Ints] = [driver.volatilities for driver in pieces]
        """For each driver, where its volatilities stand in `values`."""
        self.changes: list[Floats] = [np.round(x.steps[: len(x.volatilities) - 1] * DAYS_PER_YEAR) for x in pieces]
        """For each driver, the days on which its volatility steps."""
        self.fitted_reversions = [model.mean_reversion for model in rates if model.fitted_mean_reversion]

        routes = [[market.routes.get(code, {}).get(pair, 0) for pair in pairs] for code in self.currencies]
        scales = np.array([market.fx_volatility_scales.get(code, 1.0) for code in self.currencies])
        names = [*self.currencies, *pairs]
        correlation = np.array([[market.correlations.get(frozenset({a, b}), 0.0) for a in names] for b in names])
        np.fill_diagonal(correlation, 1.0)
        reversions = values[[model.mean_reversion for model in rates]]
        self.drivers = Drivers(reversions, scales[:, None] * np.array(routes, float), correlation)

    def places(self, currencies: Sequence[str]) -> Ints:
        return np.array([self.currencies.index(code) for code in currencies], dtype=np.int64)

    def reversion(self, currency: int) -> float:
        return float(self.drivers.reversions[currency])

    def in_force(self, driver: int, days: Floats | Ints) -> Ints:
        """The columns of the volatilities that hold just before these days."""
        return self.columns[driver][np.searchsorted(self.changes[driver], days)]

    def volatility_columns(self, days: Floats | Ints) -> Ints:
        """`[driver, ...]`: `in_force` for every driver."""
        return np.stack([self.in_force(driver, days) for driver in range(len(self.columns))])

    def volatilities(self, values: Floats, days: Floats | Ints) -> Floats:
        return values[self.volatility_columns(days)]

    def rate_driver(self, currency: int | Ints) -> Floats:
        """`[..., driver]`: a currency's short rate, as weights of the drivers."""
        return np.eye(len(self.columns))[currency]

    def fx_drivers(self, bought: Ints, sold: Ints) -> Floats:
        """The same for the log price of one currency in another."""
        return np.pad(self.drivers.routes[bought] - self.drivers.routes[sold], ((0, 0), (len(self.currencies), 0)))

    def variance_weights(self, currency: int, days: Floats | Ints) -> Floats:
        """`[day, piece]`: times the squared volatilities, the variance of the factor."""
        speed, edges = 2 * self.reversion(currency), np.concatenate([[0.0], self.changes[currency], [np.inf]])
        ages = (days[:, None] - np.minimum(edges, days[:, None])) / DAYS_PER_YEAR
        return np.exp(-speed * ages[:, 1:]) * bond_loading(speed, -np.diff(ages))

    def pair_variances(self, values: Floats, day: float) -> Floats:
        """`[pair]`: the integral of each squared volatility up to this day."""
        count = len(self.currencies)
        lengths = (np.diff(np.minimum(changes, day), prepend=0.0, append=day) for changes in self.changes[count:])
        totals = [values[columns] ** 2 @ days for columns, days in zip(self.columns[count:], lengths, strict=True)]
        return np.array(totals) / DAYS_PER_YEAR

    def area_weights(self, currency: int, start: Ints, end: Ints) -> Floats:
        """The same for the factor's integral from `start` to `end`, given all that is known on `start`."""
        edges = np.concatenate([[0.0], self.changes[currency], [np.inf]])
        left = (end[:, None] - np.clip(edges, start[:, None], end[:, None])) / DAYS_PER_YEAR
        return -np.diff(left**3 * mean_square_loading(self.reversion(currency) * left))

    def steps(self, ends: Floats) -> Steps:
        years = np.diff(ends, axis=0, prepend=0.0)[:, None] / DAYS_PER_YEAR
        speeds, which = np.unique(self.drivers.reversions, return_inverse=True)
        bend = speeds[:, None] * years
        mean = mean_loading(bend)
        spread = np.sqrt(np.maximum(mean_square_loading(bend) - mean**2, 0.0))
        area = np.stack([mean, spread])[:, :, which] * (years * np.sqrt(years))
        ahead = bond_loading(self.reversion(0), (ends[-1] - ends) / DAYS_PER_YEAR)
        numeraire = area[:, :, 0] * (1 - self.reversion(0) * ahead)
        numeraire[0] += ahead * np.sqrt(years[:, 0])
        bridge_drift = self._bridge_correlation(ends, len(which))[..., 0].mT * numeraire[1][:, None]
        return Steps(
            ends, np.exp(-bend)[:, which], (years * (1 - bend * mean))[:, which], area, numeraire, bridge_drift
        )

    def _bridge_correlation(self, ends: Floats, drivers: int) -> Floats:
        """`[step, time, driver, driver]` for the first drivers, or `[1, 1, ...]` if it is the same throughout.

        A bridge term's shape bends with the mean reversion, so two with different ones are a little less correlated.
        """
        correlation = self.drivers.correlation[:drivers, :drivers]
        speeds = np.append(self.drivers.reversions, np.zeros(drivers - len(self.drivers.reversions)))
        if (speeds == speeds[0]).all():
            return correlation[None, None]
        bend = np.diff(ends, axis=0, prepend=0.0)[..., None] / DAYS_PER_YEAR * speeds
        bend = np.where(np.abs(bend) < _LEAST_BEND, _LEAST_BEND, bend)
        one, other, decay = bend[..., None], bend[..., None, :], mean_decay(bend)
        covariance = (mean_decay(one + other) - decay[..., None] * decay[..., None, :]) / (one * other)
        deviation = np.sqrt(np.diagonal(covariance, axis1=-2, axis2=-1))
        return correlation * np.minimum(covariance / (deviation[..., None] * deviation[..., None, :]), 1.0)

    def bridge_factors(self, ends: Floats, drivers: int) -> Floats:
        """`[time, step, row, column]`: the Cholesky factor of the correlation of the first drivers' bridge terms."""
        factors = np.linalg.cholesky(self._bridge_correlation(ends, drivers))
        return np.broadcast_to(factors, (*ends.shape, drivers, drivers)).swapaxes(0, 1)

    def slopes_in_normals(
        self, steps: Steps, volatility: Floats, bridge_factors: Floats, slopes: StateSlopes
    ) -> Floats:
        """Directions in the state at each step, as directions in the independent normals that `paths` correlates.

        From `[step, currency, time, direction]` to `[time, direction, step, normal]`. The first step has no normals.
        """
        count, (reversions, routes, correlation) = len(self.currencies), self.drivers
        # The adjoint of the recurrence in `paths`: what a move within each step does through all the later ones.
        factor, integral, fx = (x[1:].copy() for x in slopes)
        integral[-1, 0] += slopes.fx.sum(axis=(0, 1))  # the change of measure
        decay, loading = steps.decay[1:, ..., None], steps.loading[1:, ..., None]
        for step in range(len(factor) - 1, 0, -1):
            factor[step - 1] += decay[step] * factor[step] + loading[step] * integral[step]
            integral[step - 1] += integral[step]
            fx[step - 1] += fx[step]

        root = np.sqrt(np.diff(steps.ends, axis=0) / DAYS_PER_YEAR)[:, None, :, None]
        own, on_pairs = np.split(volatility[1:, ..., None], [count], axis=1)
        area, by_area = steps.area[:, 1:, ..., None] * own, integral - reversions[:, None, None] * factor
        of_pairs = np.einsum("cp,sctd->sptd", routes, fx)
        on_drivers = np.hstack([by_area * area[0] + factor * (own * root), of_pairs * (on_pairs * root)])
        found = np.empty((*fx.shape[2:], len(fx), len(correlation) + bridge_factors.shape[3]))
        on_increments, on_bridges = (x.transpose(2, 0, 1, 3) for x in np.split(found, [len(correlation)], axis=3))
        np.matmul(on_drivers.transpose(0, 2, 3, 1), np.linalg.cholesky(correlation), out=on_increments)
        of_currencies = bridge_factors.swapaxes(0, 1)[1:, :, :count]
        np.matmul((by_area * area[1]).transpose(0, 2, 3, 1), of_currencies, out=on_bridges)
        return found
