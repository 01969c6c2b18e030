"""Which of a bundle's paths to differentiate, where not all are worth it: two-phase sampling.

Under a margin period, half the paths have no exposure and so no gradient. On most of the others collateral follows the
value, and the gradient is only that of the move since the last call. The few that lie between the thresholds have the
gradient of the whole value, and hold most of the Greeks' variance. Valuing a path costs a fraction of differentiating
it for each side, and shows which kind it is.

So several passes are valued, and the adjoint sweep takes one pass's worth of their paths. Each is chosen with a chance
in proportion to the likely size of its gradient, and is weighted by the inverse of that chance, which leaves every
Greek unbiased (Horvitz and Thompson, Journal of the American Statistical Association 47, 1952). Prices and credit
Greeks need no sweep, and take all the paths. Arrays are `[time, path]`.
"""

from typing import NamedTuple

import numpy as np

from cva_engine.core.arrays import Floats, Ints
from cva_engine.simulation.kernels import Stakes

_LEFT_OF_LEVEL = 0.3
"""The share of the value's own gradient that `stein`'s control variates leave. The profiles' errors are flat around
it."""
_LEAST_MOVE = 0.01
"""As a share of the value's deviation. It keeps every exposed path in sight where the value hardly moves."""
_REFILLS = 3
"""How often the chances above one are passed on to the other paths. What is left after that idles a lane."""


class Subsample(NamedTuple):
    lanes: Ints
    """The paths that are chosen."""
    weights: Floats
    """0 where there were fewer paths with an exposure than lanes."""


def subsample(stakes: Stakes, at_default: Floats, at_last_call: Floats, count: int, uniforms: Floats) -> Subsample:
    """`count` paths at each time, from their values on the two days.

    A gradient is taken to be as large as what it is the gradient of. Paths are put in order of their kind and of their
    move, so the choice is stratified in both.
    """
    move = at_default - at_last_call
    move -= move.mean(axis=1, keepdims=True)
    level = at_last_call.std(axis=1, keepdims=True)
    usual = np.maximum(move.std(axis=1, keepdims=True), _LEAST_MOVE * level + 1e-100)
    of_level, of_move = _LEFT_OF_LEVEL * level / usual, np.sqrt((1 + (move / usual) ** 2) / 2)
    sizes = np.sqrt((stakes.on_level * of_level) ** 2 + (stakes.on_move * of_move) ** 2)
    between_thresholds = np.abs(stakes.on_level) > np.abs(stakes.on_move) / 2
    # No path is further from the mean than the root of their number, in standard deviations.
    order = np.argsort(move / usual + move.shape[1] * between_thresholds, axis=1)
    chosen = systematic(np.take_along_axis(sizes, order, axis=1), count, uniforms)
    return chosen._replace(lanes=np.take_along_axis(order, chosen.lanes, axis=1))


def systematic(sizes: Floats, count: int, uniforms: Floats) -> Subsample:
    """With chances in proportion to `sizes`, from one uniform number for each time (Madow, 1949)."""
    chances = np.zeros_like(sizes)
    for _ in range(_REFILLS):
        certain = chances == 1.0
        others, room = sizes * ~certain, count - certain.sum(axis=1, keepdims=True)
        chances = np.minimum(certain + room * others / np.maximum(others.sum(axis=1, keepdims=True), 1e-300), 1.0)
    # The paths lie end to end, each as long as its chance, and those at `uniform + 0, 1, …` are chosen.
    passed = np.ceil(np.cumsum(chances, axis=1) - uniforms[:, None]).astype(np.int64).clip(max=count)
    time, path = np.nonzero(np.diff(passed, axis=1, prepend=0))
    found, place = Subsample(*(np.zeros((len(sizes), count), x) for x in (np.int64, float))), passed[time, path] - 1
    found.lanes[time, place], found.weights[time, place] = path, 1 / chances[time, path]
    return found
