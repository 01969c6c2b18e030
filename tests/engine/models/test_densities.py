"""Each default model's density, gradient and Hessian, against an independent quadrature and its finite differences."""

from functools import cache

import numpy as np
import pytest

from cva_engine.models.credit import gaussian_copula
from cva_engine.models.credit.gaussian_copula import Gaussian
from cva_engine.models.credit.independent import Independent
from cva_engine.models.credit.marshall_olkin import MarshallOlkin, Shock
from tests.engine.default_markets import case, draws, totals
from tests.engine.default_quadrature import differences, gaussian_density, shock_density

TIMES, PAYOFFS = np.array([0.3, 1.7, 3.5, 7.0]), np.array([1.0, 2.0, -0.5, 1.5])
LEGS = ["cva", "dva", "unilateral"]
SHOCKS = [(("C", "O"), 0.004), (("C", "G1"), 0.01), (("G1", "G2"), 0.05), (("C", "O", "G1", "G2"), 0.002)]
SHOCKS += [(("O", "G2"), 0.003)]


def reference(setting, density, columns):
    """Value, gradient and Hessian in steps of each column's unit, so that all entries are of a size."""
    units = np.array([setting.market.factors[column].unit for column in columns])

    def total(moves):
        values = setting.market.values.copy()
        values[columns] += moves * units
        return PAYOFFS @ density(*setting.unpack(values))

    value, gradient, hessian = differences(total, np.zeros(len(columns)), np.where(units > 1e-3, 0.005, 0.2))
    return (value, gradient, hessian), (1.0, units, np.outer(units, units))


@cache
def gaussian_reference(count, correlation, leg):
    setting = case(count, correlation)
    cast, nodes = setting.roles(leg), 32 if count < 5 else 16
    columns = setting.market.columns("credit", "correlation")
    return reference(setting, lambda curves, matrix: gaussian_density(curves, matrix, cast, TIMES, nodes), columns)


def assert_exact(found, expected, units):
    for got, want, unit, tolerance in zip(found, expected, units, (1e-10, 1e-6, 1e-5), strict=True):
        assert got[0] * unit == pytest.approx(want, rel=tolerance, abs=tolerance * np.abs(want).max() / 10)


def assert_within_noise(found, expected, units, widest):
    for got, want, unit in zip(found, expected, units, strict=True):
        error, largest = got.std(axis=0, ddof=1) * unit / np.sqrt(len(got)), np.abs(want).max()
        assert np.all(np.abs(got.mean(axis=0) * unit - want) <= 5 * error + 2e-4 * largest)
        assert np.max(error) < widest * largest


@pytest.mark.parametrize("leg", LEGS)
@pytest.mark.parametrize(("count", "correlation"), [(2, 0.5), (2, -0.9), (3, None), (4, None), (4, 0.95)])
def test_integrated_censoring_is_exact(count, correlation, leg):
    setting = case(count, correlation)
    found = totals(setting.gaussian("integrated"), setting.market, leg, TIMES, PAYOFFS)
    assert_exact(found, *gaussian_reference(count, correlation, leg))


@pytest.mark.parametrize("censoring", ["full_copula", "decomposed"])
@pytest.mark.parametrize("leg", LEGS)
@pytest.mark.parametrize(("count", "correlation"), [(2, 0.5), (2, -0.9), (3, None), (4, 0.95), (5, None)])
def test_sampled_censoring_is_unbiased(count, correlation, leg, censoring):
    setting = case(count, correlation)
    found = totals(
        setting.gaussian(censoring),
        setting.market,
        leg,
        TIMES,
        PAYOFFS,
        draws(32, 4096 if correlation == 0.95 else 1024),
    )
    assert_within_noise(found, *gaussian_reference(count, correlation, leg), widest=0.04)


