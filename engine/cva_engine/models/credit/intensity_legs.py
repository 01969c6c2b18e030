"""The two legs of a CDS between each of a name's pillars and the next, with a continuous premium and a loss of 1.

    annuity = ∫ P(t) Eₜ[S(t)] dt,    protection = ∫ P(t) Eₜ[λ(t) S(t)] dt,

where `P` is the discount factor, `S` the survival along a path, and `Eₜ` is under the forward measure of `t`, in which
the correlation with discounting is a drift of `Y`. The integrals are sums over Gauss-Legendre dates.

Values are `[2 × pillar]`: the annuities, then the protections. `x` is the name's pillars, then the discount curve's,
and for a stochastic intensity the short rate's volatilities and mean reversion.
"""

from collections.abc import Callable, Iterable, Iterator
from functools import cached_property
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from cva_engine.calibration.exponential_sums import Amounts, ExponentialSums, LinearForms, side_by_side
from cva_engine.calibration.swaptions import decay_averages
from cva_engine.core.arrays import Floats
from cva_engine.market.state import Market
from cva_engine.models.credit.intensity import Intensity, grid
from cva_engine.models.credit.intensity_survival import ExpectedSurvival, lattice


class CdsLegs(NamedTuple):
    values: Floats
    jacobian: Floats
    hessians: Callable[[Floats], Iterable[Floats]]
    """As in `calibration.steps.Derivatives`."""


def _gauss_legendre(edges: Floats, count: int) -> tuple[Floats, Floats]:
    nodes, weights = np.polynomial.legendre.leggauss(count)
    halves = np.diff(edges)[:, None] / 2
    return (edges[:-1, None] + halves * (nodes + 1)).ravel(), (halves * weights).ravel()


class CdsPricer:
    """Values the legs on one set of dates, both with the intensity and on a deterministic curve."""

    def __init__(self, market: Market, intensity: Intensity) -> None:
        curve = market.credit[intensity.name].curve
        discount = market.curves[market.discounting[market.currency]]
        self._zero_rates = market.values[discount.columns]

        resets = grid(curve.times[-1])
        times, weights = _gauss_legendre(np.union1d(resets[:-1], curve.times), 3)
        pillars, segment = len(curve.times), np.searchsorted(curve.times, times)
        own, other = side_by_side(curve.times, discount.times)
        surviving = -1 * (LinearForms(*own.integral_weights(times)) + LinearForms(*other.integral_weights(times)))
        protection = Amounts(surviving, pillars + segment, weights, scale=LinearForms(*own.forward_weights(times)))
        size = pillars + len(discount.times)
        self._deterministic = ExponentialSums(2 * pillars, size, [Amounts(surviving, segment, weights), protection])

        self._last = np.searchsorted(resets, times) - 1
        self._random = intensity.volatility > 0
        self._lattice = lattice(intensity, resets[:-1])
        self._discounting = -discount.integral_matrix(times)
        self._segments = weights * np.exp(self._discounting @ self._zero_rates) * (segment == np.c_[:pillars])

        # A date's loads are the integrals of φ between resets, and φ itself as one more, each times exp(drift).
        integrals, forward = curve.integral_matrix(np.minimum(resets, times[:, None])), curve.forward_matrix(times)
        reset = np.minimum(np.arange(len(resets)), self._last[:, None])
        drift, self._drift_slope, self._drift_bend = (
            part[np.arange(len(times))[:, None], reset] for part in _drifts(market, intensity, resets[:-1], times)
        )
        self._load_weights = np.concatenate([np.diff(integrals, axis=1), forward[:, None]], axis=1)
        self._load_weights *= np.exp(drift)[:, :, None]

    @property
    def nbytes(self) -> int:
        """With what one valuation of each kind keeps for its second derivatives."""
        dates, resets, pillars = self._load_weights.shape
        variables, levels = pillars + self._drift_slope.shape[2], sum(map(len, self._lattice.levels))
        by_date = 3 * levels + variables * (3 * resets + 2 * variables) + self._discounting.shape[1]
        return 8 * dates * by_date + sum(step.nbytes for step in self._lattice.transitions) + self._deterministic.nbytes

    def deterministic(self, intensities: Floats) -> CdsLegs:
        x, no_quotes = np.concatenate([intensities, self._zero_rates]), np.zeros(2 * len(intensities))

        def hessians(weights: Floats) -> Iterator[Floats]:
            return (each[: len(x), : len(x)] for each in self._deterministic.hessians(x, no_quotes, weights))

        return CdsLegs(*self._deterministic.linearise(x, no_quotes)[:2], hessians)

    def stochastic(self, scale: Floats) -> CdsLegs:
        """`scale` is `φ`, as averages from today to each pillar."""
        loads = self._load_weights @ scale
        if self._random:
            # A zero φ can round to just below zero, which the highest levels of exp(Y) would blow up.
            loads = np.maximum(loads, 0.0)
        survival = ExpectedSurvival(self._lattice, loads, self._last)
        dates = _Integrands(survival, loads, self._load_weights, self._drift_slope, self._drift_bend)
        pillars, discounting, segments = len(scale), self._discounting, self._segments
        # The integrands' variables are the pillars and the model, and the discount curve goes between them.
        order = np.r_[:pillars, -discounting.shape[1] : 0, pillars : dates.gradient.shape[2]]
        jacobian = segments @ np.concatenate([dates.gradient, survival.value[:, :, None] * discounting], axis=2)

        def hessians(weights: Floats) -> Iterator[Floats]:
            for amounts in weights.reshape(-1, 2, pillars) @ segments:
                mixed = discounting.T @ np.einsum("ld,ldv->dv", amounts, dates.gradient)
                rates = (discounting.T * (amounts * survival.value).sum(axis=0)) @ discounting
                whole = np.block([[np.tensordot(amounts, dates.hessian, 2), mixed.T], [mixed, rates]])
                yield whole[np.ix_(order, order)]

        return CdsLegs((survival.value @ segments.T).ravel(), np.vstack(jacobian)[:, order], hessians)


