"""Loss densities from their definitions, by quadrature and enumeration. Shares no code with the engine.

A curve is a pair of pillar times and zero intensities. `curves` maps names to curves, and a `cast` is the name that
defaults at `t`, those that must have defaulted by then, and the one that must not have (or None).
"""

from itertools import product

import numpy as np
from scipy.special import ndtr, ndtri


def cumulative_hazard(curve, t):
    times, zeros = (np.concatenate([[0.0], part]) for part in curve)
    return np.interp(t, times, times * zeros) + np.maximum(t - times[-1], 0) * hazard(curve, times[-1])


def hazard(curve, t):
    times, zeros = (np.concatenate([[0.0], part]) for part in curve)
    return (np.diff(times * zeros) / np.diff(times))[np.clip(np.searchsorted(times, t), 1, len(times) - 1) - 1]


def gaussian_density(curves, correlation, cast, t, nodes=32):
    """Nested Gauss-Legendre over the other names' triggers. `correlation` is in the order of `curves`."""
    first, defaulted, survivor = cast
    members = [first, *defaulted] + [survivor] * (survivor is not None)
    index = [list(curves).index(name) for name in members]
    root = np.linalg.cholesky(np.asarray(correlation)[np.ix_(index, index)])
    thresholds = [ndtri(-np.expm1(-cumulative_hazard(curves[name], t))) for name in members]
    x, w = np.polynomial.legendre.leggauss(nodes)

    def given(shocks):
        i = len(shocks)
        if i == len(members):
            return 1.0
        limit = thresholds[i].reshape(-1, *[1] * (i - 1)) - sum(root[i, j] * shocks[j] for j in range(i))
        limit = limit / root[i, i]
        if i == len(members) - 1:
            return ndtr(-limit if survivor is not None else limit)
        high = np.minimum(limit, 7.0)[..., None]
        low = -np.sqrt(np.minimum(high, 0) ** 2 + 49)
        shock = low + (high - low) * (x + 1) / 2
        inner = given([*(earlier[..., None] for earlier in shocks), shock])
        return (inner * np.exp(-(shock**2) / 2) * (high - low) * w).sum(axis=-1) / np.sqrt(8 * np.pi)

    return hazard(curves[first], t) * np.exp(-cumulative_hazard(curves[first], t)) * given([thresholds[0]])


def shock_density(curves, shocks, cast, t):
    """Goes through every set of shocks that can have arrived before `t`, and every shock that can arrive at `t`."""
    first, defaulted, survivor = cast
    events = [(set(names), rate + 0 * t, rate * t) for names, rate in shocks]
    for name, curve in curves.items():
        joint = sum(rate for names, rate in shocks if name in names)
        events.append(({name}, hazard(curve, t) - joint, cumulative_hazard(curve, t) - joint * t))
    total = 0.0
    for arrived in product([False, True], repeat=len(events)):
        dead = set().union(*(names for (names, _, _), has in zip(events, arrived, strict=True) if has))
        rates = [rate for names, rate, _ in events if first in names and set(defaulted) <= dead | names]
        if rates and first not in dead and survivor not in dead:
            chances = [-np.expm1(-c) if has else np.exp(-c) for (_, _, c), has in zip(events, arrived, strict=True)]
            total = total + np.prod(chances, axis=0) * sum(rates)
    return total


def time_nodes(breaks, nodes=8):
    """Gauss-Legendre between breaks, from 0. The first panel is graded, as a copula's density has a power there."""
    x, w = np.polynomial.legendre.leggauss(nodes)
    x, w = (x + 1) / 2, w / 2
    breaks = np.asarray(breaks, dtype=float)
    widths = np.diff(breaks)[:, None]
    times = np.concatenate([breaks[0] * x**3, (breaks[:-1, None] + widths * x).ravel()])
    return times, np.concatenate([3 * breaks[0] * x**2 * w, (widths * w).ravel()])


def differences(function, point, steps):
    """Value, gradient and Hessian by central differences."""
    moves, value = np.diag(steps), function(point)
    up, down = (np.array([function(point + sign * move) for move in moves]) for sign in (1, -1))
    bends = up + down - 2 * value
    hessian = np.diag(bends)
    for i, j in zip(*np.triu_indices(len(point), 1), strict=True):
        both = function(point + moves[i] + moves[j]) + function(point - moves[i] - moves[j]) - 2 * value
        hessian[i, j] = hessian[j, i] = (both - bends[i] - bends[j]) / 2
    return value, (up - down) / (2 * steps), hessian / np.outer(steps, steps)
