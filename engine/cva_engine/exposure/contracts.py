"""A book's options, laid out for the kernel."""

import jax
import numpy as np
from jax import Array

from cva_engine.core.arrays import Floats, Ints
from cva_engine.errors import Fault, InputError
from cva_engine.exposure import exercise
from cva_engine.exposure.netting import Netted
from cva_engine.exposure.parts import Explicit
from cva_engine.exposure.shape import padded
from cva_engine.models.claims import claims
from cva_engine.models.gaussian import Drivers

MOST_FLOWS = 65_536
"""Options are valued one by one on every path, so their number bounds time and memory."""


def contracts(netted: Netted, driver: Ints) -> exercise.Contracts:
    """`driver` maps the book's currencies to the model's. Padding flows are worth nothing and never alive."""
    flows, options = netted.optional, netted.book.options
    if len(flows) > MOST_FLOWS:
        cause = f"the options have {len(flows):,} flows, and the limit is {MOST_FLOWS:,}"
        raise InputError(Fault(("trades",), f"{cause}: a caplet has two, and a swaption up to three per period"))
    first = np.searchsorted(flows["option"], np.arange(len(options)))
    last_pay = np.maximum.reduceat(flows["pay"], first) if len(options) else flows["pay"]
    anchors = []
    for which, toward in enumerate((1, -1)):
        flow = flows[np.minimum(first + which, len(flows) - 1)]
        pair = options["side"] == 0
        bond = np.where(options["side"] == toward, options["expiry"], last_pay)
        accrual = (flow[field] * pair for field in ("start", "end", "fixing"))
        anchors.append(claims(driver[flow["currency"]], options["expiry"], np.where(pair, flow["pay"], bond), *accrual))
    dates = (flows[field] for field in ("pay", "start", "end", "fixing"))
    laid_out = claims(driver[flows["currency"]], netted.leaves[len(netted.linear) :], *dates)

    def pad(array: np.ndarray, least: int, mode: str = "constant") -> np.ndarray:
        extra = padded(array.shape[-1], least) - array.shape[-1]
        return np.pad(array, [(0, 0)] * (array.ndim - 1) + [(0, extra)], mode) if extra else array  # type: ignore[call-overload]

    arrays = (pad(laid_out, 32), pad(flows["option"], 32, "edge"), pad(np.stack(anchors), 8))
    return exercise.Contracts(*arrays, pad(options["position"], 8), pad(options["side"], 8))  # type: ignore[arg-type]


def can_jump(netted: Netted) -> bool:
    """Whether the value after some exercise decision jumps with that decision. A caplet's does not."""
    flows, options = netted.optional, netted.book.options
    owner = flows["option"][1:]
    differ = (owner == flows["option"][:-1]) & (np.diff(flows["currency"]) | np.diff(flows["pay"]) != 0)
    return bool((options["expiry"] < options["until"])[owner[differ]].any())


def _terms(model: Array, drivers: Drivers, of: exercise.Contracts) -> Array:
    reverting = len(drivers.routes)
    volatility = model[reverting:].reshape(len(drivers.correlation), -1)
    return exercise.slopes_and_variances(drivers, of, model[:reverting], volatility)


@jax.jit
def _terms_along(model: Array, along: Array, drivers: Drivers, of: exercise.Contracts) -> tuple[Array, Array]:
    return jax.jvp(lambda x: _terms(x, drivers, of), (model,), (along,))


@jax.jit
def _terms_along_twice(model: Array, one: Array, other: Array, drivers: Drivers, of: exercise.Contracts) -> Array:
    return jax.jvp(lambda x: _terms_along(x, one, drivers, of)[1], (model,), (other,))[1]


def exercise_terms(drivers: Drivers, of: exercise.Contracts, model: Explicit) -> Explicit:
    """The slopes and variances as functions of the parameters, given the model's inputs as such."""
    point, directions = model.values[0], model.jacobian[0].T
    moving = np.flatnonzero(directions.any(axis=1))
    results = [_terms_along(point, directions[i], drivers, of) for i in moving]
    jacobian = np.zeros((len(results[0][0]), len(directions)))
    jacobian[:, moving] = np.transpose([slope for _, slope in results])

    def second(adjoint: Floats) -> Floats:
        total, out = adjoint.sum(axis=1), np.zeros((len(adjoint), len(directions), len(directions)))
        for i in moving:
            for j in moving[moving <= i]:
                bend = _terms_along_twice(point, directions[i], directions[j], drivers, of)
                out[:, i, j] = out[:, j, i] = total @ np.asarray(bend)
        return out

    return Explicit(np.asarray(results[0][0])[None], jacobian[None], second)


@jax.jit
def value_today(of: exercise.Contracts, values: Array, terms: Array) -> Array:
    """The options' value, from their flows' values today and the output of `exercise_terms`."""
    slopes, variances = terms[: len(of.owner)], terms[len(of.owner) :]
    boundary, _ = exercise.bracket_boundary(of, values, slopes, variances)
    distance = (slopes - 0.5) * variances[of.owner] - boundary[of.owner]
    return (values * of.position[of.owner]) @ exercise.probability(distance, variances[of.owner])
