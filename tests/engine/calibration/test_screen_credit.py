"""Conventional spreads and proxy curves."""

import numpy as np
import pytest
import QuantLib as ql

from tests.engine.market_cases import ACME, awkward_days, calibrated, discounts, faults, request, rows, screen_market
from tests.engine.quantlib_markets import TIME, QuantLibMarket


def upfront(case, row):
    """On the flat curve on which the quoted spread is par."""
    flat = {"recovery": 0.4, "quotes": [{"pillar": row["pillar"], "spread": row["quoted_spread"]}]}
    peer = QuantLibMarket(case | {"market": case["market"] | {"credit": {"ACME": flat}}})
    hazard = peer.credit["ACME"].hazardRate(0.1)
    peer.credit["ACME"] = ql.DefaultProbabilityTermStructureHandle(
        ql.FlatHazardRate(peer.today, ql.makeQuoteHandle(hazard), TIME)
    )
    return peer.cds("ACME", row["pillar"], row["coupon"]).fairUpfront()


@pytest.mark.parametrize("today", [*awkward_days(7, 9), "2025-03-19", "2025-09-20"])
def test_quoted_spreads_match_quantlibs_upfronts(today):
    quotes = rows("quoted_spread", "1Y:0.004 3Y:0.021 10Y:0.047")
    quotes = [row | {"coupon": coupon} for row, coupon in zip(quotes, (0.01, 0.01, 0.05), strict=True)]
    case = request(today, credit={"ACME": {"recovery": 0.4, "quotes": quotes}})
    calibration, upfronts = calibrated(case), [upfront(case, row) for row in quotes]
    for row, value in zip(case["market"]["credit"]["ACME"]["quotes"], upfronts, strict=True):
        row["upfront"] = value
        del row["quoted_spread"]
    peer, days = QuantLibMarket(case), np.arange(0, 4000, 97)
    found = discounts(calibration.market, calibration.market.credit["ACME"].curve, days)
    np.testing.assert_allclose(found, [peer.credit["ACME"].survivalProbability(day / 365) for day in days], atol=1e-9)
    gains = [hedge.default_gain for hedge in calibration.hedge_instruments() if hedge.kind == "cds"]
    assert gains == pytest.approx(0.6 - np.array(upfronts), abs=1e-9)


@pytest.mark.parametrize(
    ("text", "recovery", "cause"), [("1Y:0.05 3Y:0.005", 0.4, "negative hazard"), ("6M:0 1Y:4", 0.99, "above 50")]
)
def test_a_quoted_spread_that_no_curve_fits_is_named(text, recovery, cause):
    quotes = [row | {"coupon": 0.01} for row in rows("quoted_spread", text)]
    found = faults(request(credit={"ACME": {"recovery": recovery, "quotes": quotes}}))
    assert list(found) == ["/market/credit/ACME/quotes/1/quoted_spread"]
    assert cause in found.popitem()[1]


def test_a_proxy_curves_spread_is_the_weighted_sum_at_all_times():
    case = screen_market()
    case["market"]["credit"]["CHILD"] = {"recovery": 0.5, "proxy": {"PRIVATE": 2.0}}
    market, times = calibrated(case).market, np.arange(1, 30 * 365) / 365
    spread = {name: (1 - c.recovery) * c.curve.forward(market.values, times) for name, c in market.credit.items()}
    np.testing.assert_allclose(spread["PRIVATE"], 0.8 * spread["PEER"] + 0.5 * spread["SECTOR"], rtol=1e-10)
    np.testing.assert_allclose(spread["CHILD"], 2 * spread["PRIVATE"], rtol=1e-10)
    pillars = [market.factors[column].name.split("/")[2] for column in market.credit["PRIVATE"].curve.columns]
    assert pillars == ["1Y", "2Y", "5Y", "2029-07-10", "7Y"]


@pytest.mark.parametrize(
    ("proxies", "pointer", "cause"),
    [
        ({"A": "NOBODY"}, "A/proxy/NOBODY", "no credit curve for NOBODY"),
        ({"A": "A"}, "A/proxy/A", "A needs A"),
        ({"A": "B", "B": "A"}, "B/proxy/A", "A needs B needs A"),
        (dict(zip("ABCDE", [*"BCDE", "ACME"], strict=True)), "E/proxy/ACME", "at most 4 deep"),
    ],
)
def test_a_proxy_that_cannot_be_built_is_named(proxies, pointer, cause):
    credit = {name: {"recovery": 0.4, "proxy": {other: 1.0}} for name, other in proxies.items()}
    found = faults(request(credit=credit | {"ACME": ACME}))
    assert list(found) == [f"/market/credit/{pointer}"]
    assert cause in found.popitem()[1]


def test_a_cds_at_a_quoted_spread_keeps_its_upfront_once_traded():
    def quoted(spread):
        row = {"pillar": "5Y", "quoted_spread": spread, "coupon": 0.01}
        return request(credit={"ACME": {"recovery": 0.4, "quotes": [row]}}), row

    (hedge,) = (each for each in calibrated(quoted(0.03)[0]).hedge_instruments() if each.kind == "cds")
    settlement = QuantLibMarket(request()).discount.discount(5 / 365)
    expected = settlement * (upfront(*quoted(0.03001)) - upfront(*quoted(0.02999))) / 2e-5
    assert hedge.gradient[hedge.position] == pytest.approx(expected, rel=1e-6)
