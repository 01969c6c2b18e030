"""Rate curves: against QuantLib's bootstraps, and on inputs that are easy to get wrong."""

from datetime import date

import numpy as np
import pytest
import QuantLib as ql
from hypothesis import given, settings
from hypothesis import strategies as st

from tests.engine.market_cases import (
    ACME,
    ESTR,
    EURIBOR6M,
    SOFR,
    calibrated,
    discounts,
    faults,
    moved,
    reference,
    request,
    rows,
    whole_market,
)
from tests.engine.quantlib_markets import QuantLibMarket

DAYS = np.arange(0, 35 * 365, 83)


def assert_matches_quantlib(case):
    market, peer = calibrated(case).market, QuantLibMarket(case)
    for name, curve in market.curves.items():
        expected = [peer.curves[name].discount(day / 365) for day in DAYS]
        np.testing.assert_allclose(discounts(market, curve, DAYS), expected, rtol=1e-10)


@pytest.mark.parametrize("case", ["ois-10y", "ois-10y-quotes", "ois-3y-near-default-quotes", "euribor-20y-seasoned"])
def test_reference_curves_match_quantlib(case):
    assert_matches_quantlib(reference(case))


@pytest.mark.parametrize("today", ["2024-07-10", "2024-02-27", "2023-12-29", "2025-04-18", "2024-03-30"])
def test_dual_curves_match_quantlib_whatever_their_order(today):
    curves = {"EURIBOR6M": EURIBOR6M, "EURIBOR3M": EURIBOR6M, "ESTR": ESTR, "SOFR": SOFR, "SONIA": SOFR}
    if today in ("2025-04-18", "2024-03-30"):  # from a holiday, QuantLib starts a EURIBOR swap a day late
        curves = {name: curve for name, curve in curves.items() if "EURIBOR" not in name}
    assert_matches_quantlib(request(today, curves=curves))


@pytest.mark.parametrize("overrides", [{}, {"payment_lag": 0}, {"payment_lag": 5, "spot_lag": 1}])
def test_lagged_sofr_swaps_reprice_when_one_ends_on_a_bond_market_holiday(overrides):
    quotes = rows("rate", "1Y:0.037755 2Y:0.034115 3Y:0.033417")
    case = request("2025-04-10", "USD", {"SOFR": {"quotes": quotes, **overrides}})
    market, peer = calibrated(case).market, QuantLibMarket(case)
    curve = market.curves["SOFR"]
    days = [0, *np.rint(curve.times * 365).astype(int).tolist()]
    ours = ql.DiscountCurve([peer.today + day for day in days], discounts(market, curve, days), ql.Actual365Fixed())
    peer.curves["SOFR"] = ql.YieldTermStructureHandle(ours)
    for quote in quotes:
        assert peer.swap("SOFR", **quote).fairRate() == pytest.approx(quote["rate"], abs=1e-12)
    assert [peer.today + day for day in days[1:]] == [helper.pillarDate() for helper in peer.helpers["SOFR"]]


def test_fixed_leg_conventions_can_be_overridden():
    overrides = {"fixed_frequency": "6M", "fixed_day_count": "ACT/365F", "calendar": "TARGET+LONDON"}
    case = request("2024-08-22", curves={"ESTR": ESTR, "EURIBOR6M": EURIBOR6M | overrides})
    market, peer = calibrated(case).market, QuantLibMarket(case)
    days = ql.JointCalendar(ql.TARGET(), ql.UnitedKingdom())
    start, rolls = days.advance(peer.today, 2, ql.Days), (ql.ModifiedFollowing,) * 2
    dates = list(ql.Schedule(start, start + ql.Period("4Y"), ql.Period("6M"), days, *rolls, 0, False))
    offsets = np.array([day - peer.today for day in dates])
    paid = discounts(market, market.curves["ESTR"], offsets[1:])
    projected = discounts(market, market.curves["EURIBOR6M"], offsets)
    par = paid @ (projected[:-1] / projected[1:] - 1) / (paid @ np.diff(offsets) / 365)
    assert par == pytest.approx(0.029, abs=1e-13)


