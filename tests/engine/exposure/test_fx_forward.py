"""An FX forward, against Black's formula."""

import numpy as np
import pytest
from scipy.special import ndtri

from cva_service.local import price
from tests.brute_force.claims import black
from tests.brute_force.dynamics import Dynamics
from tests.engine.quantlib_trades import zero_curve
from tests.laws.agreement import assert_agree, exact
from tests.laws.inputs import moved
from tests.sets import (
    after,
    fx_forward,
    greek,
    request,
    with_rates,
)

DELIVERY = 1100
STILL = {"mean_reversion": 0.03, "volatility": 0.0}
FORWARD = request([fx_forward(("USD", 1.1e7), ("EUR", 1e7), after(DELIVERY))], ("EUR", "USD"))
FIXED_RATES = with_rates(FORWARD, EUR=STILL, USD=STILL)
SPOT, FX_VOLATILITY, CREDIT = "fx/EURUSD", "volatility/EURUSD", "credit/ACME/parallel"
STEPS = {SPOT: 0.05, FX_VOLATILITY: 1.0, CREDIT: 1.0, "rate/SOFR/5Y": 1.0, "volatility/USD": 1.0}


def curve(body, points):
    return zero_curve(body["valuation_date"], points)


def legs(body):
    """Today's values of the forward's two sides, in euros."""
    usd, eur = (curve(body, body["market"]["curves"][name]["zero_rates"]) for name in ("SOFR", "ESTR"))
    return 1.1e7 * usd.discount(DELIVERY / 365) / body["market"]["fx"]["EURUSD"], 1e7 * eur.discount(DELIVERY / 365)


def black_cva(body):
    """The loss given default times the integral of Black's formula over the default time."""
    survival = curve(body, body["market"]["credit"]["ACME"]["zero_intensities"])
    nodes, weights = np.polynomial.legendre.leggauss(16)
    variance = Dynamics(body).ratio_variance(("USD", DELIVERY), ("EUR", DELIVERY), DELIVERY)
    total, received, paid = 0.0, *legs(body)
    for first, last in ((0, 365), (365, DELIVERY)):  # the hazard rate steps at the first pillar
        hazard = np.log(survival.discount(first / 365) / survival.discount(last / 365)) / (last - first)
        for root, weight in zip((nodes + 1) / 2, weights, strict=True):  # in √time, where the integrand is smooth
            day = first + (last - first) * root**2
            chance = hazard * survival.discount(day / 365) * (last - first) * root * weight
            total += chance * black(received, paid, variance(day))
    return -0.6 * total


def black_greek(body, *factors):
    if not factors:
        return black_cva(body)
    step = STEPS[factors[0]]
    if factors == (SPOT, SPOT):  # two relative moves would compound
        return (
            sum(black_cva(moved(body, {SPOT: 100 * np.log1p(k * step / 100)})) for k in (1, -1)) - 2 * black_cva(body)
        ) / step**2
    up, down = (black_greek(moved(body, {factors[0]: k * step}), *factors[1:]) for k in (1, -1))
    return (up - down) / (2 * step)


def test_an_fx_forwards_cva_and_greeks_are_those_of_blacks_formula():
    body = FORWARD
    result = price(body | {"greeks": ["vega", "fx_delta", "cross_gamma", "rate_gamma"], "simulation": {"paths": 2**19}})
    assert_agree(result["cva"], exact(black_cva(body)), within=1e-3, floor=1e-6, label="cva")
    wanted = [(SPOT,), (FX_VOLATILITY,), (CREDIT, SPOT), (CREDIT, FX_VOLATILITY), (SPOT, SPOT), ("rate/SOFR/5Y", SPOT)]
    for factors in wanted:
        assert_agree(greek(result, *factors), exact(black_greek(body, *factors)), within=0.01, label=factors)
    small = [(FX_VOLATILITY, SPOT), (FX_VOLATILITY, FX_VOLATILITY)]
    for factors in [*small, ("volatility/USD",), ("volatility/USD", FX_VOLATILITY)]:
        assert_agree(greek(result, *factors), exact(black_greek(body, *factors)), within=0.08, label=factors)


@pytest.mark.parametrize("quantile", [0.95, 0.99])
def test_an_fx_forwards_profile_is_lognormal(quantile):
    days, (received, paid) = [120, 400, DELIVERY - 1], legs(FIXED_RATES)
    asked = {"dates": [after(day) for day in days], "quantile": quantile}
    profile = price(FIXED_RATES | {"exposure": asked, "simulation": {"paths": 2**17}})["exposure"]
    discount = curve(FIXED_RATES, FIXED_RATES["market"]["curves"]["ESTR"]["zero_rates"]).discount
    for day, point in zip(days, profile, strict=True):
        spread = 0.09 * np.sqrt(day / 365)
        peak = (received * np.exp(spread * ndtri(quantile) - spread**2 / 2) - paid) / discount(day / 365)
        assert_agree(point["pfe"], exact(peak), within=0.02, label=f"pfe {day}")
        assert_agree(point["ee"], exact(black(received, paid, spread**2)), within=0.01, label=f"ee {day}")
        assert_agree(point["ene"], exact(-black(paid, received, spread**2)), within=0.01, label=day)
