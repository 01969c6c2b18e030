"""FX as screens quote it: rates for the spot date, one-day points and resetting basis swaps."""

import numpy as np
import pytest
import QuantLib as ql

from tests.engine.market_cases import awkward_days, calibrated, discounts, faults, request, rows
from tests.engine.quantlib_markets import TIME, QuantLibMarket, handle, period

NEW_YORK = ql.UnitedStates(ql.UnitedStates.FederalReserve)
BOTH = ql.JointCalendar(ql.TARGET(), NEW_YORK)
LEVELS = {"ESTR": 0.025, "SOFR": 0.045, "CORRA": 0.035, "TONA": 0.005}


def market_of(today, fx, settlement, foreign=None, without=None):
    curves = {
        name: {"zero_rates": rows("rate", f"1Y:{x} 9Y:{x + 0.004}")} for name, x in LEVELS.items() if name != without
    }
    case = request(today, curves=curves | ({"FOREIGN": foreign} if foreign else {}), fx=fx)
    case["market"]["fx_settlement"] = settlement
    return case


def euro_spot(day):
    return BOTH.adjust(ql.TARGET().advance(day, 2, ql.Days))


def forward(market, pair, days):
    base, quote = (discounts(market, market.curves[market.discounting[c]], [days])[0] for c in (pair[:3], pair[3:]))
    signs = [(1, market.routes.get(pair[:3], {})), (-1, market.routes.get(pair[3:], {}))]
    logs = [side * sign * market.values[market.pairs[k].log_spot] for side, route in signs for k, sign in route.items()]
    return np.exp(sum(logs)) * base / quote


@pytest.mark.parametrize("fitted", ["USD", "EUR"])
@pytest.mark.parametrize("today", awkward_days(4, 18))
def test_points_from_overnight_on_match_quantlib(today, fitted):
    day = ql.DateParser.parseISO(today)
    spot, tomorrow = euro_spot(day), BOTH.advance(day, 1, ql.Days)
    spans = {"ON": (day, tomorrow), "TN": (tomorrow, BOTH.advance(tomorrow, 1, ql.Days))}
    spans |= {t: (spot, BOTH.advance(spot, period(t), ql.ModifiedFollowing, t != "1W")) for t in ("1W", "1M", "1Y")}
    points = {pillar: 6e-5 * (far - near) for pillar, (near, far) in spans.items()}
    quotes = [{"pillar": pillar, "points": value} for pillar, value in points.items()]
    case = market_of(today, {"EURUSD": 1.08}, "spot", {"discounts": fitted, "pair": "EURUSD", "fx_forwards": quotes})
    calibration, peer = calibrated(case), QuantLibMarket(case)
    market = calibration.market

    near = dict.fromkeys(spans, 1.08)
    near["TN"] -= points["TN"] * (tomorrow < spot)
    near["ON"] = near["TN"] - points["ON"]
    collateral = fitted == "USD", peer.curves["ESTR" if fitted == "USD" else "SOFR"]
    helpers = [ql.FxSwapRateHelper.forDates(handle(points[t]), handle(near[t]), *spans[t], *collateral) for t in spans]
    expected, offsets = ql.PiecewiseLogLinearDiscount(day, helpers, TIME), np.array([1, 2, 3, 5, 9, 30, 200, 360])
    found = discounts(market, market.curves["FOREIGN"], offsets)
    np.testing.assert_allclose(found, [expected.discount(days / 365) for days in offsets], rtol=1e-11)
    assert forward(market, "EURUSD", 0) == pytest.approx(near["ON"], rel=1e-12)
    assert calibration.warnings == []


