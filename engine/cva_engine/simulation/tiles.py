"""One tile of default times: its inputs on the host, and its passes through the kernels.

A tile is as many times as keep a pass's state in a core's cache, or a GPU busy. Memory is bounded by it, whatever the
request.
"""

from collections.abc import Iterator
from typing import Any, NamedTuple

import jax
import numpy as np

from cva_engine.core.arrays import DAYS_PER_YEAR, Floats
from cva_engine.core.padding import padded
from cva_engine.exposure.kinks import Smoothing
from cva_engine.exposure.linear_risk import FACTOR, FX
from cva_engine.exposure.netting_set import NettingSet
from cva_engine.market.state import Curve
from cva_engine.models.credit.intensity_paths import IntensityGrid, intensity_grid
from cva_engine.models.rates_fx.paths import Frame
from cva_engine.simulation import kernels
from cva_engine.simulation.importance_sampling import Points, Steering, steer, unsteered
from cva_engine.simulation.item_batches import Adjoints, ItemBatches
from cva_engine.simulation.kernels import Draw, Layout, Settlement

_STATE_NUMBERS = {"cpu": 2**18, "gpu": 2**23}
"""Steps times currencies times default times times paths."""
_PATHS_IN_CALL = {"cpu": 2**13, "gpu": 2**18}
"""Items times paths in one call of a formula. No tile has more default times than a call has items."""
_MOST_ITEMS = 2**19
_DIRECTIONS = 4
_FEW_STEPS = 8
"""Up to here, as for a few swaps, the state is small enough to have formulas compiled for it."""
_NEVER = 1e9


def device() -> str:
    return "cpu" if jax.default_backend() == "cpu" else "gpu"


def _placed(arrays: Any) -> Any:
    """For many calls. A CPU reads them where they are, at less cost than placing them."""
    return arrays if device() == "cpu" else jax.device_put(arrays)


