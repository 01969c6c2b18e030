"""Paths of a netting set's Gaussian value, followed through every daily margin call.

The value keeps its daily mean, deviation and change, as a Markov chain. Amounts are discounted.
"""

from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from cva_engine.core.arrays import Floats, Ints
from cva_engine.core.padding import padded
from cva_engine.exposure.margining import Margining
from cva_engine.simulation.compilation import compiled, float64
from cva_engine.simulation.tile_paths import extended

_DAYS, _CALLS = (2**14,), (2**9,)
"""The least sizes that the kernel is compiled for."""


class Tracked(NamedTuple):
    """`[replicate, time, path]` at the last call."""

    value: Floats
    balance: Floats
    normal: Floats
    """Independent of both."""


class _Days(NamedTuple):
    """Each is `[day]`."""

    mean: Any
    deviation: Any
    kept: Any
    """The correlation with the day before."""
    fresh: Any
    upper: Any
    lower: Any
    """The two thresholds."""
    least: Any
    """The minimum transfer."""
    window: Any
    """Where the day's normals start in the pool."""


@compiled()
def _follow(days: _Days, pools: Array, today: Array, call_days: Array, replicates: Array) -> tuple[Array, Array]:
    """The value and the balance `[call, path]` of these replicates on these rising days, from a balance of `today`."""

    def advance(day: Array, state: tuple[Array, Array]) -> tuple[Array, Array]:
        mean, deviation, kept, fresh, upper, lower, least, window = (field[day] for field in days)
        score = kept * state[0] + fresh * lax.dynamic_slice_in_dim(pools, window, today.shape[1], axis=1)
        value = mean + deviation * score
        due = value - jnp.clip(value, lower, upper)
        return score, jnp.where(jnp.abs(due - state[1]) >= least, due, state[1])

    def to_call(state: tuple[Array, Array], call: tuple[Array, ...]) -> tuple[tuple[Array, Array], tuple[Array, Array]]:
        before, day, replicate = call
        score, balance = lax.fori_loop(before + 1, day + 1, advance, state)
        return (score, balance), (days.mean[day] + days.deviation[day] * score[replicate], balance[replicate])

    calls = jnp.append(-1, call_days[:-1]), call_days, replicates
    return lax.scan(to_call, (jnp.zeros_like(today), today), calls)[1]


def track(margining: Margining, calls: Ints, generators: list[np.random.Generator], paths: int) -> Tracked:
    """`calls [replicate, time]` are days."""
    csa, (mean, deviation, change, _) = margining.csa, margining.daily_value
    count, cash, before = len(mean), margining.cash(np.arange(len(mean))), np.append(0.0, deviation[:-1])
    kept = np.clip((before**2 + deviation**2 - change) / np.maximum(2 * before * deviation, 1e-100), 0.0, 1.0)
    fresh = np.sqrt(1 - kept**2) * (np.arange(count) > 0)
    # Every day takes another window of one pool of normals, so each path's are independent, and few need drawing.
    spare, windows = (0, padded(count, _DAYS) - count), np.random.default_rng(0).permutation(count)
    pools = np.pad([own.standard_normal(count + paths) for own in generators], ((0, 0), spare))
    amounts = (x * cash for x in (csa.their_threshold, -csa.our_threshold, csa.minimum_transfer))
    days = _Days(*(np.pad(field, spare) for field in (mean, deviation, kept, fresh, *amounts, windows)))
    today = csa.margin_due(mean[0] / cash[0]) if csa.balance is None else csa.balance

    rising = np.argsort(calls, axis=None)
    order = extended(rising, padded(calls.size, _CALLS))
    with float64():
        found = _follow(
            days, pools, np.full((len(calls), paths), today * cash[0]), calls.ravel()[order], order // calls.shape[1]
        )
    values, balances = (np.asarray(x)[np.argsort(rising)].reshape(*calls.shape, paths) for x in found)
    return Tracked(values, balances, np.stack([own.standard_normal((calls.shape[1], paths)) for own in generators]))
