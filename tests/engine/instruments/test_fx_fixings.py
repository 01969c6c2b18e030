"""Resetting cross-currency swaps and non-deliverable forwards, against QuantLib."""

from datetime import date, timedelta

import numpy as np
import pytest
import QuantLib as ql

from cva_engine.errors import InputError
from cva_engine.instruments.flows import NONE
from tests.engine import quantlib_trades as twins
from tests.engine.booking import TODAY, awkward_day, build, by_currency, fixings_for, flow_values, sloped_market
from tests.engine.quantlib_trades import day

SPOTS = {"EUR": 1.0, "USD": 1.08}
PAST = {TODAY - timedelta(age): 1.0 + age * 37 % 101 / 500 for age in range(1, 600)}
EURO = {"currency": "EUR", "notional": 1e7, "index": "EURIBOR3M", "spread": -0.002}
DOLLAR = {"currency": "USD", "notional": 1.1e7, "index": "SOFR", "spread": 0.003}
SWAP = {"type": "cross_currency_swap", "pay": EURO, "receive": DOLLAR | {"resets": True}, "calendar": "SOFR+TARGET"}
NDF = {"type": "fx_forward", "buy": {"currency": "EUR", "amount": 1e6}, "sell": {"currency": "USD", "amount": 1.1e6}}


def in_euros(result, market):
    return sum(value / SPOTS[code] for code, value in by_currency(result, flow_values(result, market, SPOTS)).items())


def discounting(market):
    euro, dollar = (market.discount(code) for code in SPOTS)
    return (
        ql.EURCurrency(),
        euro,
        ql.USDCurrency(),
        dollar,
        ql.makeQuoteHandle(1 / SPOTS["USD"]),
        False,
        *[market.today] * 3,
    )


@pytest.mark.parametrize("resetting", ["pay", "receive"])
def test_a_new_resetting_swap_is_quantlibs(resetting):
    """QuantLib resets the first period too, so here its notional is the forward's."""
    draw = np.random.default_rng(1)
    for _ in range(8):
        dates = {"start": awkward_day(draw, 5, 300), "end": awkward_day(draw, 600, 2000)}
        lag = int(draw.integers(3))
        with sloped_market() as market:
            periods = twins.schedule(SWAP | dates, 3)
            forward = (
                SPOTS["USD"] * market.discount("EUR").discount(periods[0]) / market.discount("USD").discount(periods[0])
            )
            sides = {"pay": EURO, "receive": DOLLAR | {"notional": 1e7 * forward}}
            sides[resetting] = sides[resetting] | {"resets": True}
            terms = [
                (side["notional"], currency, periods, market.index(side["index"]), side["spread"], 1.0)
                for side, currency in zip(sides.values(), (ql.EURCurrency(), ql.USDCurrency()), strict=True)
            ]
            kind = ql.MtMCrossCurrencyBasisSwap
            twin = kind(
                kind.PayFxBaseCurrency, *terms[0], *terms[1], resetting == "pay", 2, periods.calendar(), lag, lag
            )
            twin.setPricingEngine(ql.DiscountingMtMCrossCurrencyBasisSwapEngine(*discounting(market)))
            result = build([SWAP | sides | dates | {"payment_lag": lag}])
            assert in_euros(result, market) == pytest.approx(twin.NPV(), abs=1e-4), (dates, lag)


@pytest.mark.parametrize("rate", [{}, {"index": None, "spread": 0.0, "fixed_rate": 0.04, "frequency": "6M"}])
@pytest.mark.parametrize("exchange", ["both", "final"])
def test_a_resetting_swap_is_one_whose_notional_steps_to_each_fixing_or_forward(exchange, rate):
    draw = np.random.default_rng(2)
    for _ in range(8):
        trade = SWAP | {"start": awkward_day(draw, -400, 60), "end": awkward_day(draw, 500, 1000)}
        dollar = {name: value for name, value in (DOLLAR | rate).items() if value is not None}
        trade |= {"notional_exchange": exchange, "pay": EURO | {"notional_steps": {date(2025, 6, 1): 6e6}}}
        fixings = fixings_for(trade)
        given = {"EURUSD": PAST} if draw.random() < 0.5 else {"USDEUR": {when: 1 / x for when, x in PAST.items()}}
        result = build([trade | {"receive": dollar | {"resets": True}}], fixings=fixings | given)
        with sloped_market(fixings=fixings) as market:
            periods, steps = twins.schedule(trade, 6 if rate else 3), {}
            euros = twins.per_period(1e7, trade["pay"]["notional_steps"], periods)
            for start, notional in list(zip(periods, euros, strict=False))[1:]:
                fx = PAST.get(periods.calendar().advance(start, -2, ql.Days).to_date())
                fx = fx or SPOTS["USD"] * market.discount("EUR").discount(start) / market.discount("USD").discount(
                    start
                )
                steps[start.ISO()] = notional * fx
            values = twins.npv(trade | {"receive": dollar | {"notional_steps": steps}}, market)
            expected = values["EUR"] + values["USD"] / SPOTS["USD"]
            assert in_euros(result, market) == pytest.approx(expected, abs=1e-4), trade


