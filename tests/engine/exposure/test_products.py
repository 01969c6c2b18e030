"""Today's value of every product, against QuantLib and against quadrature."""

import pytest
import QuantLib as ql
from hypothesis import given, settings
from hypothesis import strategies as st

from cva_engine.analytics.case import prepare
from cva_service.pricing.mapping import engine_request
from cva_service.schemas.request import CvaRequest
from tests.brute_force import pricer
from tests.brute_force.trades import quantlib_market
from tests.engine import quantlib_trades as twins
from tests.sets import (
    FLOOR,
    PAYER,
    XCCY,
    after,
    cap,
    fx_forward,
    fx_option,
    request,
    swap,
    swaption,
    with_rates,
)

DATES = {"start": "2024-03-15", "end": "2031-03-15"}
STEPS = {"notional_steps": {"2027-07-14": 1e7}, "fixed_rate_steps": {"2026-07-14": 0.03}, "spread": 0.002}
LINEAR = {
    "swap": swap("SOFR", "pay_fixed", 1e7, 0.04, **DATES, notional_steps={"2027-03-15": 4e6}, spread=0.001),
    "basis_swap": {"type": "basis_swap", "notional": 1e7, "pay": {"index": "EURIBOR6M"}, "receive": {"index": "ESTR"}}
    | DATES,
    "cross_currency_swap": XCCY,
    "fra": swap("EURIBOR6M", "pay_fixed", 1e7, 0.03, "2025-07-14", "2026-01-14") | {"type": "fra"},
    "cash_flow": {"type": "cash_flow", "direction": "pay", "currency": "CHF", "amount": 1e6, "settlement": after(900)},
    "fx_forward": fx_forward(("GBP", 4e6), ("JPY", 7.6e8), "2027-07-12"),
}
OPTIONS = {
    "amortising swaption": PAYER | STEPS,
    "cash swaption on two curves": swaption(
        "short", "2026-07-10", "EURIBOR6M", "receive_fixed", 1e7, 0.03, "2026-10-14", "2031-10-14", delivery="cash"
    ),
    "seasoned floor on two curves": FLOOR,
    "seasoned overnight cap": cap("cap", "long", "ESTR", 1e7, 0.028, "2024-05-15", "2026-05-15"),
    "overnight floor": cap("floor", "long", "ESTR", 1e7, 0.025, "2025-01-15", "2030-01-15", frequency="1Y"),
}
PIECES = [{"until": after(200), "volatility": 0.02}, {"until": after(500), "volatility": 0.0}]
MODELS = {
    "plain": {"mean_reversion": 0.03, "volatility": 0.012},
    "no reversion": {"mean_reversion": 0.0, "volatility": 0.012},
    "negative reversion": {"mean_reversion": -0.15, "volatility": 0.012},
    "fast reversion": {"mean_reversion": 2.0, "volatility": 0.05},
    "no volatility": {"mean_reversion": 0.03, "volatility": 0.0},
    "piecewise": {"mean_reversion": 0.05, "volatilities": [*PIECES, {"until": after(900), "volatility": 0.015}]},
}
EIGHT_CAPLETS = cap("cap", "long", "EURIBOR6M", 1e7, 0.03, "2025-01-15", "2029-01-15")


def npv(body):
    """A result's `npv`, without compiling a simulation for it."""
    return prepare(engine_request(CvaRequest.model_validate(body))).problem.netting_set.npv


def on_one_curve(trade, mean_reversion):
    """QuantLib's Hull-White engines know no basis."""
    body = with_rates(request([trade]), EUR={"mean_reversion": mean_reversion, "volatility": 0.012})
    body["market"]["curves"]["EURIBOR6M"] = body["market"]["curves"]["ESTR"]
    return body


def jamshidian(body, trade):
    with quantlib_market(body) as market:
        model = ql.HullWhite(market.discount("EUR"), body["model"]["rates"]["EUR"]["mean_reversion"], 0.012)
        option = twins.instrument(trade, market)
        option.setPricingEngine(ql.JamshidianSwaptionEngine(model))
        return option.NPV()


