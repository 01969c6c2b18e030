"""A set with a physical swaption, whose exercise is a jump, and a floor: values, Greeks and allocation.

Every request has a margin period, so that all share one shape of kernel.
"""

import numpy as np
import pytest

from benchmarks.option_accuracy import option_book, thinned
from cva_engine.analytics.case import prepare
from cva_service.local import price
from cva_service.pricing.mapping import engine_request
from cva_service.schemas.request import CvaRequest
from tests.brute_force import pricer
from tests.engine.exposure.differences import FIRST_ORDER, SEEDS, Bumps
from tests.laws.agreement import assert_agree
from tests.sets import FLOOR, PAYER, RECEIVER, UNSECURED, greek, request, with_rates

TRADES = [PAYER, RECEIVER | {"notional": 4e6}, FLOOR]
RATES, VOLATILITY, CREDIT = "rate/ESTR/parallel", "volatility/EUR", "credit/ACME/parallel"
AGREEMENTS = {
    "unsecured": UNSECURED,
    "secured": {"threshold": 8e5, "own_threshold": 5e4, "independent_amount": 3e4, "margin_period_days": 14},
}


def under(collateral, trades=TRADES, **fields):
    return request(trades, collateral=collateral, **{"greeks": FIRST_ORDER} | fields)


def resized(scales):
    """A negative scale buys the option that we wrote."""
    return [
        trade | {"notional": abs(scale) * trade["notional"]} | ({"position": "long"} if scale < 0 else {})
        for trade, scale in zip(TRADES, scales, strict=True)
    ]


@pytest.mark.parametrize("name", AGREEMENTS)
def test_deltas_vegas_and_cross_gammas_agree_with_bumps(name):
    body = under(AGREEMENTS[name])
    result = price(body | {"greeks": [*FIRST_ORDER, "cross_gamma"], "simulation": {"paths": 2**18}})
    for factor in (RATES, VOLATILITY):
        bumps = Bumps(body, factor, 20)
        assert_agree(greek(result, factor), bumps.slope(), within=0.1, label=factor)
        assert_agree(greek(result, CREDIT, factor), bumps.slope_of(CREDIT), within=0.1, label=factor)


@pytest.mark.parametrize(
    ("threshold", "scales", "factor"),
    [(1e15, (1, 1e-6, 1e-6), RATES), (1.5e6, (1e-6, 1, -2), "rate/EURIBOR6M/parallel")],
    ids=["swaption", "floor under collateral"],
)
def test_rate_gamma_agrees_with_second_differences_of_the_price(threshold, scales, factor):
    """No bump takes today's value across the threshold, where the price bends too sharply for such differences."""
    body = under({"threshold": threshold, "margin_period_days": 14}, resized(scales))
    result = price(body | {"greeks": ["rate_gamma"]})
    assert_agree(greek(result, factor, factor), Bumps(body, factor, 20).curvature(), within=0.35)


def test_without_volatility_options_are_their_intrinsic_values():
    body = with_rates(under(UNSECURED), EUR={"mean_reversion": 0.03, "volatility": 0.0})
    result = price(body | {"greeks": [*FIRST_ORDER, "cross_gamma", "rate_gamma"], "simulation": {"paths": 2**14}})
    assert_agree(result["cva"], pricer.price(body, paths=32)["cva"], within=0.005, floor=1e-3)
    assert_agree(greek(result, RATES), Bumps(body, RATES, 0.01, paths=2**12).slope(), within=0.1)
    assert np.isfinite([row["value"] for row in result["sensitivities"]]).all()


@pytest.mark.parametrize("terms", [UNSECURED, {"margin_period_days": 14}], ids=["unsecured", "no threshold"])
def test_allocation_is_the_derivative_in_each_trades_size(terms):
    result = price(under(terms, allocation=True))

    def cva(scales, seed):
        return price(under(terms, resized(scales), simulation={"paths": 2**13, "seed": seed}))["cva"]["value"]

    for position, (part, step) in enumerate(zip(result["allocation"], 0.1 * np.eye(3), strict=True)):
        slopes = np.array([cva(1 + step, seed) - cva(1 - step, seed) for seed in SEEDS]) / 0.2
        assert_agree(part, pricer.estimate(slopes), 0.08, scale=-result["cva"]["value"], label=position)


@pytest.mark.parametrize("name", AGREEMENTS)
def test_allocation_sums_to_the_whole(name):
    result = price(under(AGREEMENTS[name], allocation=True, simulation={"paths": 2**13}))
    assert sum(part["value"] for part in result["allocation"]) == pytest.approx(result["cva"]["value"], rel=1e-12)


def test_option_dates_are_thinned_only_when_there_are_very_many_and_then_with_a_warning():
    body = request(option_book(40))
    everything = thinned(body, 1000).netting_set
    usual = prepare(engine_request(CvaRequest.model_validate(body)))
    assert usual.problem.netting_set.shape.steps == everything.shape.steps and not usual.warnings
    coarse = thinned(body, 24)
    assert coarse.netting_set.shape.steps < everything.shape.steps
    assert any("intervals do not include" in warning for warning in coarse.warnings)
