"""Par spreads under a stochastic intensity, with their derivatives."""

from dataclasses import dataclass

import numpy as np
from scipy.special import hyp1f1

from cva_engine.core.arrays import Floats, Ints
from cva_engine.market.state import Curve, Market
from cva_engine.models.credit.intensity import Intensity, grid
from cva_engine.models.credit.intensity_survival import expectations, lattice


@dataclass(frozen=True)
class Expansion:
    """Values `[row]`, with gradients `[row, variable]` and Hessians, which are empty below order 2."""

    value: Floats
    gradient: Floats
    hessian: Floats

    def __matmul__(self, weights: Floats) -> "Expansion":
        """Sums of rows, by `[row, sum]` weights."""
        return Expansion(*(np.tensordot(weights, part, (0, 0)) for part in (self.value, self.gradient, self.hessian)))

    def __sub__(self, other: "Expansion") -> "Expansion":
        return Expansion(self.value - other.value, self.gradient - other.gradient, self.hessian - other.hessian)

    def __mul__(self, other: "Expansion") -> "Expansion":
        hessian = self.hessian * other.value[:, None, None] + other.hessian * self.value[:, None, None]
        gradient = self.gradient * other.value[:, None] + other.gradient * self.value[:, None]
        return Expansion(self.value * other.value, gradient, hessian + self._cross(other))

    def reciprocal(self) -> "Expansion":
        value = 1 / self.value
        hessian = (self._cross(self) * value[:, None, None] - self.hessian) * value[:, None, None] ** 2
        return Expansion(value, -self.gradient * value[:, None] ** 2, hessian)

    def _cross(self, other: "Expansion") -> Floats:
        size = self.hessian.shape[1]
        outer = self.gradient[:, :size, None] * other.gradient[:, None, :size]
        return outer + outer.transpose(0, 2, 1)


def _nodes(edges: Floats, count: int) -> tuple[Floats, Floats]:
    nodes, weights = np.polynomial.legendre.leggauss(count)
    halves = np.diff(edges)[:, None] / 2
    return (edges[:-1, None] + halves * (nodes + 1)).ravel(), (halves * weights).ravel()


def _dense(curve: Curve, sparse: tuple[Ints, Floats]) -> Floats:
    columns, weights = sparse
    return ((columns[..., None] == curve.columns) * weights[..., None]).sum(axis=-2)


