"""One tile of default times, as far as it is the same for both sides: its steps, its items and their values."""

from functools import cached_property
from typing import Any, TypeVar

import jax
import numpy as np
from jax import Array

from cva_engine.core.arrays import Floats, Ints
from cva_engine.core.padding import padded
from cva_engine.exposure.collateral import Exposed
from cva_engine.exposure.holdings import Bandwidths, Valuation
from cva_engine.exposure.netting_set import NettingSet
from cva_engine.models.rates_fx.paths import Dynamics, Frame, Noise, State
from cva_engine.simulation import kernels
from cva_engine.simulation.item_batches import ItemBatches
from cva_engine.simulation.kernels import Values
from cva_engine.simulation.tile_shapes import TileShape
from cva_engine.simulation.wrong_way import dependence

T = TypeVar("T")

_MOST_CURRENCIES = 8
"""That formulas are compiled for at first."""


def placed(arrays: T) -> T:
    """On the device, for many calls. Passing through a compiled function costs a fraction of `jax.device_put`."""
    return kernels.unchanged(arrays)


def extended(array: Any, length: int, axis: int = 0) -> Any:
    """With its last entry repeated up to this length. So the host works on a tile's own times, and not its padding."""
    return array if array.shape[axis] == length else array.take(np.arange(length), axis=axis, mode="clip")


class TilePaths:
    """For rising `days`. Of `exposed`, only the sign may differ between the sides that share these paths."""

    def __init__(self, netting_set: NettingSet, days: Floats, shape: TileShape, exposed: Exposed) -> None:
        self.netting_set, self.count, self.shape = netting_set, len(days), shape
        compression = netting_set.compression
        self.model = model = compression.model
        self.days = np.stack([days, np.maximum(days - compression.lag, 0.0)])
        """`[valuation, time]`"""
        self.ends = compression.dates.step_ends(days, compression.steps)
        self.volatility_columns = model.volatility_columns(self.ends).swapaxes(0, 1)
        self.steps, self.volatility = model.steps(self.ends), netting_set.market.values[self.volatility_columns]
        valuations = () if exposed.margin_alone else (*netting_set.valuations, Valuation.PAYDAY)
        self.batches = ItemBatches(netting_set, self.ends, shape.batch, shape.layout.value_rows, valuations)
        steps, volatility = jax.tree.map(lambda x: extended(x, shape.times, -1), (self.steps, self.volatility))
        terms, first_step = placed((model.drivers, steps, volatility)), int((self.ends <= 0).all(axis=1).sum())
        self.dynamics = Dynamics(*terms, kernels.drifts(*terms), min(first_step, len(self.ends) - 1))
        self.frame = placed(self._framed(steps.ends))
        self.dependence = dependence(netting_set, steps, exposed.survives)

    def by_time(self, arrays: Any) -> Any:
        """From the tile's own times to those that the kernels are compiled for, along the first axis."""
        return jax.tree.map(lambda x: extended(x, self.shape.times), arrays)

    @property
    def call_days(self) -> Ints:
        return self.days[Valuation.LAST_CALL].astype(np.int64)

    @cached_property
    def value_rows(self) -> tuple[Ints, Ints]:
        """The rows of `Values` that are in use, and the default time of each."""
        times = np.arange(self.shape.times), np.arange(self.shape.times), self.batches.payments.time
        rows = (
            valuation * self.shape.batch + np.arange(len(own)) for valuation, own in zip(Valuation, times, strict=True)
        )
        return np.concatenate([*rows]), np.concatenate(times)

    def _framed(self, ends: Floats) -> Frame:
        reversions, rows = self.model.drivers.reversions, self.shape.layout.state_rows
        return Frame(
            np.array([len(ends), len(reversions), self.shape.times]),  # type: ignore[arg-type]
            np.resize(reversions, padded(len(reversions), (_MOST_CURRENCIES,))),  # type: ignore[arg-type]
            np.append(ends, np.zeros(rows - ends.size)),  # type: ignore[arg-type]
            extended(self.batches.call_steps, self.shape.batch),
        )

    def simulate(self, noise: Noise | None) -> tuple[State, Values]:
        return kernels.simulate(self.shape.layout, self.dynamics, noise)

    def add_values(self, values: Values, state: State, bandwidths: Bandwidths, backwards: bool) -> Values:
        for batch in self.batches.valued[:: -1 if backwards else 1]:
            for items in batch.items:
                values = kernels.add_values(batch.formula, values, self.frame, state, bandwidths, items)
        return values

    def add_adjoints(
        self, of_values: Array, of_state: State, state: State, bandwidths: Bandwidths, backwards: bool
    ) -> tuple[State, list[list[Array]]]:
        """Adds to the state's adjoint, and gives those of the items' inputs, for each batch and each of its calls."""
        of_items: list[list[Array]] = [[] for _ in self.batches.differentiated]
        pairs = list(zip(self.batches.differentiated, of_items, strict=True))
        for batch, of_calls in reversed(pairs) if backwards else pairs:
            seeds = of_values if batch.stride == 1 else kernels.scaled(of_values, batch.stride)
            for items in batch.items:
                of_state, of_inputs = kernels.add_adjoints(
                    batch.formula, of_state, seeds, self.frame, state, bandwidths, items
                )
                of_calls.append(of_inputs)
        return of_state, of_items
