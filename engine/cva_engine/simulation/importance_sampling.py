"""Importance sampling of a bundle's normals: a mean shift along the direction that matters most.

`leading_axes` gives the first coordinate the slopes of the netting set's value. That coordinate is shifted towards the
nearest point at which there is an exposure, and a likelihood ratio makes up for it. Any shift leaves the estimator
unbiased, so derivatives do not pass through its choice. Arrays lead with the default time.
"""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array
from scipy.special import ndtr

from cva_engine.core.arrays import Floats
from cva_engine.exposure.collateral import MarginTerms
from cva_engine.simulation.sobol import normal_quantile

_TILT = 0.7
"""The shift at the money, in standard deviations. The mean of a normal above zero is 0.8, and this was measured to give
the price and the Greeks about their least variance."""
_UNSHIFTED = 0.25
"""The share of paths that stay in place. This defensive mixture bounds every likelihood ratio by 4, whatever the payoff
(Hesterberg, Technometrics 37, 1995)."""
_LARGEST_SHIFT = 7.0
_WIDENING = 0.12
"""A far point is found by linearisation, so it may be off by about this share of its distance beyond the first standard
deviation. The shifted paths spread that much wider, and fall that much short."""
_NEAR = 4.5
"""Standard deviations within which a kink adds to gamma."""
_SURELY_CALLED = 16
"""The chance that margin is called is raised to this power to choose the first direction. The value's own risk is many
times the move's, so it goes on leading until that chance is within a few percent of one."""
_TAIL_START, _TAIL_NARROWING = 1.5, 4.0
"""Beyond this distance from the money the density falls ever faster, so the bandwidth narrows, by at most this much."""


class Proposal(NamedTuple):
    """The law from which each bundle's first coordinate is drawn."""

    shift: Floats
    shifts: bool
    scale: Floats
    """The standard deviation against which kinks are smoothed."""


def _length(vectors: Floats) -> Floats:
    return np.sqrt(np.vecdot(vectors, vectors))


def _unit(vectors: Floats) -> Floats:
    length = _length(vectors)
    return vectors * np.where(length > 1e-100, 1 / np.maximum(length, 1e-100), 0.0)[:, None]


def _shift_for(distance: Floats) -> Floats:
    """To about the mean of a normal beyond `distance`."""
    return np.clip(distance + _TILT / np.maximum(distance, 1.0), 0.0, _LARGEST_SHIFT)


def _nearest_exposure(levels: Floats, slopes: Floats, terms: MarginTerms) -> Floats:
    """`[time, normal]`: the most likely normals at which the linearised value exceeds the collateral.

    The net value is the value at the last call, clipped to the thresholds, plus the move since then. So the point lies
    in the plane of those two, on one of three straight pieces or at a corner between them.
    """
    (level, level_then), spread = levels, np.maximum(_length(slopes[:, 1]), 1e-100)
    along, move = _unit(slopes[:, 1]), slopes[:, 0] - slopes[:, 1]
    with_level = np.vecdot(move, along)
    across = move - with_level[:, None] * along
    free, shortfall = np.maximum(_length(across), 1e-9 * spread), level - level_then - terms.held
    bounds = -terms.own_threshold, terms.threshold
    pieces = [(shortfall + bound, with_level) for bound in bounds] + [(shortfall + level_then, with_level + spread)]
    candidates = [-start * slope / (slope**2 + free**2) for start, slope in pieces]
    first = np.clip([0 * spread, *candidates, *((bound - level_then) / spread for bound in bounds)], -40.0, 40.0)
    second = np.minimum(
        np.maximum(-shortfall - np.clip(level_then + spread * first, *bounds) - with_level * first, 0) / free, 1e6
    )
    best = np.argmin(first**2 + second**2, axis=0)[None]
    first, second = (np.take_along_axis(x, best, axis=0).T for x in (first, second))
    return first * along + second * _unit(across)


def propose(levels: Floats, slopes: Floats, terms: MarginTerms | None, shifts: bool, at_kink: bool) -> Proposal:
    """`levels` are the value at the default and, if margin lags, at the last call. Their slopes lead `slopes`.

    The first of those is replaced, in place, by the direction of the shift. `terms` are discounted amounts for each
    time. `at_kink` centres the paths on the money from either side, for a gamma.
    """
    spread = _length(slopes[:, 0])
    reach, strike = np.maximum(spread, 1e-100), np.maximum(terms.held, -terms.own_threshold) if terms else 0.0
    distance = np.where(spread > 0, (strike - levels[0]) / reach, -np.inf)
    scale = spread / np.clip(distance / _TAIL_START, 1.0, _TAIL_NARROWING)
    shift = np.where(at_kink & (np.abs(distance) < _NEAR), distance, _shift_for(distance))
    if terms is not None and len(levels) > 1:
        nearest = _nearest_exposure(levels, slopes, terms) if shifts else np.zeros_like(slopes[:, 0])
        kinks_apart = np.minimum(abs(terms.threshold - terms.held), abs(terms.own_threshold + terms.held))
        scale = np.minimum(
            np.maximum(scale, _length(slopes[:, 1]) - spread),
            np.hypot(_length(slopes[:, 0] - slopes[:, 1]), kinks_apart),
        )
        # Where collateral is nearly sure to follow the value, what matters is the move since the last call.
        called = ndtr((levels[1] - terms.threshold) / reach) + ndtr((-levels[1] - terms.own_threshold) / reach)
        slopes[:, 0] -= called[:, None] ** _SURELY_CALLED * slopes[:, 1]
        shift *= np.clip(terms.threshold / reach, 0.0, 1.0)
        # Where an exposure is rare, the way to it matters more than either. The one choice fades into the other.
        rarity = np.clip(_length(nearest) - _TILT, 0.0, 1.0)
        slopes[:, 0] = (1 - rarity[:, None]) * _unit(slopes[:, 0]) + rarity[:, None] * _unit(nearest)
        shift = (1 - rarity) * shift + rarity * _shift_for(_length(nearest))
    return Proposal(shift * shifts, shifts, scale)


def first_coordinate(by: Proposal, word: Array) -> tuple[Array, Array]:
    """From uniform 32-bit integers `[time, path]`: its values, and their likelihood ratios."""
    u = (word.astype(jnp.float64) + 0.5) * 2.0**-32
    mixed = jnp.where(u > _UNSHIFTED, (u - _UNSHIFTED) * (1 / (1 - _UNSHIFTED)), u * (1 / _UNSHIFTED))
    normal = normal_quantile(jnp.where(by.shifts, (mixed * 2.0**32).astype(jnp.uint32), word))
    widening = _WIDENING * jnp.maximum(by.shift - 1.0, 0.0)[:, None]
    centre, deviation = by.shift[:, None] - widening, 1 + widening
    first = jnp.where(u > _UNSHIFTED, centre + deviation * normal, normal)
    density_ratio = jnp.exp((first**2 - ((first - centre) / deviation) ** 2) / 2) / deviation
    return first, 1 / (_UNSHIFTED + (1 - _UNSHIFTED) * density_ratio)
