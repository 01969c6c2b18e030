"""The quoted instruments' sensitivities, against the same trades revalued in QuantLib."""

import numpy as np
import pytest

from tests.engine.market_cases import ACME, ESTR, EURIBOR6M, SOFR, calibrated, discounts, moved, request, screen_market
from tests.engine.quantlib_markets import QuantLibMarket

WEAK = {"recovery": 0.25, "quotes": [{"pillar": "5Y", "coupon": 0.05, "upfront": 0.15}]}
CURVES = {"ESTR": ESTR, "EURIBOR6M": EURIBOR6M, "SOFR": SOFR}
CASE = request(curves=CURVES, credit={"ACME": ACME, "WEAK": WEAK}, fx={"EURUSD": 1.25})
HEDGES = ["rate/ESTR/5Y", "rate/EURIBOR6M/10Y", "rate/SOFR/3Y", "credit/ACME/3Y", "credit/WEAK/5Y"]
BUMP = 1e-5


def slopes(case, factor):
    """Of the hedges' values in EUR, struck at the quotes of `CASE`."""
    peers = (QuantLibMarket(moved(case, factor, change)) for change in (BUMP, -BUMP))
    up, down = (np.array([peer.hedge_value(hedge, CASE) for hedge in HEDGES]) for peer in peers)
    return (up - down) / (2 * BUMP) * [0.8 if "SOFR" in hedge else 1.0 for hedge in HEDGES]


def by_factor(calibration, direction=None):
    return {calibration.quote_factors[row.position].name: row for row in calibration.hedge_instruments(direction)}


@pytest.mark.parametrize("factor", [*HEDGES, "rate/ESTR/2Y", "credit/ACME/1Y"])
def test_gradients_and_their_change_with_all_rates(factor):
    calibration = calibrated(CASE)
    names = [factor.name for factor in calibration.quote_factors]
    hedges = by_factor(calibration, np.array([1e-3 * name.startswith("rate/") for name in names]))
    column = names.index(factor)
    assert [hedges[name].gradient[column] for name in HEDGES] == pytest.approx(slopes(CASE, factor), abs=1e-6)

    up = down = CASE
    for name in filter(lambda name: name.startswith("rate/"), names):
        up, down = moved(up, name, 2e-4), moved(down, name, -2e-4)
    expected = 2.5 * (slopes(up, factor) - slopes(down, factor))
    assert [hedges[name].gradient_change[column] for name in HEDGES] == pytest.approx(expected, abs=2e-6)


def test_what_each_instrument_is():
    hedges = by_factor(calibrated(CASE))
    assert len(hedges) == 15
    assert [(hedges[name].kind, hedges[name].currency, hedges[name].name) for name in HEDGES[2:4]] == [
        ("swap", "USD", None),
        ("cds", "EUR", "ACME"),
    ]
    assert [hedges[name].default_gain for name in HEDGES] == pytest.approx([0, 0, 0, 0.6, 0.75 - 0.15])


def test_a_swap_that_has_no_value_in_the_reporting_currency_is_left_out():
    assert {row.currency for row in calibrated(request(curves=CURVES)).hedge_instruments()} == {"EUR"}


def test_short_instruments_gain_their_accrual_on_their_own_quote_alone():
    calibration = calibrated(screen_market())
    hedges, market = by_factor(calibration), calibration.market
    for factor, kind, days, paid in [
        ("rate/ESTR/ON", "deposit", 1, 1),
        ("rate/ESTR/2024-09-01", "future", 31, 0),
        ("rate/ESTR/2024-10-23", "swap", 35, 106),
        ("rate/EURIBOR6M/9M", "fra", 182, 278),
    ]:
        expected = np.eye(len(calibration.quotes))[hedges[factor].position] * days / 360
        assert hedges[factor].kind == kind
        assert hedges[factor].gradient == pytest.approx(
            expected * discounts(market, market.curves["ESTR"], paid), abs=1e-12
        )
