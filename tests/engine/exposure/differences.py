"""Greeks from the prices of separate requests that share their seeds. No smoothing touches a price."""

import numpy as np

from cva_service.local import price
from tests.laws.agreement import over_seeds
from tests.laws.inputs import moved

SEEDS = range(101, 113)
_SLOPE = np.array([1, -8, 0, 8, -1]) / 12
_CURVATURE = np.array([-1, 16, -30, 16, -1]) / 12


def slope_and_curvature(request, factor, step, paths):
    """Differences of fourth order, so that a step can be wide enough to quieten jumps."""

    def cva(size, seed):
        fields = {"greeks": [], "simulation": {"paths": paths, "seed": seed}}
        return price(moved(request, {factor: size}) | fields)["cva"]["value"]

    prices = np.array([[cva(k * step, seed) for k in range(-2, 3)] for seed in SEEDS])
    return over_seeds(prices @ _SLOPE / step), over_seeds(prices @ _CURVATURE / step**2)