@pytest.mark.parametrize(("name", "index"), [("EURIBOR6M", ql.Euribor6M), ("SONIA", ql.Sonia)])
def test_todays_fixing_is_used_as_trades_use_it(name, index):
    case = request(curves={"ESTR": ESTR, name: EURIBOR6M})
    without = calibrated(case).market.values
    case["market"]["fixings"] = {name: {"2024-07-10": 0.04}}
    assert np.abs(calibrated(case).market.values - without).max() > 1e-7
    index().addFixing(ql.Date(10, 7, 2024), 0.04)
    try:
        assert_matches_quantlib(case)
    finally:
        index().clearFixings()


def test_a_swap_that_todays_fixing_would_settle_stays_projected():
    case = request(curves={"ESTR": ESTR, "EURIBOR6M": {"quotes": rows("rate", "6M:0.037")}})
    without = calibrated(case).market.values
    case["market"]["fixings"] = {"EURIBOR6M": {"2024-07-10": 0.04}}
    assert (calibrated(case).market.values == without).all()


def test_negative_rates_give_discount_factors_above_one():
    case = request(curves={"ESTR": {"quotes": rows("rate", "1Y:-0.008 5Y:-0.007 30Y:-0.004")}})
    market = calibrated(case).market
    assert (discounts(market, market.curves["ESTR"], DAYS[1:]) > 1).all()
    assert_matches_quantlib(case)


@pytest.mark.parametrize("case", ["ois-10y", "ois-10y-quotes"])
def test_pillars_in_alphabetical_order_give_the_same_market(case):
    shuffled = reference(case)
    for curve in (*shuffled["market"]["curves"].values(), *shuffled["market"]["credit"].values()):
        next(value for value in curve.values() if isinstance(value, list)).sort(key=lambda row: row["pillar"])
    assert shuffled != reference(case)
    expected, found = calibrated(reference(case)), calibrated(shuffled)
    assert found.market.factors == expected.market.factors
    assert found.quote_factors == expected.quote_factors
    assert (found.market.values == expected.market.values).all()


@pytest.mark.parametrize("kind", ["zero_rates", "quotes"])
@pytest.mark.parametrize(
    ("pillar", "cause"),
    [("12M", "12M and 1Y both"), ("0D", "positive tenor"), ("2024-07-10", "must be after"), ("100Y1D", "100 years")],
)
def test_a_bad_pillar_is_named(kind, pillar, cause):
    found = faults(request(curves={"ESTR": {kind: rows("rate", f"1Y:0.03 2Y:0.03 {pillar}:0.03")}}))
    assert list(found) == [f"/market/curves/ESTR/{kind}/2/pillar"]
    assert cause in found.popitem()[1]


@pytest.mark.parametrize(
    ("today", "quotes"),
    [("2024-07-10", "1D:0.03 2D:0.03"), ("2024-07-11", "1D:0.03 2D:0.03"), ("2024-08-28", "1W:0.03 1D:0.03")],
)
def test_swaps_that_roll_onto_another_date_are_refused(today, quotes):
    found = faults(request(today, curves={"ESTR": {"quotes": rows("rate", quotes)}}))
    assert "rolls" in found["/market/curves/ESTR/quotes/1/pillar"]


def test_a_date_pillar_is_the_tenor_that_ends_there():
    by_date = {"quotes": rows("rate", "6M:0.035 2026-07-12:0.029 5Y:0.026 12Y:0.027")}
    market = calibrated(request(curves={"ESTR": by_date})).market
    assert market.factors[1].name == "rate/ESTR/2026-07-12"
    assert (market.values == calibrated(request()).market.values).all()


def test_all_faults_come_at_once_and_none_from_what_rests_on_them():
    impossible = {"quotes": rows("rate", "30Y:0.5 20Y:0.01")}
    twice = {"zero_rates": rows("rate", "1W:0.01 7D:0.01")}
    curves = {"ESTR": impossible, "EURIBOR6M": EURIBOR6M, "SOFR": twice, "LIBOR": SOFR}
    found = faults(request(curves=curves, credit={"ACME": ACME}, rates={}))
    assert set(found) == {
        "/market/curves/ESTR/quotes/0/rate",
        "/market/curves/SOFR/zero_rates/1/pillar",
        "/market/curves/LIBOR/quotes",
        "/model/rates",
    }
    assert "30Y quote of 0.5" in found["/market/curves/ESTR/quotes/0/rate"]


