"""How the counterparty's default depends on the market's path: not at all, or through a stochastic intensity.

A `Dependence` is all that a tile knows of wrong-way risk. It hands the kernels two objects. Its *coupling* draws its
own state along with the market's normals, and its *loss weight* turns that state into the factor by which each path's
exposure counts. Without wrong-way risk both do nothing, so the kernels have no branch for it.
"""

from typing import Any, NamedTuple, Protocol

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from cva_engine.core.arrays import DAYS_PER_YEAR, Floats
from cva_engine.exposure.netting_set import NettingSet
from cva_engine.models.credit import intensity_paths
from cva_engine.models.credit.intensity_paths import Coupling, IntensityGrid, intensity_grid
from cva_engine.models.rates_fx.hull_white_fx import Steps
from cva_engine.models.rates_fx.paths import Noise, per_path
from cva_engine.simulation.compilation import compiled
from cva_engine.simulation.time_gradient import TimeGradient


class Coupled(Protocol):
    def couple(self, noise: Noise, own: Array, on_increments: Array, on_bridges: Array) -> tuple[Noise, Any]:
        """The market's noise given its `own` normals `[time, normal, path]`, and its state.

        The last two are the Cholesky factors that correlated the noise.
        """


class LossWeight(Protocol):
    def of(self, state: Any) -> Array | float:
        """`[time, path]`"""


class Dependence(Protocol):
    @property
    def loss_weight(self) -> LossWeight: ...

    def coupling(self) -> Coupled: ...

    def directions(self, coupling: Any, slopes: Floats, drivers: int, own: int) -> Floats:
        """Restates `slopes [time, direction, step, normal]` in place in the normals before they are coupled.

        Gives `[time, direction, normal]` for its own normals. The direction `own` is left for it to fill.
        """

    def add_gradient(self, gradient: TimeGradient, of_weight: Any) -> None:
        """From the adjoint of `loss_weight`."""


class Independent(NamedTuple):
    """It is its own coupling and its own loss weight."""

    @property
    def loss_weight(self) -> "Independent":
        return self

    def coupling(self) -> "Independent":
        return self

    def couple(self, noise: Noise, own: Array, on_increments: Array, on_bridges: Array) -> tuple[Noise, None]:
        return noise, None

    def of(self, state: None) -> float:
        return 1.0

    def directions(self, coupling: Any, slopes: Floats, drivers: int, own: int) -> Floats:
        return np.zeros((*slopes.shape[:2], 0))

    def add_gradient(self, gradient: TimeGradient, of_weight: Any) -> None:
        pass


class _IntensityState(NamedTuple):
    level: Array
    """`Y [time, cell, path]`, without its drift."""
    drift: Array
    """As in `Coupling`."""


class _IntensityCoupling(NamedTuple):
    of: Coupling

    def couple(
        self, noise: Noise, own: Array, on_increments: Array, on_bridges: Array
    ) -> tuple[Noise, _IntensityState]:
        """Only the reporting currency's noise meets the intensity. The other drivers follow by their correlations."""
        before = jnp.hstack([x[:, 1:, 0] for x in noise])
        after, level = intensity_paths.given_intensity(self.of, own, before)
        change = (after - before).reshape(len(own), 2, -1, 1, own.shape[2]).swapaxes(0, 1)
        increments, bridges = jnp.pad(change, ((0, 0), (0, 0), (1, 0), (0, 0), (0, 0)))
        moved = on_increments[None, None, :, :1] * increments, on_bridges[..., :1] * bridges
        return Noise(*map(jnp.add, noise, moved)), _IntensityState(level, self.of.drift)


class _IntensityWeight(NamedTuple):
    scale: Any
    """`[time, cell]`: the integral of the intensity's scale over each cell, up to the default."""
    default_cell: Any
    """The same shape: 1 in the cell of the default, or nowhere if the name survives."""
    volatility: Any
    """`[time, step]`: of the reporting currency's rate."""

    def of(self, state: _IntensityState) -> Array:
        level = state.level + per_path((state.drift * self.volatility[:, None]).sum(axis=2))
        return intensity_paths.loss_weight(level, self.scale, self.default_cell)


@compiled(matrices=True)
def _couple(grid: IntensityGrid, reversion: Array, steps: Steps) -> Coupling:
    return intensity_paths.coupling(grid, reversion, steps)


def _grid(netting_set: NettingSet) -> IntensityGrid | None:
    return intensity_grid(netting_set.intensity, netting_set.horizon / DAYS_PER_YEAR) if netting_set.intensity else None


class _StochasticIntensity:
    def __init__(self, netting_set: NettingSet, grid: IntensityGrid, steps: Steps, survives: bool) -> None:
        assert netting_set.intensity is not None
        values, model = netting_set.market.values, netting_set.compression.model
        self._grid, self._steps, self._reversion = grid, steps, model.drivers.reversions[0]
        self._curve = netting_set.market.credit[netting_set.intensity.name].curve
        self._volatility_columns = model.in_force(0, steps.ends[1:]).T
        years, resets = steps.ends[-1][:, None] / DAYS_PER_YEAR, np.append(grid.resets, np.inf)
        self._cell_ends = np.minimum(resets, years)
        default_cell = (resets[:-1] < years) & (years <= resets[1:]) & (not survives)
        scale = np.diff(self._curve.integral(values, self._cell_ends))
        self.loss_weight = _IntensityWeight(scale, default_cell * 1.0, values[self._volatility_columns])

    def coupling(self) -> _IntensityCoupling:
        found = jax.tree.map(np.asarray, _couple(self._grid, self._reversion, self._steps))
        return _IntensityCoupling(found._replace(residual=np.linalg.cholesky(found.residual)))

    def directions(self, coupling: _IntensityCoupling, slopes: Floats, drivers: int, own: int) -> Floats:
        (times, directions), coupled = slopes.shape[:2], [0, drivers]
        on_rate = slopes[..., coupled].mT.reshape(times, directions, -1)
        slopes[..., coupled] = (on_rate @ coupling.of.residual).reshape(times, directions, 2, -1).mT
        on_intensity = on_rate @ coupling.of.covariance.mT
        on_intensity[:, own] += (self.loss_weight.default_cell - self.loss_weight.scale) @ coupling.of.loadings
        return on_intensity

    def add_gradient(self, gradient: TimeGradient, of_weight: _IntensityWeight) -> None:
        gradient.add(self._volatility_columns, of_weight.volatility)
        columns, weights = self._curve.integral_weights(self._cell_ends)
        gradient.add(columns, -np.diff(of_weight.scale, prepend=0.0, append=0.0)[..., None] * weights)


def dependence(netting_set: NettingSet, steps: Steps, survives: bool) -> Dependence:
    """Under a stochastic intensity the loss needs the counterparty to default, unless it `survives`."""
    grid = _grid(netting_set)
    return _StochasticIntensity(netting_set, grid, steps, survives) if grid else Independent()


def own_normals(netting_set: NettingSet) -> int:
    """How many the dependence adds to each path."""
    return len(grid.resets) - 1 if (grid := _grid(netting_set)) else 0