class _Integrands:
    """Derivatives `[leg, date, ...]` in the pillars and the model, through the loads `weights @ φ × exp(drift)`."""

    def __init__(self, survival: ExpectedSurvival, loads: Floats, weights: Floats, slope: Floats, bend: Floats) -> None:
        self._survival, self._loads, self._weights, self._slope, self._bend = survival, loads, weights, slope, bend
        self._tangent = np.concatenate([weights, loads[:, :, None] * slope], axis=2)
        self.gradient: Floats = (survival.gradient[:, :, None] @ self._tangent)[:, :, 0]

    @cached_property
    def hessian(self) -> Floats:
        by_load, pillars = self._survival.gradient, self._weights.shape[2]
        hessian = self._tangent.transpose(0, 2, 1) @ self._survival.hessian() @ self._tangent
        # The loads' own second derivatives, weighted by the gradient in them.
        through_drift = (by_load[..., None] * self._tangent).transpose(0, 1, 3, 2) @ self._slope
        hessian[..., pillars:] += through_drift
        hessian[..., pillars:, :pillars] += through_drift[:, :, :pillars].transpose(0, 1, 3, 2)
        in_reversion = ((by_load * self._loads)[:, :, None] @ self._bend)[:, :, 0]
        hessian[..., -1, pillars:] += in_reversion
        hessian[..., pillars:-1, -1] += in_reversion[..., :-1]
        return hessian


def _drifts(market: Market, intensity: Intensity, resets: Floats, times: Floats) -> tuple[Floats, Floats, Floats]:
    """The mean of `Y` at `[date, reset]` under the date's forward measure, `−ρ η ∫ exp(−κ (tₖ − s)) σ(s) B(s, t) ds`.

    With it come its gradient in the volatilities and mean reversion, and that gradient's derivative in mean reversion.
    """
    rates = market.rates[market.currency]
    volatilities, reversion = market.values[rates.volatilities], market.values[rates.mean_reversion]
    changes = rates.steps[: len(volatilities) - 1]
    s, weights = _gauss_legendre(np.union1d(resets, changes[changes < resets[-1]]), 6)
    age = resets - s[:, None]
    kernel = np.where(age > 0, np.exp(-intensity.mean_reversion * np.abs(age)), 0.0)
    kernel *= -intensity.correlation * intensity.volatility * weights[:, None]

    # B(s, t) and its two derivatives in mean reversion.
    left, loadings = times[:, None] - s, np.zeros((3, len(times), len(s)))
    ahead = left[left > 0]
    loadings[:, left > 0] = decay_averages(reversion * ahead) * np.cumprod([ahead] * 3, axis=0)
    ends = [0, *np.searchsorted(s, changes), len(s)]
    level, slope, bend = np.stack([loadings[..., a:b] @ kernel[a:b] for a, b in pairwise(ends)], axis=3)
    gradient = np.concatenate([level, (slope @ volatilities)[:, :, None]], axis=2)
    return level @ volatilities, gradient, np.concatenate([slope, (bend @ volatilities)[:, :, None]], axis=2)
