"""At one time in each cell: the density of each kind of loss times the cell's length, and the chance of no default."""

from typing import NamedTuple

import numpy as np
from scipy.optimize import brentq
from scipy.special import ndtr, ndtri
from scipy.stats import multivariate_normal

from tests.brute_force.dynamics import discount_factors, integrated, pillar_day

RESETS = 365 * np.concatenate([np.arange(0, 2, 0.25), np.arange(2, 10, 0.5), np.arange(10, 30), np.arange(30, 101, 5)])
"""The days on which a stochastic intensity moves."""


class Chances(NamedTuple):
    """Each is `[cell, path]`, or `[cell, 1]` where the path plays no part."""

    cva: np.ndarray
    dva: np.ndarray
    alive: np.ndarray


class Defaults:
    def __init__(self, request, edges, times):
        self._request, self._edges, self._times = request, edges, times
        self._theirs, self._ours = request["counterparty"], [request["own"]] if request.get("own") else []
        self._guarantors, self._copula = request.get("guarantors", []), request.get("copula") or {}
        self._given = Chances(
            self._first_loss(self._theirs, self._ours, self._guarantors)[:, None],
            sum((self._first_loss(name, [self._theirs], []) for name in self._ours), 0 * self._times)[:, None],
            self._jointly([self._theirs, *self._ours], [])[:, None],
        )
        self.days = np.zeros(0)
        """Those on which the paths must stop for the fit of a stochastic intensity."""
        if self._theirs in request["model"].get("credit", {}):
            pillars = np.sort([pillar_day(request, point["pillar"]) for point in self._curve(self._theirs)])
            self._pillars = pillars[: np.searchsorted(pillars, edges[-1]) + 1]
            end = max(self._pillars[-1], edges[-1])
            self.days = np.unique([*edges, *self._pillars, *RESETS[end > RESETS], *np.arange(0, end, 15)])

    def _curve(self, name):
        return self._request["market"]["credit"][name]["zero_intensities"]

    def _survival(self, name, days):
        return np.exp(-integrated(self._request, self._curve(name), days))

    def _first_loss(self, name, living, dead):
        hazards = np.diff(integrated(self._request, self._curve(name), self._edges))
        return hazards * self._survival(name, self._times) * self._jointly(living, dead, given=name)

    def _jointly(self, living, dead, given=None):
        """That some names are alive and others are not at each time, given that one more defaults just then."""
        names, signs = [*living, *dead], np.array([1] * len(living) + [-1] * len(dead))
        survivals = np.array([self._survival(name, self._times) for name in names]).reshape(-1, len(self._times))
        if self._copula.get("type") == "gaussian" and names:
            return self._gaussian(names, signs, ndtri(survivals), given)
        chance = np.where(signs[:, None] > 0, survivals, 1 - survivals).prod(axis=0)
        if self._copula and len(names) + bool(given) > 1:  # a joint shock is in both hazards, but strikes only once
            assert not self._guarantors, "joint shocks are supported between the two parties only"
            chance *= np.exp(sum(shock["intensity"] for shock in self._copula["shocks"]) * self._times / 365)
        return chance

    def _gaussian(self, names, signs, barriers, given):
        """A name lives while its normal variable is below its barrier."""
        order = [self._theirs, *self._ours, *self._guarantors]
        matrix = np.where(np.eye(len(order)), 1.0, self._copula["correlation"])
        rows = [order.index(name) for name in names]
        covariance = matrix[np.ix_(rows, rows)]
        if given:
            slopes = matrix[rows, order.index(given)]
            barriers = barriers - np.outer(slopes, ndtri(self._survival(given, self._times)))
            covariance = covariance - np.outer(slopes, slopes)
        if len(names) == 1:
            return ndtr(signs[0] * barriers[0] / np.sqrt(covariance[0, 0]))
        return multivariate_normal(cov=covariance * np.outer(signs, signs), seed=1).cdf(barriers.T * signs)

    def chances(self, paths):
        if not len(self.days):
            return self._given
        on_edges = self._fitted_survival(paths)[np.searchsorted(self.days, self._edges)]
        hazards = -np.diff(np.log(on_edges), axis=0)
        survival = on_edges[:-1] * np.exp(-hazards * ((self._times - self._edges[:-1]) / np.diff(self._edges))[:, None])
        ratio = survival / self._survival(self._theirs, self._times)[:, None]
        others = self._jointly(self._ours, self._guarantors)[:, None]
        return Chances(hazards * survival * others, self._given.dva * ratio, self._given.alive * ratio)

    def _fitted_survival(self, paths):
        """On `days`. The intensity's scale is bootstrapped on these very paths, to the given curve's par spreads."""
        home, days = self._request["currency"], self.days
        forward = discount_factors(self._request, home, days)[:, None]
        discount = forward * np.exp(paths.currencies[home].deflator[paths.rows(days)])
        lengths = np.diff(days)[:, None] / 365
        loads = np.exp(paths.log_intensity[paths.rows(RESETS[np.searchsorted(RESETS, days[1:]) - 1])]) * lengths

        def spread(survival, discount, cells):
            middle = np.sqrt(discount[1 : cells + 1] * discount[:cells])
            alive = np.sqrt(survival[1 : cells + 1] * survival[:cells])
            return -(np.diff(survival[: cells + 1], axis=0) * middle).sum() / (alive * middle * lengths[:cells]).sum()

        def gap(level, first, cells, target):
            survival[first + 1 :] = survival[first] * np.exp(-level * np.cumsum(loads[first:], axis=0))
            return spread(survival, discount, cells) - target

        survival, given = np.ones_like(discount), self._survival(self._theirs, days)[:, None]
        ends = np.searchsorted(days, self._pillars)
        for first, cells in zip([0, *ends], ends, strict=False):
            stretch = first, cells, spread(given, forward, cells)
            gap(brentq(gap, 0, 5, stretch, rtol=1e-7) if gap(0, *stretch) < 0 else 0, *stretch)
        return survival
