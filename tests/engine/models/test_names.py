"""Netting sets with several names, from request to result, against a quadrature of the loss density.

The trade is one fixed payment, whose discounted expected value is the same at every time before it.
"""

from datetime import date, timedelta
from functools import cache

import numpy as np
import pytest

from cva_engine.errors import InputError
from cva_engine.models.credit.intensity import Intensity, grid
from cva_engine.models.credit.intensity_fit import fit_scale
from cva_service.pricing.build import task
from cva_service.schemas.request import CvaRequest
from cva_service.tasks import complete
from tests import references
from tests.engine.default_intensity import STEP, VOLATILITIES, market, paths
from tests.engine.default_markets import case
from tests.engine.default_quadrature import cumulative_hazard, differences, gaussian_density, shock_density, time_nodes

TODAY, AMOUNT, MATURITY, RATE = date(2024, 1, 2), 1e8, 4.0, 0.03
RECOVERIES = {"C": 0.4, "O": 0.3, "G1": 0.5, "G2": 0.25, "G3": 0.4}
CURVES = {
    "C": ([2.0, 5.0], [0.03, 0.05]),
    "O": ([3.0], [0.02]),
    "G1": ([2.0, 4.0], [0.12, 0.15]),
    "G2": ([3.0], [0.2]),
    "G3": ([5.0], [0.3]),
}
SHOCKS = [(["C", "O"], 0.004), (["C", "G1"], 0.01), (["G1", "G2"], 0.05), (["C", "O", "G1", "G2"], 0.002)]


def day(years):
    return (TODAY + timedelta(round(365 * years))).isoformat()


def names(count):
    return case(count, **dict(list(CURVES.items())[:count]))


def price(request):
    return complete(task("cva", CvaRequest.model_validate(request)))


def request_for(setting, copula, leg="cva", censoring=None):
    credit = {
        name: {
            "recovery": RECOVERIES[name],
            "zero_intensities": [{"pillar": day(t), "rate": zero} for t, zero in zip(*curve, strict=True)],
        }
        for name, curve in setting.curves.items()
    }
    payment = {"type": "cash_flow", "currency": "EUR", "amount": AMOUNT, "settlement": day(MATURITY)}
    return {
        "valuation_date": TODAY.isoformat(),
        "currency": "EUR",
        "counterparty": "C",
        "own": "O",
        "guarantors": list(setting.names.guarantors),
        "copula": copula,
        "trades": [payment | {"direction": "receive" if leg == "cva" else "pay"}],
        "market": {"curves": {"ESTR": {"zero_rates": [{"pillar": day(MATURITY), "rate": RATE}]}}, "credit": credit},
        "model": {"rates": {"EUR": {"mean_reversion": 0.05, "volatility": 0.01}}},
        "greeks": ["credit_delta", "credit_gamma", "cross_gamma"]
        + ["correlation_delta"] * (copula is not None and copula["type"] == "gaussian"),
        "simulation": {"censoring": censoring},
    }


def gaussian(setting):
    return {"type": "gaussian", "correlation": setting.matrix.tolist()}


@cache
def quadrature(count, leg, shocks=None):
    """The adjustment, and its Greeks by (measure, factor, factor2)."""
    setting = names(count)
    times, weights = time_nodes([2.0, 3.0, MATURITY], 8 if count < 5 else 6)
    cast = setting.roles(leg)
    exposure = (1 if leg == "dva" else -1) * (1 - RECOVERIES[cast[0]]) * AMOUNT * np.exp(-RATE * MATURITY)
    factors = [f"credit/{name}/{day(t)}" for name, (pillars, _) in setting.curves.items() for t in pillars]
    units = [1e-4 / (1 - RECOVERIES[name]) for name, (pillars, _) in setting.curves.items() for _ in pillars]

    def adjustment(moves, first=1):
        values = setting.market.values.copy()
        values[first : first + len(moves)] += moves
        curves, matrix = setting.unpack(values)
        if shocks is None:
            return exposure * weights @ gaussian_density(curves, matrix, cast, times, 18)
        return exposure * weights @ shock_density(curves, SHOCKS[:shocks], cast, times)

    value, delta, gamma = differences(lambda x: adjustment(x * units), np.zeros(len(units)), np.full(len(units), 0.2))
    greeks = {}
    for i, factor in enumerate(factors):
        greeks["credit_delta", factor, None] = delta[i]
        greeks["cross_gamma", factor, f"rate/ESTR/{day(MATURITY)}"] = -1e-4 * MATURITY * delta[i]
        greeks |= {("credit_gamma", factor, other): gamma[i, j] for j, other in enumerate(factors)}
    for column in setting.market.columns("correlation") if shocks is None else ():
        slope = 5 * (adjustment([1e-3], column) - adjustment([-1e-3], column))
        greeks["correlation_delta", setting.market.factors[column].name, None] = slope
    return value, greeks


