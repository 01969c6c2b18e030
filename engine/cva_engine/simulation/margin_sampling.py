"""Importance sampling of the move over the margin period, where dynamic initial margin makes an exposure rare.

Margin at 99% is exceeded on one path in a hundred, and options make the direction in which that happens differ from
path to path. But the margin's own deltas give that direction. So once they are known, the normals after the last call
are shifted along it, by about the distance to an exposure, and a likelihood ratio makes up for that.

The shift depends only on the path up to the call, so it biases neither a price nor a pathwise derivative. It is
continuous in the deltas, since a second-order Greek is a difference between two runs that each choose their own.
"""

from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from cva_engine.core.arrays import DAYS_PER_YEAR, Floats
from cva_engine.exposure.collateral import Exposed
from cva_engine.exposure.netting_set import NettingSet
from cva_engine.simulation.compilation import compiled
from cva_engine.simulation.noise import Draw

_GROUPS = 4
"""A bundle's paths form so many groups, of which one stays in place. That bounds the likelihood ratio by this number,
as in `importance_sampling`. The groups take turns, since each keeps the same strata of a Sobol coordinate."""
_NEAR = 0.7
"""Standard deviations within which an exposure is not rare. The shift fades in over the next one."""
_LARGEST_SHIFT = 5.0
_BEYOND_DELTAS = 0.01
"""The share of the move's mean variance that is put down to curvature, and so remains where the deltas vanish."""


class MoveTerms(NamedTuple):
    """`[time]`, discounted: what else lies between a path and an exposure, were the netting set's value Gaussian."""

    cover: Any
    """The move that the other collateral absorbs, on a path where the value is high."""
    threshold: Any
    """Of the initial margin."""
    other_variance: Any
    """Of all that the deltas leave out: payments, exempt trades and the minimum transfer."""
    period: Any
    """The root of the years since the last call."""
    shares: Any
    """`[step, time]`: the root of each step's share of those years."""
    turn: Any
    """Which group stays in place first. It changes with the whole day, and so not in a difference over an instant."""


def move_terms(netting_set: NettingSet, exposed: Exposed, ends: Floats) -> MoveTerms | None:
    """For paths whose steps have these `ends [step, time]`. None where the shift does not apply or would not pay.

    A stochastic intensity is correlated with the normals that would be shifted, so it does not apply there.
    """
    margining, lag = netting_set.margining, netting_set.compression.lag
    if not (margining and margining.margin and lag) or netting_set.intensity or exposed.margin_alone:
        return None
    csa, value, days = margining.csa, netting_set.gaussian_value, ends[-1]
    calls, pays, rule = np.maximum(days - lag, 0.0), not csa.misses_payments, csa.dynamic_margin(exposed)
    assert rule is not None
    cash, years = margining.cash(calls), np.maximum(days - calls, 1e-100) / DAYS_PER_YEAR
    threshold, own_threshold, held = (amount * cash for amount in csa.terms(exposed))
    level = exposed.sign * value.mean(calls)
    paid = (exposed.sign * value.mean(days) - level) * pays
    cover = held - paid - np.clip(level + np.sqrt(value.variance(calls)), -own_threshold, threshold)

    variance = value.move_variance(calls, days, pays)
    by_deltas = margining.margin.value.variance_rate(days if pays else calls) * years
    other = np.maximum(variance - by_deltas, 0.0) + _BEYOND_DELTAS * variance
    other += margining.gap.deviation[calls.astype(np.int64)] ** 2 if margining.gap else 0.0
    if ((cover + margining.dynamic_margin(exposed, calls)) / np.sqrt(by_deltas + other)).max() < _NEAR:
        return None
    lengths = np.diff(np.maximum(ends, calls), axis=0, prepend=calls[None]) / DAYS_PER_YEAR
    turn = days.astype(np.int64) % _GROUPS
    return MoveTerms(cover, rule.threshold * cash, other, np.sqrt(years), np.sqrt(lengths / years), turn)


@compiled()
def shifted(draw: Draw, terms: MoveTerms, correlation: Array, loadings: Array, multiple: float, index: int) -> Draw:
    """`loadings [driver, time, path]` are the exposed side's deltas times the volatilities.

    Their standard deviation times `multiple` is the value-at-risk. `index` counts the passes over the bundles.
    """
    assert draw.noise is not None
    with_drivers = (correlation[:, :, None, None] * loadings[None]).sum(axis=1)
    volatility = jnp.sqrt(jnp.maximum((loadings * with_drivers).sum(axis=0), 0.0))
    period = terms.period[:, None]
    deviation = jnp.sqrt((volatility * period) ** 2 + terms.other_variance[:, None])
    distance = (terms.cover[:, None] + jnp.maximum(multiple * volatility - terms.threshold[:, None], 0.0)) / deviation
    size = jnp.clip(distance - _NEAR, 0.0, 1.0) * jnp.minimum(distance + _NEAR / 2, _LARGEST_SHIFT)
    tilt = size * period / deviation  # the density is multiplied by the exponential of this times the standardised move

    lanes = loadings.shape[-1]
    moves = tilt * (jnp.arange(lanes)[None] * _GROUPS // lanes != (terms.turn[:, None] + index) % _GROUPS)
    shares, with_drivers, loadings = (
        terms.shares.T[..., None, None],
        with_drivers.swapaxes(0, 1),
        loadings.swapaxes(0, 1),
    )
    increments = draw.noise.increments + shares * (moves[:, None] * with_drivers)[:, None]
    move = (shares * increments * loadings[:, None]).sum(axis=(1, 2))
    density_ratio = jnp.exp(tilt * move - (tilt * volatility) ** 2 / 2)
    weights = draw.weights * _GROUPS / (1 + (_GROUPS - 1) * density_ratio)
    return draw._replace(noise=draw.noise._replace(increments=increments), weights=weights)
