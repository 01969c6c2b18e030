"""Hull-White parameters that come closest to swaption quotes, by least squares on normal volatilities."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from scipy.optimize import least_squares

from cva_engine.calibration.bootstrap import scattered
from cva_engine.calibration.swaptions import Swaptions, decay_averages
from cva_engine.core.arrays import Floats, Ints
from cva_engine.core.cache import remembered
from cva_engine.errors import Fault, InputError, Location

_MEAN_REVERSIONS = (-1.0, 5.0)
_FIRST_MEAN_REVERSION = 0.03
_INDEPENDENT = 1e-7
"""The least singular value of the Jacobian, with columns of unit length, at which the quotes fix every parameter."""
_NO_FIT = "the model has no stable best fit to these quotes. Check them, or give a `mean_reversion` nearer to zero"


class _FitError(ValueError):
    pass


def _polish(swaptions: Swaptions, x: Floats, quotes: Floats, count: int) -> Floats:
    """Newton's method on the stationarity condition, which Greeks need to hold to rounding."""
    pieces = swaptions.model_size - 1
    scales = np.append(np.full(pieces, x[:pieces].max()), 1.0)[:count]
    for _ in range(30):
        values, jacobian, hessian = swaptions.evaluate(x, quotes, curves=False)
        hessian = hessian[:count, :count] * np.outer(scales, scales)
        if not np.isfinite(hessian).all() or np.linalg.eigvalsh(hessian)[0] <= 0:
            break
        step = np.linalg.solve(hessian, scales * ((values - quotes) @ jacobian[:, :count]))
        x[:count] -= scales * step
        if np.abs(step).max() < 1e-9:
            return np.concatenate([np.abs(x[:pieces]), x[pieces:count]])
    raise _FitError(_NO_FIT)


def _rough_volatility(swaptions: Swaptions, x: Floats, quotes: Floats) -> float:
    """The constant volatility that suits the median quote, from a trial so small that prices are linear in it."""
    pieces = swaptions.model_size - 1
    x[:pieces] = 1.0
    horizon = max(bonds.horizon.max(keepdims=True) for bonds in swaptions.blocks)
    loading = horizon[0] * decay_averages(x[pieces] * horizon)[0, 0]
    x[:pieces] = 0.01 / (loading * np.exp(swaptions.log_deviation(x)[0].max()))
    return float(x[0] * np.median(quotes / swaptions.evaluate(x, quotes, curves=False)[0]))


@remembered(2, key=lambda swaptions, inputs, quotes, count: (swaptions.identity, inputs.tobytes(), quotes.tobytes()))
def _fit_afresh(swaptions: Swaptions, inputs: Floats, quotes: Floats, count: int) -> Floats:
    pieces = swaptions.model_size - 1
    start = np.append(np.ones(pieces), _FIRST_MEAN_REVERSION)[:count]
    x = np.concatenate([start, inputs])
    level, unit = _rough_volatility(swaptions, x, quotes), quotes.mean()

    # The search is in variances, which have a slope at zero where volatilities have none.
    @lru_cache(maxsize=1)
    def errors(*unknowns: float) -> tuple[Floats, Floats]:
        x[:count] = unknowns
        x[:pieces] = level * np.sqrt(x[:pieces])
        values, jacobian, _ = swaptions.evaluate(x, quotes, curves=False)
        jacobian[:, :pieces] *= level**2 / (2 * x[:pieces])
        return (values - quotes) / unit, jacobian[:, :count] / unit

    if not all(np.isfinite(part).all() for part in errors(*start)):
        raise _FitError(_NO_FIT)
    bounds = np.array([(0.0, np.inf)] * pieces + [_MEAN_REVERSIONS])[:count].T
    found = least_squares(
        lambda unknowns: errors(*unknowns)[0],
        start,
        lambda unknowns: errors(*unknowns)[1],
        tuple(bounds),
        x_scale="jac",
        ftol=1e-12,
        gtol=1e-12,
        max_nfev=200,
    ).x
    jacobian = errors(*found)[1]
    if count > pieces and not _MEAN_REVERSIONS[0] + 1e-4 < found[-1] < _MEAN_REVERSIONS[1] - 1e-4:
        raise _FitError(f"the best mean reversion lies beyond {found[-1]:.0f}: check the quotes, or give one")
    lengths = np.linalg.norm(jacobian, axis=0)
    if not lengths.min() > 0 or np.linalg.svd(jacobian / lengths, compute_uv=False)[-1] < _INDEPENDENT:
        raise _FitError("these quotes do not fix every parameter. Add other tenors, or give `mean_reversion`")
    return _polish(swaptions, x, quotes, count)


