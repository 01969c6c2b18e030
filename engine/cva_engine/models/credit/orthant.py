"""Normal orthant probabilities up to dimension 3, to a relative 1e-8 for probabilities down to 1e-50."""

import numpy as np
from scipy.special import ndtr

from cva_engine.core.arrays import Floats

_REACH = 38.0
"""The normal tail beyond this is below the smallest float."""
_CANCELLED = 1e-3


def orthant(limits: Floats, correlation: Floats) -> Floats:
    """`P(Z ≤ limits)` for limits `[dimension, point]` and one positive definite matrix.

    Plackett's identity is integrated from independence (Genz 2004). Negative correlations make that a difference, so
    the points where it loses too many digits are done again as a sum of positive terms.
    """
    limits = np.clip(limits, -_REACH, _REACH)
    if len(limits) < 2:
        return ndtr(limits).prod(axis=0)
    terms = (_bivariate if len(limits) == 2 else _trivariate)(limits, correlation)
    probability = np.sum(terms, axis=0)
    lost = probability < _CANCELLED * np.max(terms, axis=0)
    if lost.any():
        probability[lost] = _by_conditioning(limits[:, lost], correlation)
    return probability


def _legendre(count: int) -> tuple[Floats, Floats]:
    nodes, weights = np.polynomial.legendre.leggauss(count)
    return (nodes + 1) / 2, weights / 2


_PANEL_RULE, _FINE_RULE = _legendre(12), _legendre(32)


def _panels(edges: Floats) -> tuple[Floats, Floats]:
    nodes, weights = _PANEL_RULE
    widths = np.diff(edges)[:, None]
    return (edges[:-1, None] + widths * nodes).ravel(), (widths * weights).ravel()


def _bivariate(limits: Floats, correlation: Floats) -> list[Floats]:
    """In `x = artanh ρ` the integrand stays smooth as the correlation nears ±1."""
    (h, k), end = limits, np.arctanh(correlation[0, 1])
    x, weights = _panels(np.linspace(0, end, 1 + int(np.ceil(4 * abs(end)))))
    exponent = np.outer((h - k) ** 2, -(1 + np.exp(2 * x)) / 8) - np.outer((h + k) ** 2, (1 + np.exp(-2 * x)) / 8)
    return [ndtr(h) * ndtr(k), np.einsum("pn,n->p", np.exp(exponent), weights / (2 * np.pi * np.cosh(x)))]


def _trivariate(limits: Floats, correlation: Floats) -> list[Floats]:
    """Keeps the strongest correlation and scales the other two, on panels that shrink as the matrix nears singular."""
    a = int(np.argmax(np.abs([correlation[1, 2], correlation[0, 2], correlation[0, 1]])))
    pair = [i for i in range(3) if i != a]
    halvings = max(3, int(np.ceil(-np.log2(np.linalg.eigvalsh(correlation)[0]))))
    scale, weights = _panels(np.concatenate([[0, 0.25], 1 - 0.5 ** np.arange(1, halvings + 1), [1]]))
    terms = [ndtr(limits[a]) * orthant(limits[pair], correlation[np.ix_(pair, pair)])]
    for b, c in (pair, pair[::-1]):
        ab, ac, bc = scale * correlation[a, b], scale * correlation[a, c], correlation[b, c]
        x, y, z = (limits[i][:, None] for i in (a, b, c))
        rest = 1 - ab**2
        on_a, on_b = (ac - ab * bc) / rest, (bc - ab * ac) / rest
        third = ndtr((z - on_a * x - on_b * y) / np.sqrt(1 - on_a * ac - on_b * bc))
        both = np.exp(-((x - ab * y) ** 2 / rest + y**2) / 2)
        terms.append(np.einsum("pn,n->p", both * third, weights * correlation[a, b] / (2 * np.pi * np.sqrt(rest))))
    return terms


def _by_conditioning(limits: Floats, correlation: Floats) -> Floats:
    """Integrates over the first variable. The integrand is log-concave, so coarse grids can close in on its mass."""
    slopes = correlation[1:, 0]
    spreads = np.sqrt(1 - slopes**2)
    partial = (correlation[1:, 1:] - np.outer(slopes, slopes)) / np.outer(spreads, spreads)

    def integrand(x: Floats) -> Floats:
        given = (limits[1:, :, None] - slopes[:, None, None] * x) / spreads[:, None, None]
        return orthant(given.reshape(len(given), -1), partial).reshape(x.shape) * np.exp(-(x**2) / 2)

    points, steps = np.arange(limits.shape[1]), 11
    low, high = np.minimum(limits[0], 0) - 20, np.minimum(limits[0], 12)
    for _ in range(3):
        x = np.linspace(low, high, steps + 1, axis=1)
        values = integrand(x)
        matters = values >= 1e-11 * values.max(axis=1, keepdims=True)
        low = x[points, np.maximum(matters.argmax(axis=1) - 1, 0)]
        high = x[points, np.minimum(steps + 1 - matters[:, ::-1].argmax(axis=1), steps)]
    nodes, weights = _FINE_RULE
    values = integrand(low[:, None] + np.outer(high - low, nodes))
    return np.einsum("pn,n->p", values, weights) * (high - low) / np.sqrt(2 * np.pi)
