"""Fitting the scale `φ` of a stochastic intensity to the name's credit curve, and carrying Greeks back through it."""

from dataclasses import replace
from functools import cached_property

import numpy as np

from cva_engine.calibration.implicit_conversion import ImplicitMap
from cva_engine.core.arrays import BASIS_POINT, Floats, Ints
from cva_engine.errors import Fault, InputError
from cva_engine.market.greeks import Greeks
from cva_engine.market.state import Market
from cva_engine.models.credit.intensity import Intensity
from cva_engine.models.credit.intensity_spreads import Spreads

_ITERATIONS = 100
_TOLERANCE = 1e-11
_NOTABLE_MISFIT = 0.01 * BASIS_POINT


class ScaleFit:
    """`φ` such that a CDS to each pillar has the same par spread as on the deterministic curve.

    It is a `Stage` whose parameters are those of `market`, and whose quotes are those of the original market.
    """

    market: Market
    """With `φ`, as averages from today, in place of the name's zero intensities."""
    warnings: tuple[str, ...]
    """One for each pillar that only a negative `φ` would fit."""

    def __init__(self, market: Market, intensity: Intensity) -> None:
        self._original, self._curve = market, market.credit[intensity.name].curve
        self._location = ("model", "credit", intensity.name)
        with np.errstate(all="ignore"):
            self._stochastic = Spreads(market, intensity)
            self._deterministic = Spreads(market, replace(intensity, volatility=0.0))
            scale, misfits = self._solve()
        values = market.values.copy()
        values[self.solves] = scale
        self.market = market.with_values(values)
        misfits *= 1 - market.credit[intensity.name].recovery
        self.warnings = tuple(
            f"The stochastic intensity is zero on the stretch up to {market.factors[column].name}, and still its par "
            f"spread there is {misfit / BASIS_POINT:.2g} bp above the curve's. Greeks treat that gap as constant."
            for column, misfit in zip(self.solves, misfits, strict=True)
            if misfit > _NOTABLE_MISFIT
        )

    def _solve(self) -> tuple[Floats, Floats]:
        """Newton's method in the levels of `φ` between pillars, where the Jacobian is triangular."""
        times, values = self._curve.times, self._original.values
        averaging = np.tril(np.diff(times, prepend=0.0) / times[:, None])
        target = self._deterministic.steps(values[self.solves], 1).value
        levels = np.maximum(self._curve.forward(values, times), 0.0)
        for _ in range(_ITERATIONS):
            steps = self._stochastic.steps(averaging @ levels, 1)
            jacobian = steps.gradient[:, : len(times)] @ averaging
            moves, misfits = np.zeros((2, len(times)))
            for j in range(len(times)):
                # What the pillar before could not fit is made up for here.
                gap = steps.value[j] - target[j] + jacobian[j, :j] @ moves[:j] + (misfits[j - 1] if j else 0.0)
                moves[j] = np.clip(-gap / jacobian[j, j], -levels[j], 4 * levels[j] + 0.1)
                misfits[j] = max(gap - jacobian[j, j] * levels[j], 0.0)
            levels = levels + moves
            settled = np.abs(moves) <= _TOLERANCE * (levels + 1e-3 * levels.max())
            if settled.all():
                return averaging @ levels, misfits
            if not np.isfinite(levels).all():
                settled = np.isfinite(levels)
                break
        pillar = self._original.factors[self.solves[np.argmin(settled)]].name
        message = (
            f"no intensity with these dynamics reprices {pillar}: use a lower `volatility` or a higher `mean_reversion`"
        )
        raise InputError(Fault(self._location, message))

    def convert(self, greeks: Greeks) -> Greeks:
        """From Greeks to the parameters of `market` to Greeks to those of the original market."""
        return self._map.convert(greeks, greeks.rows)

    @cached_property
    def _map(self) -> ImplicitMap:
        size = len(self.market.values)
        others = np.setdiff1d(np.arange(size), self.solves)
        return ImplicitMap(size, size, (others, others), [self])

    @property
    def solves(self) -> Ints:
        return self._curve.columns

    def _sides(self) -> list[tuple[Spreads, Floats, Ints, float]]:
        """Each side of the equations: its pillars, where its variables stand in `z`, and its sign."""
        quoted = self._deterministic.columns.copy()
        quoted[: len(self.solves)] += len(self.market.values)
        return [
            (self._stochastic, self.market.values[self.solves], self._stochastic.columns, 1.0),
            (self._deterministic, self._original.values[self.solves], quoted, -1.0),
        ]

    @cached_property
    def _first(self) -> tuple[Floats, Floats]:
        """The Jacobian, and the factor on each residual that keeps it well scaled however small survival is."""
        jacobian = np.zeros((len(self.solves), 2 * len(self.market.values)))
        for spreads, pillars, columns, sign in self._sides():
            jacobian[:, columns] += sign * spreads.steps(pillars, 1).gradient
        scales = 1 / np.diag(jacobian[:, self.solves])
        return jacobian * scales[:, None], scales

    @cached_property
    def _second(self) -> list[tuple[Ints, Floats]]:
        scales = self._first[1][:, None, None]
        return [(columns, sign * scales * side.steps(at, 2).hessian) for side, at, columns, sign in self._sides()]

    def jacobian(self) -> Floats:
        return self._first[0]

    def curvature(self, weights: Floats, left: Floats, right: Floats) -> Floats:
        by_residual = sum(left[columns].T @ hessian @ right[columns] for columns, hessian in self._second)
        return np.tensordot(weights, by_residual, 1)


def fit_scale(market: Market, intensity: Intensity) -> ScaleFit:
    """Valid where the reporting currency has a Hull-White model. Beyond the last pillar `φ` stays flat."""
    return ScaleFit(market, intensity)