def test_a_reset_is_pending_until_its_fixing_is_given():
    trade = SWAP | {"start": "2024-04-12", "end": "2024-10-12"}
    pending = build([trade], fixings=fixings_for(trade))
    linked = pending.flows[pending.flows["link"] != NONE]
    assert set(linked[["link_fixing", "link_value"]].tolist()) == {(0, 2)}
    fixed = build([trade], fixings=fixings_for(trade) | {"EURUSD": {TODAY: 1.2}}).flows
    assert set(fixed["link"]) == {NONE} and -1.2e7 in fixed["amount"]
    with pytest.raises(InputError, match="/market/fixings/EURUSD: no EURUSD fixing for 2024-07-10; needed by"):
        build([trade], TODAY + timedelta(1), fixings_for(trade, TODAY + timedelta(1)))


@pytest.mark.parametrize(
    ("given", "fault"),
    [
        ({"EURUSD": {date(2024, 7, 9): -1.0}}, "EURUSD/2024-07-09: an FX rate must be"),
        ({"EURUSD": PAST, "USDEUR": PAST}, "USDEUR: this pair is also given as EURUSD"),
    ],
)
def test_fx_fixings_that_cannot_be_used_are_refused(given, fault):
    trade = NDF | {"settlement": "2024-07-11", "settlement_currency": "USD", "fixing_date": "2024-07-09"}
    with pytest.raises(InputError, match=fault):
        build([trade], fixings=given)


@pytest.mark.parametrize("paid_in", ["EUR", "USD"])
def test_a_non_deliverable_forward_is_quantlibs_forward_paid_in_one_currency(paid_in):
    draw, days = np.random.default_rng(3), twins.joint(ql.TARGET(), twins.CALENDARS["NEW_YORK"])
    for _ in range(20):
        fixing = days.adjust(day(awkward_day(draw, 0, 900)))
        spot = days.adjust(ql.TARGET().advance(fixing, 2, ql.Days))
        settlement = spot + int(draw.choice([0, 0, 5]))
        terms = {"settlement": settlement.ISO(), "settlement_currency": paid_in, "fixing_date": fixing.ISO()}
        result = build([NDF | terms])
        assert {result.currencies[code] for code in result.flows["currency"]} == {paid_in}
        with sloped_market() as market:
            twin = ql.FxForward(1e6, ql.EURCurrency(), 1.1e6, ql.USDCurrency(), spot, False, 0)
            curves = market.discount("EUR"), market.discount("USD"), ql.makeQuoteHandle(SPOTS["USD"])
            twin.setPricingEngine(ql.DiscountingFxForwardEngine(*curves))
            delay = market.discount(paid_in).discount(settlement) / market.discount(paid_in).discount(spot)
            assert in_euros(result, market) == pytest.approx(twin.NPV() * delay, abs=1e-6)


@pytest.mark.parametrize(("paid_in", "amount"), [("USD", 1.2e6 - 1.1e6), ("EUR", 1e6 - 1.1e6 / 1.2)])
def test_once_fixed_it_is_one_known_amount(paid_in, amount):
    trade = NDF | {"settlement": "2024-07-11", "settlement_currency": paid_in, "fixing_date": "2024-07-09"}
    result = build([trade], fixings={"EURUSD": {date(2024, 7, 9): 1.2}})
    assert result.currencies == (paid_in,) and result.flows["amount"].sum() == pytest.approx(amount)