@pytest.mark.parametrize("name", LINEAR)
def test_linear_products_agree_with_quantlib(name):
    body = request([LINEAR[name]], ("EUR", "USD", "JPY", "GBP", "CHF"))
    in_euros = {"EUR": 1, "USD": 1 / 1.08, "GBP": 1.28 / 1.08, "JPY": 1 / 160 / 1.08, "CHF": 178 / 160 / 1.08}
    with quantlib_market(body) as market:
        wanted = sum(value * in_euros[code] for code, value in twins.npv(LINEAR[name], market).items())
    assert npv(body) == pytest.approx(wanted, abs=1e-5)


@pytest.mark.parametrize("mean_reversion", [0.003, 0.03, 1.0])
@pytest.mark.parametrize(("direction", "strike"), [("pay_fixed", 0.028), ("receive_fixed", 0.02)])
def test_swaptions_agree_with_quantlibs_jamshidian_engine(direction, strike, mean_reversion):
    trade = swaption("long", "2026-07-10", "EURIBOR6M", direction, 1e7, strike, "2026-07-14", "2031-07-14")
    body = on_one_curve(trade, mean_reversion)
    assert npv(body) == pytest.approx(jamshidian(body, trade), rel=1e-6)


@pytest.mark.parametrize("mean_reversion", [0.003, 0.03, 1.0])
@pytest.mark.parametrize("kind", ["cap", "floor"])
def test_caps_and_floors_agree_with_strips_of_quantlibs_swaptions(kind, mean_reversion):
    """QuantLib's analytic cap engine lets a caplet live past its fixing, until its period starts."""
    body = on_one_curve(EIGHT_CAPLETS | {"type": kind}, mean_reversion)
    with quantlib_market(body) as market:
        coupons = map(ql.as_floating_rate_coupon, twins.cap_leg(EIGHT_CAPLETS, market)[0])
        dates = [(c.fixingDate().ISO(), c.accrualStartDate().ISO(), c.accrualEndDate().ISO()) for c in coupons]
    terms = "EURIBOR6M", "pay_fixed" if kind == "cap" else "receive_fixed", 1e7, 0.03
    once = {"fixed_day_count": "ACT/360", "fixed_frequency": "once"}
    strip = [swaption("long", fixing, *terms, start, end, **once) for fixing, start, end in dates]
    assert npv(body) == pytest.approx(sum(jamshidian(body, trade) for trade in strip), rel=1e-5)


@pytest.mark.parametrize("model", MODELS)
@pytest.mark.parametrize("name", OPTIONS)
def test_rate_options_agree_with_quadrature(name, model):
    body = with_rates(request([OPTIONS[name]]), EUR=MODELS[model])
    assert npv(body) == pytest.approx(pricer.npv(body), rel=1e-7, abs=1e-4)


@pytest.mark.parametrize("position", ["long", "short"])
@pytest.mark.parametrize("model", [name for name in MODELS if name != "piecewise"])
def test_fx_options_agree_with_blacks_formula_on_the_forwards_variance(model, position):
    trade = fx_option(position, "2029-07-10", ("USD", 5.8e6), ("EUR", 5e6), "2029-10-15")
    body = with_rates(request([trade], ("EUR", "USD")), EUR=MODELS[model])
    assert npv(body) == pytest.approx(pricer.npv(body), rel=1e-9)


@settings(max_examples=15, derandomize=True, deadline=None)
@given(strike=st.floats(-0.03, 0.12), mean_reversion=st.floats(-0.2, 3), volatility=st.floats(0, 0.03))
def test_options_obey_parity(strike, mean_reversion, volatility):
    def value(*trades):
        return npv(with_rates(request(trades), EUR={"mean_reversion": mean_reversion, "volatility": volatility}))

    payer = PAYER | {"fixed_rate": strike}
    forward = swap("ESTR", "pay_fixed", 3e7, strike, payer["start"], payer["end"], payment_lag=0)
    receiver = payer | {"direction": "receive_fixed", "position": "short"}
    assert value(payer, receiver) == pytest.approx(value(forward), abs=1e-3)
    caplets = EIGHT_CAPLETS | {"strike": strike}
    like_caplets = {"fixed_frequency": "6M", "fixed_day_count": "ACT/360"}
    forward = swap("EURIBOR6M", "pay_fixed", 1e7, strike, caplets["start"], caplets["end"], **like_caplets)
    floorlets = caplets | {"type": "floor", "position": "short"}
    assert value(caplets) + value(floorlets) == pytest.approx(value(forward), abs=1e-3)
