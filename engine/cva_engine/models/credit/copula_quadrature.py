"""Censoring by integration: the other names enter through a normal probability, given the first name's trigger."""

from functools import cache
from itertools import combinations_with_replacement

import numpy as np
from scipy.special import erfcx

from cva_engine.core.arrays import Floats
from cva_engine.models.credit.orthant import orthant
from cva_engine.models.credit.taylor_expansion import TaylorExpansion
from cva_engine.models.credit.triggers import Triggers

Indices = tuple[int, ...]


class _Distribution:
    """Derivatives of any order of the normal distribution function `F` in its limits.

    Differentiating once in each of a set of limits pins those variables: it gives their density times an orthant
    probability of the rest. Further derivatives follow by recursion, so they are as accurate as those probabilities.
    """

    def __init__(self, limits: Floats, correlation: Floats) -> None:
        self.limits, self.correlation = limits, correlation
        self._densities = np.exp(-(limits**2) / 2) / np.sqrt(2 * np.pi)
        self._known: dict[Indices, Floats] = {}
        self._precision = cache(lambda pinned: np.linalg.inv(correlation[np.ix_(pinned, pinned)]))

    def derivative(self, *indices: int) -> Floats:
        """Divided by the normal density of each limit that it is taken in, which keeps it in range in the tails."""
        key = tuple(sorted(indices))
        if key not in self._known:
            self._known[key] = self._pinned(key) if len(set(key)) == len(key) else self._repeated(key)
        return self._known[key]

    def _free(self, pinned: Indices) -> list[int]:
        return [i for i in range(len(self.limits)) if i not in pinned]

    def _pinned(self, pinned: Indices) -> Floats:
        free, at, precision = self._free(pinned), self.limits[list(pinned)], self._precision(pinned)
        across = self.correlation[np.ix_(pinned, free)]
        slopes = precision @ across
        covariance = self.correlation[np.ix_(free, free)] - across.T @ slopes
        spreads = np.sqrt(np.diag(covariance))
        given = (self.limits[free] - np.einsum("if,ip->fp", slopes, at)) / spreads[:, None]
        exponent = np.einsum("ip,ij,jp->p", at, np.eye(len(pinned)) - precision, at) + np.linalg.slogdet(precision)[1]
        # The cap binds only where two names have a zero hazard, and then the result is multiplied by zero.
        return np.exp(np.minimum(exponent / 2, 500)) * orthant(given, covariance / np.outer(spreads, spreads))

    def _repeated(self, indices: Indices) -> Floats:
        pinned = tuple(sorted(set(indices)))
        again = next(i for i in pinned if indices.count(i) > 1)
        lower, row = _without(indices, again), self._precision(pinned)[pinned.index(again)]
        total = -np.einsum("i,ip->p", row, self.limits[list(pinned)]) * self.derivative(*lower)
        for i, entry in zip(pinned, row, strict=True):
            if lower.count(i) > 1:
                total -= (lower.count(i) - 1) * entry * self.derivative(*_without(lower, i))
        for i in self._free(pinned):
            total -= (row @ self.correlation[pinned, i]) * self._densities[i] * self.derivative(*lower, i)
        return total

    def slope(self, index: int, *indices: int) -> Floats:
        """Of `derivative(*indices)` in one of the limits that it is taken in."""
        return self.derivative(index, *indices) + self.limits[index] * self.derivative(*indices)

    def in_correlations(self, pairs: Indices, *indices: int) -> Floats:
        """Of `derivative(*indices)`. By Plackett's identity, a correlation counts as both limits of its pair."""
        return self.derivative(*pairs, *indices) * self._densities[sorted(set(pairs) - set(indices))].prod(axis=0)


def _without(indices: Indices, index: int) -> Indices:
    position = indices.index(index)
    return indices[:position] + indices[position + 1 :]


def integrated(triggers: Triggers) -> TaylorExpansion:
    """The probability that the other names are as the loss needs them, given the first default. Up to four names."""
    count, thresholds = len(triggers.cumulative), triggers.thresholds()
    # Negating the survivor's trigger turns its condition into an upper limit like the others'.
    signs = np.append(np.ones(count - 1), -1.0 if triggers.has_survivor else 1.0)
    normal = _Distribution(signs[:, None] * thresholds, triggers.correlation * np.outer(signs, signs))
    expansion = triggers.constant(normal.derivative(0))
    if triggers.order == 0:
        return expansion

    # How fast each limit's grade, and the limit itself, move with the cumulative hazard.
    grades = signs[:, None] * np.exp(-triggers.cumulative)
    limits = signs[:, None] * np.sqrt(np.pi / 2) * erfcx(np.where(triggers.cumulative > 0, thresholds, np.inf) / 2**0.5)
    pairs = [(variable, pair, signs[list(pair)].prod()) for variable, pair in enumerate(triggers.pairs, start=count)]

    expansion.gradient[0] = limits[0] * normal.slope(0, 0)
    for j in range(1, count):
        expansion.gradient[j] = grades[j] * normal.derivative(0, j)
    for variable, pair, sign in pairs:
        expansion.gradient[variable] = sign * normal.in_correlations(pair, 0)
    if triggers.order == 1:
        return expansion

    def fill(i: int, j: int, entry: Floats) -> None:
        expansion.hessian[i, j] = expansion.hessian[j, i] = entry

    first = thresholds[0]
    curvature = normal.slope(0, 0, 0) + normal.derivative(0) + 2 * first * normal.slope(0, 0)
    fill(0, 0, limits[0] ** 2 * curvature - expansion.gradient[0])
    for j in range(1, count):
        fill(0, j, grades[j] * limits[0] * normal.slope(0, 0, j))
        fill(j, j, grades[j] * limits[j] * normal.slope(j, 0, j) - expansion.gradient[j])
        for i in range(1, j):
            fill(i, j, grades[i] * grades[j] * normal.derivative(0, i, j))
    for variable, pair, sign in pairs:
        in_first = normal.in_correlations(pair, 0, 0) + first * normal.in_correlations(pair, 0)
        fill(0, variable, sign * limits[0] * in_first)
        for j in range(1, count):
            fill(j, variable, sign * grades[j] * normal.in_correlations(pair, 0, j))
    for (i, one, sign), (j, other, other_sign) in combinations_with_replacement(pairs, 2):
        fill(i, j, sign * other_sign * normal.in_correlations(one + other, 0))
    return expansion


def both_survive(triggers: Triggers) -> TaylorExpansion:
    """The probability that neither of two names has defaulted."""
    thresholds, pair = triggers.thresholds(), (0, 1)
    normal = _Distribution(-thresholds, triggers.correlation)
    expansion, grades = triggers.constant(normal.derivative()), -np.exp(-triggers.cumulative)
    if triggers.order:
        expansion.gradient[:3] = [*(grades[j] * normal.derivative(j) for j in pair), normal.in_correlations(pair)]
    if triggers.order == 2:
        limits = -np.sqrt(np.pi / 2) * erfcx(np.where(triggers.cumulative > 0, thresholds, np.inf) / 2**0.5)
        for j in pair:
            expansion.hessian[j, j] = grades[j] * limits[j] * normal.slope(j, j) - expansion.gradient[j]
            expansion.hessian[j, 2] = expansion.hessian[2, j] = grades[j] * normal.in_correlations(pair, j)
        expansion.hessian[0, 1] = expansion.hessian[1, 0] = grades[0] * grades[1] * normal.derivative(0, 1)
        expansion.hessian[2, 2] = normal.in_correlations(pair + pair)
    return expansion