@pytest.mark.parametrize("resets", ["USD", "EUR"])
@pytest.mark.parametrize("spread", ["USD", "EUR"])
@pytest.mark.parametrize("today", [*awkward_days(5, 6), "2025-04-28"])
def test_resetting_basis_swaps_match_quantlib(today, spread, resets):
    quotes = rows("spread", "1Y:-0.002 3Y:-0.0035")
    curve = {"discounts": "EUR", "pair": "EURUSD", "basis_swaps": quotes, "spread_currency": spread}
    case = market_of(today, {"EURUSD": 1.08}, "today", curve | {"resetting_currency": resets})
    market, peer = calibrated(case).market, QuantLibMarket(case)
    days, spot = ql.JointCalendar(ql.TARGET(), ql.Sofr().fixingCalendar()), euro_spot(peer.today)
    lag = days.businessDaysBetween(days.adjust(peer.today), spot)
    legs = ql.Estr(peer.curves["ESTR"]), ql.Sofr(peer.curves["SOFR"]), peer.curves["SOFR"]
    terms = lag, days, ql.ModifiedFollowing, BOTH.isEndOfMonth(spot), *legs, False, spread == "EUR", resets == "EUR"
    helpers = [
        ql.MtMCrossCurrencyBasisSwapRateHelper(handle(row["spread"]), period(row["pillar"]), *terms, ql.Quarterly, 2)
        for row in quotes
    ]
    expected, offsets = ql.PiecewiseLogLinearDiscount(peer.today, helpers, TIME), np.array([100, 360, 1090])
    found = discounts(market, market.curves["FOREIGN"], offsets)
    np.testing.assert_allclose(found, [expected.discount(days / 365) for days in offsets], rtol=1e-9)


@pytest.mark.parametrize("today", awkward_days(6, 9))
def test_each_rate_holds_on_its_own_spot_date(today):
    day, toronto = ql.DateParser.parseISO(today), ql.Canada()
    cross = {"discounts": "CAD", "pair": "EURCAD", "fx_forwards": rows("points", "6M:0.008")}
    market = calibrated(market_of(today, {"EURUSD": 1.08, "USDCAD": 1.36}, "spot", cross)).market
    next_day = ql.JointCalendar(toronto, NEW_YORK).adjust(toronto.advance(day, 1, ql.Days))
    assert forward(market, "EURUSD", euro_spot(day) - day) == pytest.approx(1.08, rel=1e-13)
    assert forward(market, "USDCAD", next_day - day) == pytest.approx(1.36, rel=1e-13)
    three = ql.JointCalendar(ql.TARGET(), toronto, NEW_YORK)
    near = three.adjust(max(each.advance(day, 2, ql.Days) for each in (toronto, ql.TARGET())))
    far = three.advance(near, period("6M"), ql.ModifiedFollowing, True)
    assert forward(market, "EURCAD", far - day) - forward(market, "EURCAD", near - day) == pytest.approx(
        0.008, rel=1e-9
    )


def test_a_cross_of_rates_for_different_days_needs_the_curve_between():
    case = market_of("2024-07-10", {"EURUSD": 1.08, "USDCAD": 1.36}, "spot", without="SOFR")
    assert "needs a curve for USD" in faults(case)["/market/fx_settlement"]
    market = calibrated(market_of("2024-07-10", {"EURUSD": 1.08, "USDJPY": 160.0}, "spot", without="SOFR")).market
    assert forward(market, "EURJPY", 2) == pytest.approx(1.08 * 160, rel=1e-13)


@pytest.mark.parametrize(
    ("pair", "points", "warned"),
    [
        ("USDJPY", "1M:-0.55 1Y:-6.9", False),
        ("USDJPY", "1M:-0.0055 1Y:-0.069", True),
        ("USDJPY", "1W:-0.0012", True),
        ("USDJPY", "1M:0.55 1Y:6.9", True),
        ("USDJPY", "1M:-0.55 1Y:-0.069", True),
        ("USDCAD", "1Y:-1.9", False),
        ("USDCAD", "1Y:-0.016", True),
    ],
)
def test_points_far_from_the_curves_get_a_warning(pair, points, warned):
    curve = {"discounts": pair[3:], "pair": pair, "fx_forwards": rows("points", points)}
    warnings = calibrated(market_of("2024-07-10", {pair: 160.0}, "today", curve)).warnings
    assert ["far from what the two currencies' curves imply" in warning for warning in warnings] == [True] * warned
