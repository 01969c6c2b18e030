"""The state's law, read off from unit normals and so with no noise, against quadrature of the model's integrals."""

from types import SimpleNamespace

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy.integrate import quad
from scipy.special import ndtr

from cva_engine.market.state import FxPair, HullWhite
from cva_engine.models.rates_fx import gaussian, paths
from cva_engine.models.rates_fx.hull_white_fx import HullWhiteFx, StateSlopes

pytestmark = pytest.mark.usefixtures("float64")
CORRELATION = np.array([[1.0, 0.6, -0.3], [0.6, 1.0, 0.2], [-0.3, 0.2, 1.0]])
VOLATILITY = np.array([[0.01, 0.02], [0.015, 0.005], [0.1, 0.1]])
ENDS, YEARS = np.array([0.0, 0.0, 365.0, 730.0, 3285.0])[:, None], 9.0
simulate = jax.jit(paths.simulate, static_argnums=(2, 3))


def model(speeds):
    names = ("EUR", "USD", "EURUSD")
    market = SimpleNamespace(
        currency="EUR",
        rates={
            code: HullWhite(i, np.array([2 + 2 * i, 3 + 2 * i]), np.array([2.0])) for i, code in enumerate(names[:2])
        },
        pairs={"EURUSD": FxPair(0, np.array([6]))},
        fx_volatility_scales={},
        routes={"USD": {"EURUSD": -1}},
        correlations={frozenset((names[i], names[j])): CORRELATION[i, j] for i in range(3) for j in range(i)},
    )
    values = np.concatenate([speeds, VOLATILITY.ravel()])
    return HullWhiteFx(market, ["USD"], values), values


def dynamics(of, volatility):
    terms = of.drivers, of.steps(ENDS), volatility
    return paths.Dynamics(*terms, jax.jit(paths.drifts)(*terms), first_step=2)


@pytest.mark.parametrize("speeds", [(0.0, 0.0), (1e-8, 0.03), (-0.05, 0.05), (0.012, 0.4), (3.0, 0.0)])
def test_the_state_has_the_models_law(speeds):
    of, values = model(speeds)
    steps, factors = of.steps(ENDS), of.bridge_factors(ENDS, 2)
    volatility = values[np.stack([of.in_force(driver, ENDS) for driver in range(3)], axis=1)]
    normals = np.eye(25, 26, 1).reshape(5, 5, 26)  # the first path has none, and each other one has one
    noise = paths.Noise((np.linalg.cholesky(CORRELATION) @ normals[:, :3])[None], factors @ normals[:, 3:])
    state = simulate(dynamics(of, volatility), noise, 10, False)
    factor, integral, fx = (np.asarray(x)[-2:] for x in state[:3])
    rows = np.concatenate([factor, integral])
    rows = rows[:, 1:] - rows[:, :1]

    def loading(variable, s):
        speed, left = speeds[variable % 2], YEARS - s
        kernel = np.exp(-speed * left) if variable < 2 else (-np.expm1(-speed * left) / speed if speed else left)
        return VOLATILITY[variable % 2, int(s > 2)] * kernel

    for i, j in np.ndindex(4, 4):
        product = quad(lambda s, i=i, j=j: loading(i, s) * loading(j, s), 0, YEARS, points=[2], epsabs=0)[0]
        within = (1e-5 if i % 2 != j % 2 else 1e-10) * np.linalg.norm(rows[i]) * np.linalg.norm(rows[j])
        assert rows[i] @ rows[j] == pytest.approx(CORRELATION[i % 2, j % 2] * product, abs=within)

    # Every discounted bond is a martingale, in either currency.
    variance = np.asarray(state.variance)[-2:, None]
    for bond in (0.0, 7.0):
        logs = fx - integral - bond * factor - bond**2 * variance / 2
        assert logs[:, 0] + ((logs[:, 1:] - logs[:, :1]) ** 2).sum(axis=1) / 2 == pytest.approx([0, 0], abs=1e-12)

    slopes = np.zeros((3, 5, 2, 1, 1))
    slopes[:, -1, 1, 0, 0] = 2.0, -3.0, 5.0
    along = 2 * factor[1] - 3 * integral[1] + 5 * fx[1]
    found = of.slopes_in_normals(steps, volatility, factors, StateSlopes(*slopes))
    assert found.ravel() == pytest.approx(along[6:] - along[0], abs=1e-12)


def test_the_adjoint_of_the_recurrence_equals_a_difference_and_spare_steps_change_nothing():
    (of, values), draw = model((0.012, 0.4)), np.random.default_rng(2)
    volatility = values[of.volatility_columns(ENDS).swapaxes(0, 1)]
    noise, moved = (paths.Noise(*draw.normal(size=(2, 1, 5, 3, 4))) for _ in range(2))
    state = simulate(dynamics(of, volatility), noise, 12, True)
    seeds = jax.tree.map(lambda x: (draw.normal(size=x.shape).T * (np.arange(12) < 10)).T, state)
    step = draw.normal(size=volatility.shape)

    def total(size):
        own = jax.tree.map(lambda x, y: x + size * y, noise, moved)
        found = simulate(dynamics(of, volatility + size * step), own, 12, True)
        return sum(jax.tree.leaves(jax.tree.map(np.vdot, found, seeds)))

    of_volatility, of_noise = jax.jit(paths.adjoints)(dynamics(of, volatility), noise, seeds)
    slope = np.vdot(of_volatility, step) + sum(map(np.vdot, of_noise, moved))
    assert slope == pytest.approx((total(1e-6) - total(-1e-6)) / 2e-6, rel=1e-7)
    unskipped = simulate(dynamics(of, volatility)._replace(first_step=0), noise, 12, True)
    assert all(np.array_equal(x, y) for x, y in zip(state[:4], unskipped, strict=False))


def test_the_normal_probability_is_scipys():
    x = np.linspace(-40, 40, 1601)
    assert gaussian.normal_probability(jnp.asarray(x)) == pytest.approx(ndtr(x), abs=2e-15)


@pytest.mark.parametrize("x", [-3.0, -0.1001, -0.0999, 0.0, 1e-9, 0.0999, 0.1001, 20.0])
def test_the_integrals_of_the_loading_hold_near_zero(x):
    def loading(u):
        return -np.expm1(-x * u) / x if x else u

    found = [f(np.array(x)) for f in (gaussian.mean_decay, gaussian.mean_loading, gaussian.mean_square_loading)]
    assert found == pytest.approx(
        [loading(1), quad(loading, 0, 1)[0], quad(lambda u: loading(u) ** 2, 0, 1)[0]], rel=1e-11
    )
