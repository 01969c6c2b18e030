"""Wrong-way risk: a default intensity that moves with the reporting currency's short rate."""

from dataclasses import dataclass

import numpy as np

from cva_engine.core.arrays import Floats


@dataclass(frozen=True)
class Intensity:
    """`λ(t) = φ(t) exp(Y(tₖ))` on `(tₖ, tₖ₊₁]` of `grid`, with `dY = −κ Y dt + η dW` and `Y(0) = 0`, risk-neutral."""

    name: str
    volatility: float
    mean_reversion: float
    correlation: float
    """Of `W` with the driver of the reporting currency's short rate."""


def grid(horizon: float) -> Floats:
    """The times at which the intensity is reset, from 0 to the first that is at or beyond `horizon`."""
    times = np.concatenate(
        [np.arange(0, 2, 0.25), np.arange(2, 10, 0.5), np.arange(10, 30, 1.0), np.arange(30, max(horizon, 30) + 6, 5.0)]
    )
    return times[: np.searchsorted(times, horizon) + 1]
