"""The netting set's discounted value on a bundle of paths that share one τ."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from cva_engine.exposure import exercise
from cva_engine.exposure.shape import Frame, Setup, Shape
from cva_engine.models import gaussian
from cva_engine.models.claims import AS_OF, FIELDS, PAY


class Options(NamedTuple):
    flows: Array
    """Rows, as in `View.rows`."""
    amounts: Array
    distances: Array
    """Rows of each option's `y` less its boundary."""
    tilts: Array
    """`[flow]`: what the flow's own measure adds to that distance."""
    variance_left: Array
    variance_spent: Array
    """The whole variance of `y` once the option has expired, and zero before."""


class View(NamedTuple):
    """The netting set as of one time."""

    rows: Array
    """`[claim, normal + 1]`: the log of each claim's growth since today, as loadings and then a constant."""
    amounts: Array
    options: Options | None


class Scene(NamedTuple):
    """All that paths need at one τ. Arrays of rows act on normals with a 1 appended."""

    views: tuple[View, ...]
    """At τ, then at the last margin call if that is earlier."""
    cash: Array
    cash_row: Array | None
    intensity_rows: Array | None
    hazards: Array


def _martingale_rows(loadings: Array) -> Array:
    return jnp.concatenate([loadings, -0.5 * jnp.sum(loadings**2, axis=1, keepdims=True)], axis=1)


def scene(shape: Shape, setup: Setup, frame: Frame, inputs: Array) -> tuple[Scene, Array]:
    """The scenes, and the loadings of the reporting currency's factor. All arrays have a last axis over τ."""
    given = shape.split(inputs)
    speed = given.mean_reversion if shape.fitted_reversion else lax.stop_gradient(given.mean_reversion)
    volatility = given.volatility.reshape(-1, shape.pieces, inputs.shape[-1])
    steps = gaussian.increments(setup.drivers, speed, volatility, frame.ends)
    contracts = setup.contracts
    terms = values, slopes, variances = given.option_values, given.option_slopes, given.option_variances
    if shape.options:  # the same at every τ but for the derivatives
        found = exercise.bracket_boundary(contracts, *(lax.stop_gradient(x[:, 0]) for x in terms))
        boundary = exercise.boundary(contracts, *terms, found)

    def rows(claims: Array) -> Array:
        return _martingale_rows(gaussian.loadings(steps, speed, claims))

    def rows_as_of(claims: Array, as_of: Array) -> Array:
        return rows(jnp.where((np.arange(FIELDS) == AS_OF)[:, None, None], as_of[None], claims[..., None]))

    def options(as_of: Array) -> Options:
        alive, expiry = contracts.flows[AS_OF, :, None] > as_of, contracts.anchors[0, AS_OF, :, None]
        first, second = (rows_as_of(anchor, jnp.minimum(expiry, as_of)) for anchor in contracts.anchors)
        ratio = first - second
        # A past decision is all or nothing, even where the path is known only near its date.
        left = jnp.where(expiry <= as_of, 0.0, variances - jnp.sum(ratio[:, :-1] ** 2, axis=1))
        left = jnp.maximum(left, 1e-12 * variances)
        return Options(
            flows=rows_as_of(contracts.flows, jnp.where(alive, as_of, 0.0)),
            amounts=values * alive * contracts.position[contracts.owner, None],
            distances=jnp.concatenate([ratio[:, :-1], ratio[:, -1:] - boundary[:, None]], axis=1),
            tilts=(slopes - 0.5) * left[contracts.owner],
            variance_left=left,
            variance_spent=jnp.where(expiry <= as_of, lax.stop_gradient(variances), 0.0),
        )

    views = []
    for view, as_of in enumerate((frame.ends[-1:], frame.called[None])[: shape.views]):
        own = slice(view * shape.claims, (view + 1) * shape.claims)
        views.append(View(rows(frame.claims[:, own]), given.amounts[own], options(as_of) if shape.options else None))
    cash_row = intensity_rows = None
    if shape.lagged:
        cash_row = rows(frame.called[None, None] * np.isin(np.arange(FIELDS), (AS_OF, PAY))[:, None, None])
    if shape.cells:
        loadings, means = gaussian.last_factor(steps, speed, setup.grid[:, None])
        intensity_rows = jnp.concatenate([loadings, means[:, None]], axis=1)
    factor = steps.factor[0].reshape(-1, inputs.shape[-1])
    return Scene(tuple(views), given.cash, cash_row, intensity_rows, given.hazards), factor


def linearised(view: View, owner: Array) -> tuple[Array, Array]:
    """The value where all normals are zero, and its gradient in them with exercise decisions held. τ is last."""
    weights = view.amounts * jnp.exp(view.rows[:, -1])
    level, slope = weights.sum(axis=0), (weights[:, None] * view.rows[:, :-1]).sum(axis=0)
    if (options := view.options) is not None:
        distance = options.distances[owner, -1] + options.tilts
        spread = (options.variance_left + options.variance_spent)[owner]
        weights = options.amounts * jnp.exp(options.flows[:, -1]) * exercise.probability(distance, spread)
        level, slope = level + weights.sum(axis=0), slope + (weights[:, None] * options.flows[:, :-1]).sum(axis=0)
    return level, slope


@jax.custom_vjp
def _basket(rows: Array, amounts: Array, normals: Array) -> Array:
    return amounts @ jnp.exp(rows @ normals)


def _basket_forward(rows: Array, amounts: Array, normals: Array) -> tuple[Array, tuple[Array, Array, Array]]:
    growth = jnp.exp(rows @ normals)
    return amounts @ growth, (growth, amounts, normals)


def _basket_backward(saved: tuple[Array, Array, Array], adjoint: Array) -> tuple[Array, Array, None]:
    """One matrix product serves both adjoints, since the last normal is the constant 1."""
    growth, amounts, normals = saved
    moments = growth @ (normals * adjoint[None]).T
    return amounts[:, None] * moments, moments[:, -1], None


_basket.defvjp(_basket_forward, _basket_backward)


def values(view: View, owner: Array, normals: Array, blurs: tuple[Array | float, ...]) -> list[Array]:
    """The value on `[normal + 1, path]`, once per blur of past exercise decisions (in standard deviations)."""
    linear = _basket(view.rows, view.amounts, normals)
    if (options := view.options) is None:
        return [linear] * len(blurs)
    flows = options.amounts[:, None] * jnp.exp(options.flows @ normals)
    distance = (options.distances @ normals)[owner] + options.tilts[:, None]
    spreads = ((options.variance_left + blur**2 * options.variance_spent)[owner] for blur in blurs)
    return [linear + jnp.sum(flows * exercise.probability(distance, spread[:, None]), axis=0) for spread in spreads]


def intensity_weight(of: Scene, normals: Array, survives: Array) -> Array:
    """Given the path, the stochastic name's density of default at τ, or with `survives` 1 its chance to outlive τ."""
    assert of.intensity_rows is not None
    spent, current = of.hazards.reshape(2, -1) @ jnp.exp(of.intensity_rows @ normals)
    return (survives + (1 - survives) * current) * jnp.exp(-spent)