class Spreads:
    """CDS to each of a name's pillars, with the premium paid continuously and a loss of 1.

    Each date is valued under its own forward measure, where the correlation with discounting is a drift of `Y`. The
    variables are the name's pillars, then the volatilities and mean reversion of the short rate, then the discount
    curve's pillars.
    """

    def __init__(self, market: Market, intensity: Intensity) -> None:
        curve, rates = market.credit[intensity.name].curve, market.rates[market.currency]
        discount = market.curves[market.discounting[market.currency]]
        self.columns: Ints = np.concatenate(
            [curve.columns, rates.volatilities, [rates.mean_reversion], discount.columns]
        )

        resets = grid(curve.times[-1])
        times, weights = _nodes(np.union1d(resets[:-1], curve.times), 3)
        self._last = np.searchsorted(resets, times) - 1
        self._random = intensity.volatility > 0
        self._lattice = lattice(intensity, resets[:-1])
        self._discounting = -_dense(discount, discount.integral_weights(times))
        weights = weights * np.exp(-discount.integral(market.values, times))
        self._segments = weights * (np.searchsorted(curve.times, times) == np.arange(len(curve.times))[:, None])

        # A date's loads are the integrals of φ between resets, and φ itself as one more, each times exp(drift).
        integrals = _dense(curve, curve.integral_weights(np.minimum(resets, times[:, None])))
        forward = _dense(curve, curve.forward_weights(times))
        self._design = np.concatenate([np.diff(integrals, axis=1), forward[:, None]], axis=1)
        reset = np.minimum(np.arange(len(resets)), self._last[:, None])
        drift, self._drift_slope, self._drift_bend = (
            part[np.arange(len(times))[:, None], reset] for part in _drifts(market, intensity, resets[:-1], times)
        )
        self._design *= np.exp(drift)[:, :, None]

    def steps(self, pillars: Floats, order: int) -> Expansion:
        """Each par spread less the one before. Unlike the spreads, these keep their digits where survival is tiny."""
        annuity, protection = (self._discounted(leg) for leg in self._integrands(pillars, order))
        so_far, before = np.triu(np.ones((len(pillars), len(pillars)))), np.eye(len(pillars), k=1)
        per_annuity = (annuity @ so_far).reciprocal()
        spreads = (protection @ so_far) * per_annuity
        return (protection - (spreads @ before) * annuity) * per_annuity

    def _integrands(self, pillars: Floats, order: int) -> tuple[Expansion, Expansion]:
        """Survival, and the density of default, at each date."""
        loads = self._design @ pillars
        if self._random:
            # A zero φ can round to just below zero, which the highest levels of exp(Y) would blow up.
            loads = np.maximum(loads, 0.0)
        value, gradient, hessian = expectations(self._lattice, loads[:, :-1], self._last, order)
        gradient, rate = np.pad(gradient, ((0, 0), (0, 0), (0, 1))), loads[:, -1]
        if order == 2:
            hessian = np.pad(hessian, ((0, 0), (0, 0), (0, 1), (0, 1)))
            hessian[1] *= rate[:, None, None]
            hessian[1, :, -1] = hessian[1, :, :, -1] = gradient[1]
        gradient[1] *= rate[:, None]
        gradient[1, :, -1] = value[1]
        value[1] *= rate

        tangent = np.concatenate([self._design, loads[:, :, None] * self._drift_slope], axis=2)
        legs = []
        for leg in range(2):
            second = np.empty((len(loads), 0, 0))
            if order == 2:
                second = tangent.transpose(0, 2, 1) @ hessian[leg] @ tangent + self._bend(loads, gradient[leg])
            legs.append(Expansion(value[leg], np.einsum("dk,dkv->dv", gradient[leg], tangent), second))
        return legs[0], legs[1]

    def _bend(self, loads: Floats, gradient: Floats) -> Floats:
        """The loads' own second derivatives, weighted by a gradient in them."""
        slope, weights = self._drift_slope, gradient * loads
        mixed = (self._design * gradient[:, :, None]).transpose(0, 2, 1) @ slope
        rates = (slope * weights[:, :, None]).transpose(0, 2, 1) @ slope
        in_reversion = np.einsum("dk,dkv->dv", weights, self._drift_bend)
        rates[:, -1] += in_reversion
        rates[:, :-1, -1] += in_reversion[:, :-1]
        linear = np.zeros((len(loads), mixed.shape[1], mixed.shape[1]))
        return np.block([[linear, mixed], [mixed.transpose(0, 2, 1), rates]])

    def _discounted(self, integrand: Expansion) -> Expansion:
        """Its integral between pillars, with the discount curve's pillars as further variables."""
        summed = integrand @ self._segments.T
        moved = self._segments[:, None] * self._discounting.T
        gradient = np.concatenate([summed.gradient, moved @ integrand.value], axis=1)
        if not summed.hessian.size:
            return Expansion(summed.value, gradient, summed.hessian)
        mixed, rates = moved @ integrand.gradient, (moved * integrand.value) @ self._discounting
        return Expansion(summed.value, gradient, np.block([[summed.hessian, mixed.transpose(0, 2, 1)], [mixed, rates]]))


def _drifts(market: Market, intensity: Intensity, resets: Floats, times: Floats) -> tuple[Floats, Floats, Floats]:
    """The mean of `Y` at `[date, reset]` under the date's forward measure, `−ρ η ∫ exp(−κ (tₖ − s)) σ(s) B(s, t) ds`.

    With it come its gradient in the volatilities and mean reversion, and that gradient's derivative in mean reversion.
    """
    rates = market.rates[market.currency]
    volatilities, reversion = market.values[rates.volatilities], market.values[rates.mean_reversion]
    changes = rates.steps[: len(volatilities) - 1]
    s, weights = _nodes(np.union1d(resets, changes[changes < resets[-1]]), 6)
    age = resets - s[:, None]
    kernel = np.where(age > 0, np.exp(-intensity.mean_reversion * np.abs(age)), 0.0)
    kernel *= -intensity.correlation * intensity.volatility * weights[:, None]
    pieces = kernel[:, :, None] * (np.searchsorted(changes, s)[:, None] == np.arange(len(volatilities)))[:, None]

    # B and its derivatives in mean reversion are ∫ (−v)ᵖ exp(−a v) dv, in a form that does not cancel near a = 0.
    left = np.maximum(times[:, None] - s, 0.0)
    level, slope, bend = (
        np.tensordot((-left) ** p * left / (p + 1) * hyp1f1(p + 1, p + 2, -reversion * left), pieces, 1)
        for p in range(3)
    )
    gradient = np.concatenate([level, (slope @ volatilities)[:, :, None]], axis=2)
    return level @ volatilities, gradient, np.concatenate([slope, (bend @ volatilities)[:, :, None]], axis=2)
