"""Credit curves: against QuantLib's ISDA engine, and on inputs that are easy to get wrong."""

from datetime import date

import numpy as np
import pytest
import QuantLib as ql
from hypothesis import given, settings
from hypothesis import strategies as st

from cva_engine.calibration.cds import cds_maturity
from cva_engine.errors import InputError
from cva_service.pricing.market import calibrate
from tests.engine.market_cases import ACME, calibrated, discounts, faults, hazards, reference, request, rows, setting
from tests.engine.quantlib_markets import QuantLibMarket, period


def spreads(text, today="2024-07-10", recovery=0.4):
    return request(today, credit={"ACME": {"recovery": recovery, "quotes": rows("spread", text)}})


def intensities(text, today="2024-07-10"):
    return request(today, credit={"ACME": {"recovery": 0.4, "zero_intensities": rows("rate", text)}})


def assert_matches_quantlib(case, tolerance=1e-10):
    market, peer = calibrated(case).market, QuantLibMarket(case)
    days = np.arange(0, 12 * 365, 29)
    for name, credit in market.credit.items():
        expected = [peer.credit[name].survivalProbability(day / 365) for day in days]
        np.testing.assert_allclose(discounts(market, credit.curve, days), expected, rtol=0, atol=tolerance)
        if name in peer.helpers:
            pillars = sorted(helper.pillarDate() - peer.today for helper in peer.helpers[name])
            np.testing.assert_allclose(365 * credit.curve.times, pillars)
    return market


@pytest.mark.parametrize("case", ["ois-10y", "ois-10y-bilateral", "ois-10y-quotes"])
def test_reference_curves_match_quantlib(case):
    assert_matches_quantlib(reference(case))


def test_hazard_rates_above_one():
    assert hazards(assert_matches_quantlib(reference("ois-3y-near-default-quotes")), "DISTRESSED").max() > 1


def test_hazard_rates_above_ten():
    market = assert_matches_quantlib(spreads("6M:4.5 1Y:4.51", recovery=0.6))
    assert hazards(market, "ACME").min() > 10


def test_an_inverted_curve():
    found = hazards(assert_matches_quantlib(spreads("6M:0.3 1Y:0.25 3Y:0.18 5Y:0.155 10Y:0.135")), "ACME")
    assert (np.diff(found) < 0).all()
    assert found.min() > 0


@pytest.mark.parametrize(
    "today",
    ["2020-03-18", "2020-03-20", "2020-06-19", "2020-06-20", "2020-06-22", "2020-09-18", "2020-09-20", "2020-09-21"],
)
def test_short_maturities_around_a_roll_date(today):
    assert_matches_quantlib(spreads("3M:0.01 9M:0.012 15M:0.014 5Y:0.02", today))


@pytest.mark.parametrize(
    ("today", "maturities"),
    [
        (date(2020, 3, 19), [date(2020, 3, 20), date(2020, 9, 20), date(2021, 3, 20)]),
        (date(2020, 3, 20), [date(2020, 9, 20), date(2021, 3, 20), date(2021, 9, 20)]),
    ],
)
def test_maturities_roll_twice_a_year_and_stay_on_a_weekend(today, maturities):
    assert [cds_maturity(tenor, today) for tenor in ("3M", "9M", "15M")] == maturities


def test_a_cds_that_ends_tomorrow_follows_the_credit_triangle():
    market = calibrated(spreads("3M:0.01 9M:0.012", "2020-03-19")).market
    assert hazards(market, "ACME")[0] == pytest.approx(0.01 / 0.6, rel=0.06)


def test_a_date_pillar_is_a_maturity():
    expected = calibrated(spreads("1Y:0.01 5Y:0.02")).market.values
    assert (calibrated(spreads("2025-06-20:0.01 2029-06-20:0.02")).market.values == expected).all()
    flat = calibrated(spreads("2025-02-05:0.01 2026-11-01:0.01")).market
    np.testing.assert_allclose(hazards(flat, "ACME"), 0.01 / 0.6 * 365 / 360, rtol=0.01)


def test_upfronts_match_quantlib_and_the_spreads_that_they_came_from():
    case = request(credit={"ACME": ACME})
    peer = QuantLibMarket(case)
    quotes = [
        {"pillar": row["pillar"], "coupon": coupon, "upfront": peer.cds("ACME", row["pillar"], coupon).fairUpfront()}
        for row, coupon in zip(ACME["quotes"], (0.01, 0.05, 0.01), strict=True)
    ]
    assert quotes[1]["upfront"] < 0 < quotes[2]["upfront"]
    expected = calibrated(case).market.values
    case["market"]["credit"]["ACME"]["quotes"] = quotes
    np.testing.assert_allclose(assert_matches_quantlib(case).values, expected, atol=1e-10)
    quotes[0] = ACME["quotes"][0]
    mixed = calibrated(case)
    np.testing.assert_allclose(mixed.market.values, expected, atol=1e-10)
    assert "mix spreads and upfronts" in mixed.warnings[0]


def test_zero_spreads_and_zero_hazards_are_valid():
    assert (hazards(calibrated(spreads("1Y:0 5Y:0")).market, "ACME") == 0).all()
    first, second = hazards(calibrated(spreads("1Y:0 5Y:0.01")).market, "ACME")
    assert first == 0 < second
    found = hazards(calibrated(intensities("1Y:0.03 2Y:0.015 3Y:0.01")).market, "ACME")
    np.testing.assert_allclose(found, [0.03, 0, 0], atol=1e-16)


