"""A request's market, stepped through time under the risk-neutral measure. It shares no code with the engine.

Each short rate is today's forward plus `x`, with `dx = (y - a x + quanto drift) dt + σ dW` and `dy = (σ² - 2 a y) dt`.
The engine instead jumps to one date under its forward measure, with no drift at all. Dates are in days from today.
"""

import numpy as np
from scipy.special import exprel, ndtri
from scipy.stats import qmc

from tests.engine.quantlib_trades import day

REPLICATES = 16


class Dynamics:
    """The volatilities, as vectors over the correlated drivers, and the variances that follow from them."""

    def __init__(self, request):
        model, self.today, self.home = request["model"], day(request["valuation_date"]), request["currency"]
        self.rates, self.drivers = model["rates"], [*model["rates"], *model["fx"]]
        self.axes = dict(zip(self.drivers, np.eye(len(self.drivers)), strict=True))
        self.correlation = np.eye(len(self.drivers))
        for key, value in model["correlations"].items():
            i, j = map(self.drivers.index, key.split(":"))
            self.correlation[i, j] = self.correlation[j, i] = value
        self.spot, self.fx_volatility = {self.home: 1.0}, {self.home: np.zeros(len(self.drivers))}
        for pair, rate in list(request["market"]["fx"].items()) * len(self.rates):
            for new, known, sign in ((pair[:3], pair[3:], 1), (pair[3:], pair[:3], -1)):
                if known in self.spot and new not in self.spot:
                    own = model["fx"][pair]["volatility"] * self.axes[pair]
                    self.spot[new] = self.spot[known] * rate**sign
                    self.fx_volatility[new] = self.fx_volatility[known] + sign * own

    def pieces(self, code):
        """The days on which a volatility steps, and its values. Steps must be given as dates, in order."""
        pieces = self.rates[code].get("volatilities") or [self.rates[code]]
        return [day(piece["until"]) - self.today for piece in pieces[:-1]], [piece["volatility"] for piece in pieces]

    def volatility(self, code, days):
        steps, values = self.pieces(code)
        return np.array(values)[np.searchsorted(steps, days)]

    def loading(self, code, days):
        years = np.maximum(days, 0) / 365
        return years * exprel(-self.rates[code]["mean_reversion"] * years)

    def decay(self, code, days):
        return np.exp(-self.rates[code]["mean_reversion"] * days / 365)

    def bond_volatility(self, code, days, maturity):
        """`[day, driver]`, of a bond's log price in the reporting currency."""
        own = self.volatility(code, days) * self.loading(code, maturity - days)
        return self.fx_volatility[code] - own[:, None] * self.axes[code]

    def integral(self, function, start, end):
        """Over years, by Gauss's rule within each day."""
        edges = np.unique(np.clip(np.arange(np.floor(start), end + 1), start, end)) if start < end else np.zeros(1)
        middles, halves = (edges[1:] + edges[:-1]) / 2, np.diff(edges) / 2
        return sum(halves @ function(middles + side * halves / np.sqrt(3)) for side in (-1, 1)) / 365

    def ratio_variance(self, first, second, start, end):
        """Of the log ratio of two bonds, each `(currency, maturity)`, from one day to another."""

        def rate(days):
            gap = self.bond_volatility(first[0], days, first[1]) - self.bond_volatility(second[0], days, second[1])
            return ((gap @ self.correlation) * gap).sum(axis=1)

        return self.integral(rate, start, end)

    def factor_variance(self, code, start, end):
        return self.integral(lambda days: (self.volatility(code, days) * self.decay(code, end - days)) ** 2, start, end)


class Paths:
    """Midpoint steps of at most `step` days, through all of `days`. Arrays are `[day, replicate × path]`."""

    def __init__(self, dynamics, days, paths, step=10, seed=1):
        self.dynamics = model = dynamics
        cuts = [cut for code in model.rates for cut in model.pieces(code)[0]]
        grid = np.unique([0, *days, *cuts, *np.arange(0, max(days), step)])
        self.place = {value: position for position, value in enumerate(grid.tolist())}
        lengths, middles = np.diff(grid) / 365, (grid[1:] + grid[:-1]) / 2
        shocks = _brownian_increments(grid[1:] / 365, model.correlation, paths, seed)
        self.x, self.y, self.accrued, self.fx_noise = {}, {}, {}, {}
        for code, own in zip(model.rates, shocks, strict=False):
            x, accrued = np.zeros((2, len(grid), paths))
            y, speed = np.zeros(len(grid)), model.rates[code]["mean_reversion"]
            quanto = model.axes[code] @ model.correlation @ model.fx_volatility[code]
            for k, (h, volatility) in enumerate(zip(lengths, model.volatility(code, middles), strict=True)):
                y[k + 1] = (y[k] * (1 - speed * h) + volatility**2 * h) / (1 + speed * h)
                drift = (y[k] + y[k + 1]) / 2 - volatility * quanto
                x[k + 1] = (x[k] * (1 - speed * h / 2) + drift * h + volatility * own[k]) / (1 + speed * h / 2)
                accrued[k + 1] = accrued[k] + (x[k] + x[k + 1]) * h / 2
            vector = model.fx_volatility[code]
            noise = np.zeros_like(x)
            noise[1:] = np.tensordot(vector, shocks, 1) - (vector @ model.correlation @ vector) * lengths[:, None] / 2
            self.x[code], self.y[code], self.accrued[code], self.fx_noise[code] = x, y, accrued, noise.cumsum(axis=0)

    def bond(self, code, now, maturity):
        """A bond's price as a share of its forward price. Past its maturity it earns the short rate."""
        k = self.place[now]
        if maturity < now:
            return np.exp(self.accrued[code][k] - self.accrued[code][self.place[maturity]])
        loading = self.dynamics.loading(code, maturity - now)
        return np.exp(-loading * self.x[code][k] - loading**2 * self.y[code][k] / 2)

    def deflator(self, code, now):
        """The FX rate over the bank account, less what today's curves put in: the reporting currency's rate cancels."""
        k = self.place[now]
        return self.dynamics.spot[code] * np.exp(self.fx_noise[code][k] - self.accrued[code][k])


class Frozen:
    """One currency on one day, for given values of its factor."""

    def __init__(self, dynamics, x, y):
        self.dynamics, self.x, self.y = dynamics, x, y

    def bond(self, code, now, maturity):
        loading = self.dynamics.loading(code, maturity - now)
        return np.exp(-loading * self.x - loading**2 * self.y / 2)


def _brownian_increments(times, correlation, paths, seed, leading=12):
    """`[driver, step, path]`. Scrambled Sobol points drive the leading principal components, and so most variance."""
    variances, components = np.linalg.eigh(np.minimum.outer(times, times))
    steps = np.diff(components[:, ::-1] * np.sqrt(np.maximum(variances[::-1], 0)), axis=0, prepend=0)
    random, leading = np.random.default_rng(seed), min(leading, len(times))
    normals = random.standard_normal((len(times), len(correlation), paths))
    sobol = [qmc.Sobol(leading * len(correlation), bits=52, rng=random) for _ in range(REPLICATES)]
    points = np.concatenate([replicate.random(paths // REPLICATES) for replicate in sobol])
    normals[:leading] = ndtri(points).T.reshape(leading, len(correlation), paths)
    return steps @ np.tensordot(np.linalg.cholesky(correlation), normals, (1, 1))
