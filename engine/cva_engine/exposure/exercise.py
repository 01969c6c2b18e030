"""The chance that an option is exercised, given the state at τ.

Every option is decided by one Gaussian `y`, the log ratio of two anchor claims: at expiry each of its flows is worth
`exp(slope (y + v/2) - slope² v/2)` of its value today, in units of the second anchor, where `v` is the variance of `y`.
So it is exercised above one boundary (Jamshidian's argument), and before expiry it is the sum of its flows, each times
the probability of exercise under that flow's own measure. Black's and Margrabe's formulas are the two-flow case.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from cva_engine.models import gaussian
from cva_engine.models.claims import AS_OF, CURRENCY, END, PAY, START, START_CUT

_NEVER_BEYOND = 12.0
"""Standard deviations past which a boundary is as good as absent."""


class Contracts(NamedTuple):
    """The options of a netting set. Claims are laid out as in `models.claims`."""

    flows: Array
    """`[field, flow]`; `AS_OF` holds the time at which the flow leaves the netting set."""
    owner: Array
    """`[flow]`: the option that it belongs to."""
    anchors: Array
    """`[2, field, option]`; `AS_OF` holds the expiry."""
    position: Array
    side: Array


def _surplus(contracts: Contracts, values: Array, slopes: Array, variance: Array, y: Array) -> tuple[Array, Array]:
    """The underlying's value at expiry at each option's `y`, and its derivative in `y`."""
    own = variance[contracts.owner]
    terms = values * jnp.exp(slopes * (y[contracts.owner] + own / 2) - slopes**2 * own / 2)
    return (
        jax.ops.segment_sum(terms, contracts.owner, len(y), indices_are_sorted=True),
        jax.ops.segment_sum(terms * slopes, contracts.owner, len(y), indices_are_sorted=True),
    )


def bracket_boundary(contracts: Contracts, values: Array, slopes: Array, variance: Array) -> tuple[Array, Array]:
    """Each boundary by bisection, with no derivative, and whether it lies within reach."""
    reach = _NEVER_BEYOND * jnp.sqrt(variance) + variance + 1e-6

    def halve(_: int, ends: tuple[Array, Array]) -> tuple[Array, Array]:
        middle = (ends[0] + ends[1]) / 2
        above = _surplus(contracts, values, slopes, variance, middle)[0] > 0
        return jnp.where(above, ends[0], middle), jnp.where(above, middle, ends[1])

    low, high = lax.fori_loop(0, 50, halve, (-reach, reach))
    return (low + high) / 2, (low > -reach) & (high < reach)


def boundary(contracts: Contracts, values: Array, slopes: Array, variance: Array, found: tuple[Array, Array]) -> Array:
    """`[option, time]`, with exact first and second derivatives: each Newton step from the root gains an order."""
    y, reachable = jnp.broadcast_to(found[0][:, None], variance.shape), found[1][:, None]
    for _ in range(2):
        surplus, slope = _surplus(contracts, values, slopes, variance, y)
        usable = reachable & (slope > 0)
        y = y - jnp.where(usable, surplus / jnp.where(usable, slope, 1.0), 0.0)
    return y


def probability(distance: Array, variance: Array | float) -> Array:
    """The normal probability of a distance to the boundary. The floor turns it into a step once nothing is left."""
    return 0.5 + 0.5 * lax.erf(distance * lax.rsqrt(2 * variance + 1e-30))


def slopes_and_variances(
    drivers: gaussian.Drivers, contracts: Contracts, mean_reversion: Array, volatility: Array
) -> Array:
    """Each flow's slope, then each option's variance of `y` at expiry."""
    both = contracts.anchors.swapaxes(0, 1)
    expiry = both[AS_OF, :1]
    cuts = jnp.concatenate([drivers.piece_ends[:, None] + 0 * expiry, both[START_CUT], expiry])
    ends = jnp.sort(jnp.minimum(cuts, expiry), axis=0)
    steps = gaussian.increments(drivers, mean_reversion[..., None], volatility[..., None], ends)
    # `loadings` takes one currency per row of claims, so each anchor is tried in every currency.
    currencies = np.arange(len(mean_reversion))[:, None]
    rows = []
    for anchor in contracts.anchors:
        tried = jnp.repeat(anchor[:, None], len(currencies), axis=1).at[CURRENCY].set(currencies)
        chosen = (currencies == anchor[CURRENCY][None])[:, None]
        rows.append(jnp.where(chosen, gaussian.loadings(steps, mean_reversion[..., None], tried), 0.0).sum(axis=0))
    variances = jnp.sum((rows[0] - rows[1]) ** 2, axis=0)

    flows, anchors = contracts.flows, contracts.anchors[:, :, contracts.owner]
    speed = mean_reversion[flows[CURRENCY].astype(jnp.int32)]

    def loading(times: Array) -> Array:
        return gaussian.bond_loading(speed, jnp.maximum(times - anchors[0, AS_OF], 0.0))

    own = loading(flows[PAY]) - loading(flows[END]) + loading(flows[START])
    first, second = loading(anchors[0, PAY]), loading(anchors[1, PAY])
    on_rates = contracts.side[contracts.owner] != 0
    leads = jnp.concatenate([np.ones(1, bool), contracts.owner[1:] != contracts.owner[:-1]])
    slopes = jnp.where(on_rates, (own - second) / jnp.where(on_rates, first - second, 1.0), leads)
    return jnp.concatenate([slopes, variances])
