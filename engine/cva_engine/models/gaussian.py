"""Correlated Hull-White rates and lognormal FX, simulated exactly at one time τ.

Under the reporting currency's τ-forward measure, any flow of a `Book` is worth today's value times
`exp(G - Var G / 2)`, where `G` is a centred Gaussian: a stochastic integral of the flow's volatility. So the model
needs no drift, only the loadings of each `G` on independent normals. `[0, τ]` is cut at every date where a flow's
volatility changes form. On each step two normals per rate (its Brownian increment, and the integral of its factor) and
one per FX pair then span all the integrals, which is why there is no discretisation error.

Times are in years. Arrays have one more axis than their docstrings list, last, over many τ: the others are too short
for the processor's vectors. `materialised` stops XLA from fusing a small array into a larger one's loop, where it would
be computed again for every element.
"""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.lax import optimization_barrier as materialised

import cva_engine.precision  # noqa: F401
from cva_engine.models.claims import AS_OF, CURRENCY, END, END_CUT, PAY, START, START_CUT

_SERIES_BELOW = 0.1
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(8)


class Drivers(NamedTuple):
    """The Brownian motions: first the mean-reverting ones, the reporting currency's leading, then the FX pairs."""

    correlation: Array
    """`[driver, driver]`"""
    routes: Array
    """`[reverting driver, pair]`: the signs with which the pairs make up each currency's price."""
    piece_ends: Array
    """The times at which any volatility steps."""


class Increments(NamedTuple):
    """What each step adds to the state at τ, as loadings on that step's normals."""

    begins: Array
    """`[step]`"""
    ends: Array
    local: Array
    """`[reverting driver, step, normal]`: to the factor at the step's own end."""
    factor: Array
    """The same, to the factor at τ."""
    integral: Array
    """The same, to the factor's integral up to τ."""
    fx: Array
    """The same, to the Brownian part of the currency's log price."""


def _decay_series(x: Array, first: int) -> Array:
    """`Σ (-x)^k / (k + first)!`"""
    total = jnp.ones_like(x)
    for k in range(first + 9, first, -1):
        total = 1 - x * total * (1 / k)
    return total / first


def _mean_decay(x: Array) -> Array:
    """`(1 - exp(-x)) / x`. Near 0 that form cancels, and so do its derivatives, hence the series."""
    small = jnp.abs(x) < _SERIES_BELOW
    safe = jnp.where(small, 1.0, x)
    return jnp.where(small, _decay_series(x, 1), (1 - jnp.exp(-safe)) / safe)


def _mean_loading(x: Array) -> Array:
    """`(x - 1 + exp(-x)) / x²`: the mean of `bond_loading(x, u)` over `u` in [0, 1]."""
    small = jnp.abs(x) < _SERIES_BELOW
    safe = jnp.where(small, 1.0, x)
    return jnp.where(small, _decay_series(x, 2), (safe - 1 + jnp.exp(-safe)) / safe**2)


def bond_loading(mean_reversion: Array, tenor: Array) -> Array:
    """Hull-White's `B`: how far a bond's log price falls per unit of the factor."""
    return tenor * _mean_decay(mean_reversion * tenor)


def _mean_loading_product(x: Array, y: Array) -> Array:
    """The mean of `bond_loading(x, u) bond_loading(y, u)` over `u` in [0, 1]."""
    small = jnp.abs(x + y) < _SERIES_BELOW
    closed = (_mean_loading(x) + _mean_loading(y) - _mean_decay(x) * _mean_decay(y)) / jnp.where(small, 1.0, x + y)
    at, weights = (jnp.asarray(z / 2).reshape((-1,) + (1,) * x.ndim) for z in (_NODES + 1, _WEIGHTS))
    quadrature = (weights * bond_loading(x[None], at) * bond_loading(y[None], at)).sum(axis=0)
    return jnp.where(small, quadrature, closed)


def _cholesky(matrix: Array) -> Array:
    """From `[row, column, step]` to the lower factor `[row, step, column]`. LAPACK's call overhead would dominate."""
    columns = []
    for j in range(len(matrix)):
        lower = (np.arange(len(matrix)) >= j)[:, None, None]
        column = jnp.where(lower, matrix[:, j] / jnp.sqrt(matrix[j, j])[None], 0.0)
        matrix = matrix - column[:, None] * column[None]
        columns.append(column)
    return jnp.stack(columns, axis=2)