def assert_agrees(result, leg, value, greeks):
    assert result[leg]["value"] == pytest.approx(value, abs=2 * result[leg]["half_width"] + 1e-5 * abs(value))
    assert result[leg]["half_width"] < 0.005 * abs(value)
    rows = {(r["measure"], r["factor"], r["factor2"]): r for r in result["sensitivities"] if r["of"] == leg}
    for key, expected in greeks.items():
        row = rows.get(key, {"value": 0.0, "half_width": 0.0})
        scale = max(abs(figure) for other, figure in greeks.items() if other[0] == key[0])
        assert row["value"] == pytest.approx(expected, abs=2.5 * row["half_width"] + 2e-4 * scale), key
        assert row["half_width"] <= 0.05 * scale, key


@pytest.mark.parametrize(
    ("count", "censoring"), [(3, "integrated"), (3, "full_copula"), (3, "decomposed"), (5, None), (5, "full_copula")]
)
def test_a_gaussian_copula_agrees_with_the_quadrature(count, censoring):
    result = price(request_for(names(count), gaussian(names(count)), censoring=censoring))
    assert_agrees(result, "cva", *quadrature(count, "cva"))
    unilateral = result["cva_split"]["unilateral"]
    if count == 3:
        assert unilateral["value"] == pytest.approx(quadrature(3, "unilateral")[0], abs=2 * unilateral["half_width"])


def test_dva_ignores_the_guarantors():
    assert_agrees(price(request_for(names(5), gaussian(names(5)), "dva")), "dva", *quadrature(2, "dva"))


@pytest.mark.parametrize("leg", ["cva", "dva"])
def test_joint_defaults_agree_with_the_quadrature(leg):
    copula = {"type": "marshall_olkin", "shocks": [{"names": hit, "intensity": rate} for hit, rate in SHOCKS]}
    assert_agrees(price(request_for(names(4), copula, leg)), leg, *quadrature(4, leg, len(SHOCKS)))


@pytest.mark.parametrize("censoring", [None, "full_copula", "decomposed"])
def test_independent_names_agree_with_the_quadrature(censoring):
    assert_agrees(price(request_for(names(3), None, censoring=censoring)), "cva", *quadrature(3, "cva", 0))


def test_a_correlated_name_with_a_zero_hazard_has_first_order_greeks_only():
    setting = case(2, C=([5.0], [0.04]), O=([3.0], [0.0]))
    request = request_for(setting, gaussian(setting))
    with pytest.raises(InputError, match="first-order `greeks` only"):
        price(request)
    result = price(request | {"greeks": ["credit_delta", "rate_delta", "correlation_delta"]})
    unilateral = 0.6 * AMOUNT * np.exp(-RATE * MATURITY) * np.expm1(-0.04 * MATURITY)
    assert result["cva"]["value"] == pytest.approx(unilateral, rel=1e-3)
    assert result["dva"]["value"] == 0


@pytest.mark.parametrize("censoring", ["integrated", "full_copula", "decomposed"])
def test_the_bilateral_reference_case_under_each_censoring(censoring):
    case_name, skip = "ois-10y-bilateral", ["rate_gamma"]
    request = references.request(case_name, greeks=references.measures(case_name, skip))
    assert references.misses(case_name, price(request | {"simulation": {"censoring": censoring}}), skip) == []


@pytest.mark.parametrize("correlation", [0.8, -0.8])
def test_a_stochastic_intensity_is_simulated_as_it_was_fitted(correlation):
    """The expected loss on a payment at `T` is `E[D(T) (1 − S(T))]`, here from a risk-neutral simulation."""
    setting, intensity = names(2), Intensity("C", 0.6, 0.2, correlation)
    request = request_for(setting, None) | {"own": None, "greeks": []}
    steps = [{"until": day(t), "volatility": v} for t, v in zip((STEP, 10), VOLATILITIES, strict=True)]
    request["model"] = {
        "rates": {"EUR": {"mean_reversion": 0.05, "volatilities": steps}},
        "credit": {"C": {"volatility": 0.6, "mean_reversion": 0.2, "correlation": correlation}},
    }
    scale = CURVES["C"][0], fit_scale(market(*CURVES["C"]), intensity).market.values[5:]
    resets = grid(MATURITY)
    factor, discount = paths(intensity, 0.05, resets[:-1], np.linspace(0.1, MATURITY, 40), 2**15)
    defaulted = -np.expm1(-np.exp(factor) @ np.diff(cumulative_hazard(scale, resets)))
    expected = -0.6 * AMOUNT * (discount[:, -1] * defaulted).mean()
    assert price(request)["cva"]["value"] == pytest.approx(expected, rel=1e-3)