@pytest.mark.parametrize("censoring", ["full_copula", "decomposed"])
def test_one_pseudo_random_draw_per_time_is_unbiased(censoring):
    setting, repeats = case(3), 500
    times, payoffs = np.tile(TIMES, repeats), np.tile(PAYOFFS, repeats) / repeats
    found = totals(setting.gaussian(censoring), setting.market, "cva", times, payoffs, draws(32, 1, stratified=False))
    assert_within_noise(found, *gaussian_reference(3, None, "cva"), widest=0.03)


def test_six_names_agree_with_the_quadrature_along_a_direction():
    setting = case(6)
    units = np.array([factor.unit for factor in setting.market.factors])[1:]
    direction = np.random.default_rng(0).uniform(0.2, 1, len(units)) * units

    def total(move):
        curves, matrix = setting.unpack(setting.market.values + np.append(0, move * direction))
        return PAYOFFS @ gaussian_density(curves, matrix, setting.roles("cva"), TIMES, 18)

    value, slope, bend = differences(total, np.zeros(1), np.array([0.1]))
    found = totals(setting.gaussian(None), setting.market, "cva", TIMES, PAYOFFS, draws(32, 2048))
    along = found[0], found[1] @ direction, found[2] @ direction @ direction
    for got, want, tolerance in zip(along, (value, slope[0], bend[0, 0]), (3e-4, 3e-3, 5e-2), strict=True):
        assert got.mean() == pytest.approx(want, rel=tolerance)


@cache
def shock_reference(count, leg, with_shocks):
    setting, shocks = case(count), SHOCKS if with_shocks else []
    cast = setting.roles(leg)
    return reference(setting, lambda c, _: shock_density(c, shocks, cast, TIMES), setting.market.columns("credit"))


@pytest.mark.parametrize("leg", LEGS)
def test_independent_names_are_exact(leg):
    setting = case(4)
    found = totals(Independent(setting.names), setting.market, leg, TIMES, PAYOFFS)
    assert_exact(found, *shock_reference(4, leg, False))


@pytest.mark.parametrize("censoring", ["full_copula", "decomposed"])
@pytest.mark.parametrize("leg", ["cva", "dva"])
def test_independent_names_can_be_sampled(leg, censoring):
    setting = case(4)
    found = totals(Gaussian(setting.names, (), censoring), setting.market, leg, TIMES, PAYOFFS, draws(32, 64))
    assert_within_noise(found, *shock_reference(4, leg, False), widest=0.01)
    assert np.ptp(found[1], axis=0).max() > 1e-6


@pytest.mark.parametrize("leg", LEGS)
def test_joint_defaults_are_exact(leg):
    setting = case(4)
    model = MarshallOlkin(setting.names, tuple(Shock(frozenset(names), rate) for names, rate in SHOCKS))
    assert_exact(totals(model, setting.market, leg, TIMES, PAYOFFS), *shock_reference(4, leg, True))


def test_a_joint_default_of_both_parties_is_in_both_legs():
    setting, times = case(2, C=([1.0], [0.02]), O=([1.0], [0.02])), TIMES[None]
    model = MarshallOlkin(setting.names, (Shock(frozenset({"C", "O"}), 0.02),))
    for leg in ("cva", "dva"):
        assert model.density(setting.market, leg, times, 0, draws()).value == pytest.approx(
            0.02 * np.exp(-0.02 * times)
        )


@pytest.mark.parametrize("censoring", ["integrated", "decomposed"])
def test_a_hessian_too_large_to_keep_is_the_same(censoring, monkeypatch):
    setting = case(3)
    kept = totals(setting.gaussian(censoring), setting.market, "cva", TIMES, PAYOFFS, draws(3, 8))
    monkeypatch.setattr(gaussian_copula, "_STORED", 0)
    monkeypatch.setattr(gaussian_copula, "_TILE", 3)
    recomputed = totals(setting.gaussian(censoring), setting.market, "cva", TIMES, PAYOFFS, draws(3, 8))
    for got, want in zip(recomputed, kept, strict=True):
        assert got == pytest.approx(want, rel=1e-12)