@pytest.mark.parametrize("rounding", [-1e-11, 0, 1e-11])
def test_a_spread_made_from_a_zero_hazard_is_fitted(rounding):
    peer = QuantLibMarket(spreads("1Y:0.03"))
    first = peer.helpers["ACME"][0].pillarDate()
    rate = peer.credit["ACME"].hazardRate(0.5)
    curve = ql.HazardRateCurve([peer.today, first, first + period("9Y")], [rate, rate, 0.0], ql.Actual365Fixed())
    peer.credit["ACME"] = ql.DefaultProbabilityTermStructureHandle(curve)
    spread = peer.cds("ACME", "3Y", 0.01).fairSpread() + rounding
    found = hazards(calibrated(spreads(f"1Y:0.03 3Y:{spread!r} 5Y:0.02")).market, "ACME")
    assert -1e-16 < found[1] < 1e-9


@pytest.mark.parametrize(
    ("case", "pointer", "cause"),
    [
        (spreads("5Y:0.02 3Y:0.005 1Y:0.05"), "quotes/1/spread", "negative hazard rate between 1Y and 3Y"),
        (spreads("1Y:0.01 2Y:0"), "quotes/1/spread", "negative hazard"),
        (spreads("1Y:0.01 5Y:0.02 7Y:0.9"), "quotes/2/spread", "above 50"),
        (spreads("10Y:3 20Y:3"), "quotes/1/spread", "nothing of value is left after 10Y"),
        (spreads("1Y:0.01 12M:0.01"), "quotes/1/pillar", "12M and 1Y"),
        (spreads("1M:0.01"), "quotes/0/pillar", "multiple of 3 months"),
        (spreads("2025-09-20:0.01 2025-09-21:0.01"), "quotes/1/pillar", "rolls"),
        (intensities("2Y:0.01 1Y:0.03"), "zero_intensities/0/rate", "at least 0.015"),
    ],
)
def test_a_bad_quote_is_named(case, pointer, cause):
    found = faults(case)
    assert list(found) == [f"/market/credit/ACME/{pointer}"]
    assert cause in found.popitem()[1]


@pytest.mark.parametrize(("upfront", "cause"), [(-0.3, "negative hazard"), (0.7, "above 50")])
def test_an_upfront_beyond_the_coupons_or_the_loss_is_named(upfront, cause):
    credit = {"recovery": 0.4, "quotes": [{"pillar": "5Y", "coupon": 0.05, "upfront": upfront}]}
    assert cause in faults(request(credit={"ACME": credit}))["/market/credit/ACME/quotes/0/upfront"]


@pytest.mark.parametrize("case", [spreads("1Y:0.01 2Y:0.01"), intensities("1Y:0.01 2Y:0.01")])
def test_moved_quotes_are_checked_too(case):
    base = calibrated(case)
    shift = np.array([factor.name == "credit/ACME/1Y" for factor in base.quote_factors])
    with pytest.raises(InputError, match=r"ACME/\w+/1/.*negative hazard"):
        base.with_quotes(base.quotes + 0.05 * shift)


def test_only_the_names_in_use_are_calibrated():
    case = request(credit={"ACME": ACME, "BROKEN": {"recovery": 0.4, "quotes": rows("spread", "1Y:0.5 2Y:0")}})
    assert list(calibrate(setting(case), ["ACME", "ACME"]).market.credit) == ["ACME"]
    with pytest.raises(InputError, match="no credit curve for NOBODY"):
        calibrate(setting(case), ["NOBODY"])


def test_model_factors_are_per_continuous_spread_and_quotes_per_basis_point():
    calibration = calibrated(request(credit={"ACME": ACME}))
    column = calibration.market.credit["ACME"].curve.columns[0]
    assert calibration.market.factors[column].unit == pytest.approx(1e-4 / 0.6)
    assert {factor.unit for factor in calibration.quote_factors} == {1e-4}


@settings(max_examples=25, derandomize=True, deadline=None)
@given(
    st.dates(date(2016, 1, 1), date(2040, 1, 1)),
    st.lists(st.floats(1e-4, 1.0), min_size=4, max_size=4),
    st.floats(0, 0.9),
)
def test_hazards_are_recovered_from_the_spreads_that_quantlib_gives_them(today, rates, recovery):
    pillars = ["6M", "1Y", "3Y", "5Y"]
    case = spreads(" ".join(f"{pillar}:0.01" for pillar in pillars), str(today), recovery)
    peer = QuantLibMarket(case)
    dates = [peer.today, *(helper.pillarDate() for helper in peer.helpers["ACME"])]
    curve = ql.HazardRateCurve(dates, [rates[0], *rates], ql.Actual365Fixed())
    peer.credit["ACME"] = ql.DefaultProbabilityTermStructureHandle(curve)
    for row in case["market"]["credit"]["ACME"]["quotes"]:
        row["spread"] = peer.cds("ACME", row["pillar"], 0.01).fairSpread()
    np.testing.assert_allclose(hazards(calibrated(case).market, "ACME"), rates, atol=1e-8)
