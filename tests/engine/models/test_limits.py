"""Default models at zero and huge hazards and at tiny times, and identities that hold for all inputs."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from cva_engine.errors import InputError
from cva_engine.models.credit.density import Draws
from cva_engine.models.credit.independent import Independent
from cva_engine.models.credit.marshall_olkin import MarshallOlkin, Shock
from tests.engine.default_markets import case, draws, totals
from tests.engine.default_quadrature import cumulative_hazard, gaussian_density, time_nodes

pytestmark = pytest.mark.filterwarnings("error")

CENSORINGS = ["integrated", "full_copula", "decomposed"]
TIMES, PAYOFFS = np.array([0.5, 1.7, 3.5]), np.array([1.0, 2.0, 1.5])
LATE_START = ([1.0, 4.0], [0.0, 0.06])


@pytest.mark.parametrize("censoring", CENSORINGS)
@pytest.mark.parametrize("correlation", [0.8, -0.4])
@pytest.mark.parametrize("name", ["C", "O", "G1"])
def test_the_delta_at_a_zero_hazard_is_the_one_sided_limit(name, correlation, censoring):
    setting, times = case(3, correlation, **{name: LATE_START}), np.full((8, 1), 0.5)
    density = setting.gaussian(censoring).density(setting.market, "cva", times, 1, draws(8, 1024))
    column = setting.market.credit[name].curve.columns[0]

    def value(zero):
        curves = setting.curves | {name: ([1.0], [zero])}
        return gaussian_density(curves, setting.matrix, setting.roles("cva"), times[0], 64)[0]

    # The quotient converges like a small power of the step. A survivor's is lost in rounding before it has.
    step = 1e-12 if name == "O" else 1e-100
    base = value(1e-200)
    assert density.value.mean() == pytest.approx(base, rel=1e-3, abs=1e-15)
    assert density.gradient[:, 0, column - 1].mean() == pytest.approx((value(step) - base) / step, abs=1e-6)


@pytest.mark.parametrize("censoring", CENSORINGS)
@pytest.mark.parametrize("zero", [("C",), ("O",), ("G1",), ("C", "O"), ("G1", "G2"), ("C", "O", "G1", "G2")])
@pytest.mark.parametrize("leg", ["cva", "dva"])
def test_uncorrelated_names_keep_their_gamma_at_a_zero_hazard(leg, zero, censoring):
    setting = case(4, 0.0, **dict.fromkeys(zero, LATE_START))
    found = totals(setting.gaussian(censoring), setting.market, leg, TIMES, PAYOFFS * [100, 1, 1], draws(4, 1024))
    expected = totals(Independent(setting.names), setting.market, leg, TIMES, PAYOFFS * [100, 1, 1])
    credit = slice(expected[1].shape[1])
    for got, want in zip((found[0], found[1][:, credit], found[2][:, credit, credit]), expected, strict=True):
        assert got.mean(axis=0) == pytest.approx(want[0], rel=2e-3, abs=2e-4 * np.abs(want).max())
    assert np.abs(found[2]).max() < 1e4


@pytest.mark.parametrize("censoring", CENSORINGS)
@pytest.mark.parametrize("name", ["C", "O", "G1"])
def test_an_unbounded_gamma_is_a_fault(name, censoring):
    setting = case(3, 0.5, **{name: LATE_START})
    with pytest.raises(InputError, match="first-order `greeks` only") as raised:
        totals(setting.gaussian(censoring), setting.market, "cva", TIMES, PAYOFFS)
    assert [fault.location for fault in raised.value.faults] == [("market", "credit", name)]


def test_gamma_does_grow_without_bound_as_a_correlated_hazard_vanishes():
    gammas = []
    for zero in (1e-5, 1e-8, 1e-11):
        setting = case(2, 0.5, O=([1.0], [zero]))
        gammas.append(abs(totals(setting.gaussian(None), setting.market, "cva", TIMES, PAYOFFS)[2][0, 3, 3]))
    assert 100 * gammas[0] < 10 * gammas[1] < gammas[2]


@pytest.mark.parametrize(("column", "value", "message"), [(4, -1e-4, "below zero"), (6, 1.004, "positive definite")])
def test_a_shift_out_of_the_domain_is_a_fault(column, value, message):
    setting = case(2, 0.5)
    values = setting.market.values.copy()
    values[column] = value
    with pytest.raises(InputError, match=message):
        setting.gaussian(None).density(setting.market.with_values(values), "cva", TIMES[None], 0, draws())


@pytest.mark.parametrize("censoring", CENSORINGS)
def test_a_replicate_does_not_depend_on_the_order_or_on_its_company(censoring):
    setting, times = case(4), np.random.default_rng(0).uniform(0, 8, (5, 24))
    model = setting.gaussian(censoring)
    together = model.density(setting.market, "cva", times, 2, draws(5, 4))
    alone = model.density(setting.market, "cva", times[3:4], 2, Draws(draws(5).generators[3:4], 4, True))
    assert np.array_equal(together.value, model.density(setting.market, "cva", times, 0, draws(5, 4)).value)
    assert np.array_equal(together.value[3:4], alone.value)
    assert np.array_equal(together.gradient[3:4], alone.gradient)
    assert np.array_equal(together.hessian(times)[3:4], alone.hessian(times[3:4]))


HAZARDS = st.sampled_from([0.0, 1e-12, 1e-6, 0.02, 1.5, 20.0])


@settings(max_examples=120, deadline=None, derandomize=True)
@given(
    st.lists(st.tuples(HAZARDS, HAZARDS), min_size=4, max_size=4),
    st.sampled_from([-0.33, -0.1, 0.0, 1e-6, 0.5, 0.95, 0.9999]),
    st.sampled_from([*CENSORINGS, "independent", "shocks"]),
    st.sampled_from(["cva", "dva", "unilateral"]),
)
def test_everything_is_finite(hazards, correlation, kind, leg):
    curves = [([1.0, 2.0], [first, (first + second) / 2]) for first, second in hazards]
    setting = case(4, correlation, **dict(zip(["C", "O", "G1", "G2"], curves, strict=True)))
    shock = Shock(frozenset({"C", "G1"}), min(*hazards[0], *hazards[2]))
    closed = {"independent": Independent(setting.names), "shocks": MarshallOlkin(setting.names, (shock,))}
    order = 2 if kind in closed or correlation == 0 or all(first > 0 for first, _ in hazards) else 1
    times = np.array([[1e-300, 1e-12, 1e-4, 0.5, 1.0, 1 + 1e-12, 1.5, 60.0]])
    density = closed.get(kind, setting.gaussian(kind)).density(setting.market, leg, times, order, draws(1, 8))
    assert np.isfinite(density.value).all()
    assert np.isfinite(density.gradient).all()
    assert order == 1 or np.isfinite(density.hessian(np.ones_like(times))).all()
    assert kind == "decomposed" or (density.value >= -1e-14).all()


@settings(max_examples=30, deadline=None, derandomize=True)
@given(st.floats(0.001, 1.5), st.floats(0.001, 1.5), st.floats(-0.95, 0.95))
def test_the_first_default_is_one_partys_or_the_others(counterparty, own, correlation):
    setting = case(2, correlation, C=([1.0], [counterparty]), O=([1.0], [own]))
    times, weights = time_nodes(np.geomspace(1e-4, 25 / max(counterparty, own), 25))
    legs = [totals(setting.gaussian(None), setting.market, leg, times, weights) for leg in ("cva", "dva")]
    assert legs[0][0] + legs[1][0] == pytest.approx(1, abs=1e-6)
    assert (legs[0][1] + legs[1][1]) * [counterparty, own, 1] == pytest.approx(np.zeros((1, 3)), abs=1e-5)


@settings(max_examples=20, deadline=None, derandomize=True)
@given(st.floats(0, 0.02), st.floats(0.1, 10))
def test_joint_shocks_leave_the_marginal_curve_as_quoted(intensity, horizon):
    setting = case(2, C=([1.0], [0.03]))
    model = MarshallOlkin(setting.names, (Shock(frozenset({"C", "O"}), intensity),))
    defaulted = totals(model, setting.market, "unilateral", *time_nodes([horizon], 16))[0]
    assert defaulted == pytest.approx(-np.expm1(-cumulative_hazard(setting.curves["C"], horizon)), rel=1e-10)