@dataclass(frozen=True)
class QuoteFit:
    factor: str
    quoted: float
    fitted: float
    error: float


@dataclass(frozen=True)
class Fit:
    currency: str
    mean_reversion: float
    volatilities: dict[str, float]
    swaptions: list[QuoteFit]


@dataclass(frozen=True)
class BestFit:
    """A set of swaptions, placed among a market's parameters and quotes. `x` is `solves`, then `reads`."""

    swaptions: Swaptions
    solves: Ints
    reads: Ints
    quotes: Ints
    currency: str
    location: Location

    def solve(self, values: Floats, quotes: Floats, nearby: bool) -> Floats:
        if not nearby and not (lowest := quotes[self.quotes].min()) > 0:
            raise InputError(Fault(self.location, f"a swaption's volatility must be positive, and one is {lowest:g}"))
        try:
            with np.errstate(all="ignore"):
                if nearby:
                    return _polish(self.swaptions, self._x(values), quotes[self.quotes], len(self.solves))
                return _fit_afresh(self.swaptions, values[self.reads], quotes[self.quotes], len(self.solves))
        except (_FitError, np.linalg.LinAlgError) as error:
            raise InputError(Fault(self.location, str(error) if isinstance(error, _FitError) else _NO_FIT)) from None

    def _x(self, values: Floats) -> Floats:
        return values[np.concatenate([self.solves, self.reads])]

    def stage(self, values: Floats, quotes: Floats) -> "BestFitStage":
        places = np.concatenate([self.solves, self.reads, len(values) + self.quotes])
        size = len(values) + len(quotes)
        return BestFitStage(self.solves, self.swaptions, self._x(values), quotes[self.quotes], places, size)

    def report(self, values: Floats, quotes: Floats, names: Sequence[str], quote_names: Sequence[str]) -> Fit:
        x, pieces = self._x(values), self.swaptions.model_size - 1
        fitted = self.swaptions.evaluate(x, quotes[self.quotes], curves=False)[0]
        rows = zip(self.quotes, quotes[self.quotes].tolist(), fitted.tolist(), strict=True)
        return Fit(
            self.currency,
            float(x[pieces]),
            {names[column]: float(values[column]) for column in self.solves[:pieces]},
            [QuoteFit(quote_names[position], quote, model, model - quote) for position, quote, model in rows],
        )


@dataclass(frozen=True)
class BestFitStage:
    """The residuals are the objective's gradient, so their Jacobian and curvature are its next two derivatives."""

    solves: Ints
    swaptions: Swaptions
    x: Floats
    quotes: Floats
    places: Ints
    """Where `x` and then the quotes stand in `z`."""
    size: int

    def _hessian(self, x: Floats) -> Floats:
        _, jacobian, hessian = self.swaptions.evaluate(x, self.quotes, curves=True)
        return np.block([[hessian, -jacobian.T], [-jacobian, np.eye(len(jacobian))]])

    def jacobian(self) -> Floats:
        return scattered(self._hessian(self.x)[: len(self.solves)], self.places, self.size)

    def curvature(self, weights: Floats, left: Floats, right: Floats) -> Floats:
        """Third derivatives are central differences of the exact Hessian, good to about eight digits."""
        left, right = left[self.places], right[self.places]
        result = np.zeros((len(self.solves), left.shape[1], right.shape[1]))
        if left.any():
            pieces = self.swaptions.model_size - 1
            for unknown, direction in enumerate(np.eye(len(self.solves), len(self.x))):
                bump = 1e-5 * (self.x[:pieces].max() if unknown < pieces else 1.0)
                change = self._hessian(self.x + bump * direction) - self._hessian(self.x - bump * direction)
                result[unknown] = left.T @ change @ right / (2 * bump)
        return np.tensordot(weights, result, 1)