def tile_sizes(netting_set: NettingSet, lanes: int, platform: str) -> tuple[int, int]:
    """The times that the kernels are compiled for, and how many of them are used: fewer only for a vast book."""
    rows = netting_set.compression.steps * len(netting_set.compression.model.currencies)
    size = min(
        max(1 << (_STATE_NUMBERS[platform] // (rows * lanes)).bit_length() >> 1, 8), _PATHS_IN_CALL[platform] // lanes
    )
    return size, min(size, max(_MOST_ITEMS // max(netting_set.holdings_at_once, 1), 1))


def _grid(netting_set: NettingSet) -> IntensityGrid | None:
    return intensity_grid(netting_set.intensity, netting_set.horizon / DAYS_PER_YEAR) if netting_set.intensity else None


def normal_count(netting_set: NettingSet) -> int:
    """Of one path."""
    compression, grid = netting_set.compression, _grid(netting_set)
    drivers = len(compression.model.columns)
    bulges = drivers if compression.bridged_fx else len(compression.model.currencies)
    return (compression.steps - 1) * (drivers + bulges) + (len(grid.resets) - 1 if grid else 0)


class Exposures(NamedTuple):
    """Sums over the paths of each time. Derivatives are those of the second row of `sums`."""

    sums: Floats
    """`[3, time]`, as `kernels.settle` gives them."""
    gradient: Floats | None
    """`[time, parameter of the market]`, without what passes through the items."""
    adjoints: Adjoints


class Tile:
    """For rising `days`. `sign` is 1 for our exposure and −1 for theirs.

    Under a stochastic intensity, the loss needs the counterparty to default, unless it `survives`.
    """

    def __init__(self, netting_set: NettingSet, days: Floats, size: int, lanes: int, sign: int, survives: bool) -> None:
        self._set, self._count, self._sign = netting_set, len(days), sign
        compression, values = netting_set.compression, netting_set.market.values
        self._model = model = compression.model
        days = days.take(np.arange(size), mode="clip")
        self._days = np.stack([days, np.maximum(days - compression.lag, 0.0)])
        self._ends = compression.dates.step_ends(days, compression.steps)
        self._columns = np.stack([model.in_force(driver, self._ends) for driver in range(len(model.columns))], axis=1)
        self._steps, self._volatility = model.steps(self._ends), values[self._columns]
        self._lanes, batch = lanes, _PATHS_IN_CALL[device()] // lanes
        self._batches = ItemBatches(netting_set, self._days[:, : self._count], batch)
        few_steps, rows = len(self._ends) <= _FEW_STEPS, _STATE_NUMBERS[device()] // lanes
        rows = max(rows // 4 if few_steps else rows, padded(self._ends.size * len(model.currencies), (1,)))
        self._dynamics = (
            Layout(rows, batch, compression.bridged),
            *_placed((model.drivers, self._steps, self._volatility)),
        )
        self._frame = self._framed(batch)

        self._grid, scale, cell = _grid(netting_set), None, None
        if self._grid:
            years, resets = days[:, None] / DAYS_PER_YEAR, np.append(self._grid.resets, np.inf)
            self._cell_ends = np.minimum(resets, years)
            scale = np.diff(self._scale_curve.integral(values, self._cell_ends))
            cell = ((resets[:-1] < years) & (years <= resets[1:]) & (not survives)) * 1.0
        margin = netting_set.csa and np.array(netting_set.csa.amounts(sign))
        cash = netting_set.discount_factors(self._days) if netting_set.csa else self._days
        self._settlement: Any = Settlement(float(sign), margin, cash, scale, cell)  # type: ignore[arg-type]

    def _framed(self, batch: int) -> Frame:
        (steps, times), reversions = self._ends.shape, self._model.drivers.reversions
        ends = np.full((batch, padded(steps, (_FEW_STEPS, 33, 288))), _NEVER)
        ends[:times, :steps] = self._ends.T
        days, last_steps = np.zeros((2, batch)), np.zeros((2, batch), dtype=np.int64)
        days[:, :times], last_steps[:, :times] = self._days, (self._ends[:, None] < self._days).sum(axis=0)
        counts, speeds = np.array([steps, len(reversions), times]), np.resize(reversions, padded(len(reversions), (8,)))
        return Frame(*_placed((counts, speeds, ends, days, last_steps)))

    @property
    def _scale_curve(self) -> Curve:
        assert self._set.intensity is not None
        return self._set.market.credit[self._set.intensity.name].curve

    def draws(self, passes: int, shifts: bool, at_kink: bool, points: Points) -> Iterator[Draw]:
        model, compression, times = self._model, self._set.compression, self._days.shape[1]
        bulges = len(model.columns if compression.bridged_fx else model.currencies)
        factors = model.bulge_factors(self._ends, bulges)
        coupling = self._grid and kernels.couple(self._grid, model.drivers.reversions[0], self._dynamics[2])
        if coupling:
            coupling = jax.tree.map(np.asarray, coupling)
            coupling = coupling._replace(residual=np.linalg.cholesky(coupling.residual))
        if self._lanes > 1 or at_kink:
            steering = self._steering(factors, coupling, shifts, at_kink)
        else:
            steering = unsteered(times, points.basis.shape[1])
        factor = np.linalg.cholesky(model.drivers.correlation)
        for index in range(passes):
            yield kernels.draw(self._lanes, factor, factors, coupling, steering, points, index)

    def _steering(self, factors: Floats, coupling: Any, shifts: bool, at_kink: bool) -> Steering:
        model, times = self._model, self._days.shape[1]
        levels, slopes = self._linearised()
        slopes = model.slopes_in_normals(self._steps, self._volatility, factors, self._sign * slopes)
        on_intensity = np.zeros((times, slopes.shape[1], 0))
        if coupling:
            own = [0, len(model.columns)]
            on_own = slopes[..., own].mT.reshape(times, slopes.shape[1], -1)
            slopes[..., own] = (on_own @ coupling.residual).reshape(times, slopes.shape[1], 2, -1).mT
            on_intensity = on_own @ coupling.covariance.mT
            pull = self._settlement.default_cell - self._settlement.intensity_scale
            on_intensity[:, len(levels)] += pull @ coupling.loadings
        slopes = np.concatenate([slopes[:, :, ::-1].reshape(times, slopes.shape[1], -1), on_intensity], axis=2)
        return steer(self._sign * levels, slopes, self._settlement.margin, shifts, at_kink)

    def _linearised(self) -> tuple[Floats, Floats]:
        """The valuations' levels, and the directions in the state that matter most. One is left for an intensity."""
        valuations, currencies = 1 + bool(self._set.compression.lag), len(self._model.currencies)
        plain = currencies == 1 and not self._set.can_jump
        count = valuations + 1 + bool(self._grid) if plain else _DIRECTIONS
        slopes = np.zeros((count, 3, len(self._ends), currencies, self._days.shape[1]))
        spare = list(slopes[valuations + bool(self._grid) :])
        exercise = spare.pop(0) if self._set.can_jump else None
        risk = self._set.linear_risk
        levels = [risk.at(self._days[i], self._ends, slopes[i], None if i else exercise) for i in range(valuations)]
        # Any directions that are left go to the state itself, which gives the value its curvature.
        for slope, (field, currency) in zip(spare, [(FACTOR, 0), (FX, -1), (FACTOR, -1)], strict=False):
            slope[field, -1, currency] = 1.0
        return np.array(levels), slopes

    def _values(self, draw: Draw, smoothing: Smoothing) -> tuple[Any, Any]:
        state, values = kernels.simulate(*self._dynamics, draw.noise)
        for formula, terms, items, _ in self._batches.valued:
            for call in items:
                values = kernels.add_values(formula, terms, values, self._frame, state, smoothing.blur, call)
        return state, values

    def net_values(self, draw: Draw, smoothing: Smoothing) -> Floats:
        """`[time, path]`: the discounted value net of collateral."""
        state, values = self._values(draw, smoothing)
        lagged = bool(self._set.compression.lag)
        return np.asarray(kernels.net_values(lagged, self._frame, self._settlement, values, state))[: self._count]

    def exposures(self, draws: Iterator[Draw], smoothing: Smoothing, differentiate: bool) -> Exposures:
        totals = None
        for draw in draws:
            state, values = self._values(draw, smoothing)
            intensity = draw.intensity and (*draw.intensity, self._volatility[1:, 0].T)
            sums, seeds, adjoint, others = kernels.settle(
                *(bool(self._set.compression.lag), self._frame, self._settlement, smoothing.kink),
                *(values, state, draw.weights, draw.scale, intensity),
            )
            found: list[Any] = [[sums]]
            if differentiate:
                for formula, terms, items, _ in self._batches.differentiated:
                    found.append([])
                    stride = self._set.strides[formula]
                    own = seeds if stride == 1 else jax.device_put(np.asarray(seeds) * stride)
                    for call in items:
                        adjoint, of_inputs = kernels.add_adjoints(
                            formula, terms, adjoint, own, self._frame, state, smoothing.blur, call
                        )
                        found[-1].append(of_inputs)
                through_paths = kernels.volatility_adjoint(*self._dynamics, draw.noise, adjoint)
                found += [[x] for x in (through_paths, *others) if x is not None]
            found = [np.concatenate([np.asarray(x) for x in arrays]) for arrays in found]
            totals = found if totals is None else [x + y for x, y in zip(totals, found, strict=True)]
        assert totals is not None
        if not differentiate:
            return Exposures(totals[0][:, : self._count], None, [])
        of_items, rest = (
            totals[1 : 1 + len(self._batches.differentiated)],
            totals[1 + len(self._batches.differentiated) :],
        )
        return Exposures(totals[0][:, : self._count], self._gradient(*rest), self._batches.by_holdings(of_items))

    def _gradient(self, volatility: Floats, cash: Floats, *of_intensity: Floats) -> Floats:
        times, count = self._days.shape[1], len(self._set.market.values)
        first = np.arange(times) * count
        if of_intensity:
            volatility[1:, 0] += of_intensity[1].T
        gradient = np.bincount((self._columns + first).ravel(), volatility.ravel(), times * count).astype(float)

        def add(curve: Curve, years: Floats, adjoint: Floats) -> None:
            """For the curve's integrals up to `years [time, any]`."""
            columns, weights = curve.integral_weights(years)
            np.add.at(gradient, (columns + first[:, None, None]).ravel(), (weights * adjoint[..., None]).ravel())

        if self._set.csa:
            add(self._set.discount_curve, self._days.T / DAYS_PER_YEAR, -(cash * self._settlement.cash).T)
        if of_intensity:
            add(self._scale_curve, self._cell_ends, -np.diff(of_intensity[0], prepend=0.0, append=0.0))
        return gradient.reshape(times, count)[: self._count]