def _unit_step(correlation: Array, reversion: Array) -> Array:
    """`[variable, step, normal]` for steps of unit length: all Brownian increments, then the factors' integrals."""
    reverting, correlation = len(reversion), correlation[..., None, None]
    mixed = correlation[:, :reverting] * _mean_loading(reversion)[None]
    integrals = correlation[:reverting, :reverting] * _mean_loading_product(reversion[:, None], reversion[None])
    increments = jnp.broadcast_to(correlation, correlation.shape[:2] + reversion.shape[1:])
    top = jnp.concatenate([increments, mixed], axis=1)
    return _cholesky(jnp.concatenate([top, jnp.concatenate([mixed.swapaxes(0, 1), integrals], axis=1)]))


def increments(drivers: Drivers, mean_reversion: Array, volatility: Array, ends: Array) -> Increments:
    """Steps that end at the increasing times `ends`, the last being τ. No volatility may change inside a step.

    `mean_reversion` is `[reverting driver]` and `volatility` is `[driver, piece]`.
    """
    reverting, count = len(mean_reversion), len(drivers.correlation)
    begins = jnp.concatenate([jnp.zeros_like(ends[:1]), ends[:-1]])
    length = ends - begins
    in_force = volatility[:, :1]
    for piece, end in enumerate(drivers.piece_ends, start=1):
        in_force = jnp.where((end < (begins + ends) / 2)[None], volatility[:, piece, None], in_force)
    scale = (in_force * jnp.sqrt(length)[None])[:, :, None]

    speed = mean_reversion[:, None, None]
    unit = materialised(_unit_step(drivers.correlation, mean_reversion[:, None] * length[None]))
    brownian = scale * unit[:count]
    area = scale[:reverting] * length[None, :, None] * unit[count:]
    local = brownian[:reverting] - speed * area
    left = (ends[-1:] - ends)[None, :, None]
    steps = Increments(
        begins,
        ends,
        local,
        factor=jnp.exp(-speed * left) * local,
        integral=area + bond_loading(speed, left) * local,
        fx=(drivers.routes[..., None, None, None] * brownian[None, reverting:]).sum(axis=1),
    )
    return steps._replace(factor=materialised(steps.factor), integral=materialised(steps.integral))


def _share_before(steps: Increments, times: Array) -> Array:
    """`[time, step]`: the part of each step that lies before each time; 0 or 1 where the time ends a step."""
    per_year = materialised((1 + 1e-15) / jnp.maximum(steps.ends - steps.begins, 1e-300))
    return jnp.clip((times[:, None] - steps.begins[None]) * per_year[None], 0.0, 1.0)


def loadings(steps: Increments, mean_reversion: Array, claims: Array) -> Array:
    """`[claim, normal]`: each claim's `G`, for claims `[field, claim]` as in `models.claims`.

    Exact when each cut of a claim ends a step. A cut inside a step gives nearly the conditional mean given the steps.
    """

    def own(by_driver: Array) -> Array:
        return by_driver if len(by_driver) == 1 else by_driver[claims[CURRENCY, :, 0].astype(jnp.int32)]

    def loading(day: int) -> Array:
        return materialised(bond_loading(own(mean_reversion), claims[day] - steps.ends[-1:]))[:, None]

    live = _share_before(steps, claims[AS_OF])
    on_integral, on_factor = -live, -live * loading(PAY)
    for sign, day, cut in ((1, END, END_CUT), (-1, START, START_CUT)):
        share = _share_before(steps, jnp.minimum(claims[cut], claims[AS_OF]))
        on_integral += sign * share
        on_factor += sign * share * (loading(day) + (1 - share) * (steps.ends - steps.begins)[None] / 2)
    on_integral, on_factor = materialised(on_integral), materialised(on_factor)
    total = on_integral[:, :, None] * own(steps.integral) + on_factor[:, :, None] * own(steps.factor)
    if len(steps.fx) > 1:
        total += live[:, :, None] * own(steps.fx)
    return materialised(total + steps.integral[:1]).reshape(len(total), -1, total.shape[-1])


def last_factor(steps: Increments, mean_reversion: Array, times: Array) -> tuple[Array, Array]:
    """Loadings and means of the last reverting driver's factor at `times`, each of which ends a step or is past τ.

    The factor is centred under the risk-neutral measure; its mean here comes from the change of numeraire.
    """
    decay = jnp.exp(-mean_reversion[-1:, None] * jnp.maximum(times[:, None] - steps.ends[None], 0.0))
    rows = (_share_before(steps, times) * decay)[:, :, None] * steps.local[-1:]
    return rows.reshape(len(times), -1, rows.shape[-1]), -(rows * steps.integral[:1]).sum(axis=(1, 2))