def test_a_missing_discount_curve_is_named():
    found = faults(request(curves={"EURIBOR6M": EURIBOR6M}, credit={"ACME": ACME}))
    assert set(found) == {"/market/curves", "/market/curves/EURIBOR6M/quotes"}
    assert all("ESTR" in message for message in found.values())


def test_another_curve_may_discount_while_swaps_stay_on_the_overnight_one():
    flat = {"zero_rates": rows("rate", "1Y:0.05")}
    curves = {"ESTR": ESTR, "EURIBOR6M": EURIBOR6M, "CSA": flat | {"discounts": "EUR"}}
    calibration = calibrated(request(curves=curves | {"SPARE": flat}))
    assert calibration.market.discounting == {"EUR": "CSA"}
    assert ["SPARE" in warning for warning in calibration.warnings] == [True]
    assert_matches_quantlib(request(curves=curves))
    assert set(faults(request(curves=curves | {"AGAIN": curves["CSA"], "SOFR": curves["CSA"]}))) == {
        "/market/curves/AGAIN/discounts",
        "/market/curves/SOFR/discounts",
    }


def test_five_hundred_pillars_out_to_a_hundred_years():
    months = [*range(1, 326), *range(330, 1201, 5)]
    quotes = [{"pillar": f"{count}M", "rate": 0.025 + 0.01 * np.exp(-count / 40)} for count in months]
    case = request(curves={"ESTR": {"quotes": quotes}})
    market = calibrated(case).market
    peer = QuantLibMarket(request())
    days = [0, *np.rint(market.curves["ESTR"].times * 365).astype(int).tolist()]
    ours = ql.DiscountCurve(
        [peer.today + day for day in days], discounts(market, market.curves["ESTR"], days), ql.Actual365Fixed()
    )
    peer.curves["ESTR"] = ql.YieldTermStructureHandle(ours)
    assert len(quotes) == 500
    for quote in quotes[::-37]:
        assert peer.swap("ESTR", **quote).fairRate() == pytest.approx(quote["rate"], abs=1e-12)


@settings(max_examples=25, derandomize=True, deadline=None)
@given(
    st.dates(date(2015, 1, 1), date(2040, 1, 1)),
    st.sets(st.integers(1, 300), min_size=1, max_size=8),
    st.floats(-0.01, 0.12),
    st.floats(-0.01, 0.03),
)
def test_any_smooth_curve_matches_quantlib(today, months, level, slope):
    quotes = [{"pillar": f"{count}M", "rate": level + slope * np.exp(-count / 36)} for count in months]
    case = request(str(today), curves={"ESTR": {"quotes": quotes}})
    market, peer = calibrated(case).market, QuantLibMarket(case)
    times = market.curves["ESTR"].times
    expected = [peer.curves["ESTR"].discount(time) for time in times]
    np.testing.assert_allclose(discounts(market, market.curves["ESTR"], 365 * times), expected, rtol=1e-9)


def test_moving_quotes_equals_calibrating_the_moved_request():
    base = calibrated(whole_market())
    quotes = base.quotes + 1e-3 * np.array([factor.name == "rate/ESTR/5Y" for factor in base.quote_factors])
    expected = calibrated(moved(whole_market(), "rate/ESTR/5Y", 1e-3)).market.values
    assert (base.with_quotes(quotes).market.values == expected).all()
    assert (expected != base.market.values).any()


def test_a_market_of_model_parameters_is_its_own_quotes():
    calibration = calibrated(reference("ois-10y"))
    assert not calibration.quoted
    assert calibrated(reference("ois-10y-quotes")).quoted
    assert calibration.quote_factors == calibration.market.factors
    assert (calibration.quotes == calibration.market.values).all()
