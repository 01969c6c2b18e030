"""Greeks from separate requests that share their seeds. The spread over seeds gives the standard error."""

import numpy as np

from cva_service.local import price
from tests.brute_force.pricer import estimate
from tests.sets import greek, moved

FIRST_ORDER = ["credit_delta", "rate_delta", "vega", "fx_delta"]
SEEDS = range(101, 109)
_STEPS = (-2, -1, 1, 2)
_SLOPE = np.array([1, -8, 8, -1]) / 12
_CURVATURE = np.array([-1, 16, 16, -1, -30]) / 12


class Bumps:
    """Differences of fourth order along one factor, so that a step can be wide enough to quieten jumps.

    The requests ask for Greeks even where only the price is read, since that needs no further kernel.
    """

    def __init__(self, request, factor, step, paths=2**13):
        self._factor, self._step = factor, step
        self._results = [
            [
                price(moved(request, factor, k * step) | {"greeks": FIRST_ORDER, "simulation": simulation})
                for k in (*_STEPS, 0)
            ]
            for simulation in ({"paths": paths, "seed": seed} for seed in SEEDS)
        ]
        self._prices = np.array([[result["cva"]["value"] for result in row] for row in self._results])

    def slope(self):
        return estimate(self._prices[:, :4] @ _SLOPE / self._step)

    def curvature(self):
        """From prices alone, which no smoothing touches."""
        return estimate(self._prices @ _CURVATURE / self._step**2)

    def slope_of(self, other):
        """Of the first-order Greek in a factor. An FX delta is per relative move, so it cannot be its own."""
        assert other != self._factor or not other.startswith("fx/")
        greeks = np.array([[greek(result, other)["value"] for result in row[:4]] for row in self._results])
        return estimate(greeks @ _SLOPE / self._step)
