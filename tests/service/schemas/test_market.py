"""What the market and model schemas refuse before any calibration."""

import pytest
from pydantic import ValidationError

from cva_service.schemas.market import CdsQuote, CreditCurve, Market, RateCurve, SwapQuote, ZeroIntensity
from cva_service.schemas.model import FxModel, Model, RateModel, SwaptionQuote
from tests.engine.market_cases import ACME, ESTR, USD_UNDER_EUR, rows, swaptions

DECIMALS = "Decimals are expected"
FUTURE = {"type": "future", "start": "2025-03-19", "pillar": "2025-06-18", "price": 97.0}
ZEROS = {"zero_rates": rows("rate", "1Y:0.01")}


@pytest.mark.parametrize(
    ("schema", "fields", "cause"),
    [
        (CdsQuote, {"pillar": "5Y", "spread": 78}, DECIMALS),
        (CdsQuote, {"pillar": "5Y", "coupon": 1, "upfront": 0.1}, DECIMALS),
        (CdsQuote, {"pillar": "5Y", "coupon": 0.01, "upfront": 12}, DECIMALS),
        (SwapQuote, {"pillar": "5Y", "rate": 2.5}, DECIMALS),
        (ZeroIntensity, {"pillar": "5Y", "rate": 130}, DECIMALS),
        (CreditCurve, ACME | {"recovery": 40}, DECIMALS),
        (RateModel, {"mean_reversion": 0.03, "volatility": 125}, DECIMALS),
        (RateModel, {"mean_reversion": 0.03, "volatility": 0.8}, DECIMALS),
        (RateModel, {"mean_reversion": 7.44, "volatility": 0.01}, DECIMALS),
        (SwaptionQuote, {"expiry": "1Y", "tenor": "5Y", "volatility": 85}, DECIMALS),
        (FxModel, {"volatility": 10}, DECIMALS),
        (Model, {"rates": {}, "correlations": {"EUR:USD": 30}}, DECIMALS),
        (SwaptionQuote, {"expiry": "1Y", "tenor": "5Y", "volatility": 0}, "greater than"),
        (CreditCurve, ACME | {"recovery": 1}, "below 1"),
        (CreditCurve, {"recovery": 0.4}, "exactly one"),
        (CdsQuote, {"pillar": "5Y", "spread": -0.01}, "negative"),
        (CdsQuote, {"pillar": "5Y", "spread": 0.01, "coupon": 0.01}, "either"),
        (CdsQuote, {"pillar": "5Y", "upfront": 0.01}, "either"),
        (SwapQuote, {"pillar": "5 years", "rate": 0.01}, "a tenor such as"),
        (SwapQuote, {"pillar": "2030-02-30", "rate": 0.01}, "day"),
        (SwapQuote, {"pillar": "5Y", "rate": float("nan")}, "finite"),
        (SwapQuote, {"pillar": "5Y"}, "rate\n.*needs its `rate`"),
        (SwapQuote, {"pillar": "5Y", "rate": 0.01, "convexity": 0.0}, "convexity\n.*only a `future`"),
        (SwapQuote, {"type": "fra", "pillar": "12M", "rate": 0.01}, "start\n.*needs its `start`"),
        (SwapQuote, {"pillar": "TN", "start": "1D", "rate": 0.01}, "start\n.*its own start"),
        (SwapQuote, FUTURE | {"price": None}, "price\n.*needs its `price`"),
        (SwapQuote, FUTURE | {"price": 0.97}, "from 50 to 150"),
        (SwapQuote, FUTURE | {"rate": 0.03}, "rate\n.*quoted by its `price`"),
        (SwapQuote, FUTURE | {"convexity": 1.5}, DECIMALS),
        (SwapQuote, FUTURE | {"pillar": "3M"}, "end date as `pillar`"),
        (CdsQuote, {"pillar": "5Y", "quoted_spread": 0.01}, "either"),
        (CdsQuote, {"pillar": "5Y", "quoted_spread": 0.01, "coupon": 0.01, "upfront": 0.0}, "either"),
        (CdsQuote, {"pillar": "5Y", "quoted_spread": 340, "coupon": 0.01}, DECIMALS),
        (CreditCurve, ACME | {"proxy": {"PEER": 1}}, "exactly one"),
        (CreditCurve, {"recovery": 0.4, "proxy": {"PEER": 50}}, DECIMALS),
        (CreditCurve, {"recovery": 0.4, "proxy": {"PEER": -1}}, "negative"),
        (RateCurve, ZEROS | {"end_of_month": True}, "no effect"),
        (RateCurve, USD_UNDER_EUR | {"resetting_currency": "GBP"}, "resetting_currency"),
        (RateCurve, ESTR | ZEROS, "exactly one"),
        (RateCurve, ZEROS | {"payment_lag": 2}, "no effect"),
        (RateCurve, USD_UNDER_EUR | {"discounts": "GBP"}, "one of its currencies"),
        (RateCurve, USD_UNDER_EUR | {"spread_currency": "GBP"}, "spread_currency"),
        (RateCurve, {"zero_rates": ZEROS["zero_rates"] * 1001}, "at most 1000"),
        (Market, {"curves": {}, "credit": {}, "fx": {"EUREUR": 1}}, "different"),
        (Market, {"curves": {}, "credit": {}, "fx": {"EURUSD": 0}}, "greater than"),
        (RateModel, {"volatility": 0.01}, "`mean_reversion` is needed"),
        (RateModel, {"volatility": 0.01, "swaptions": swaptions("1Yx5Y:0.01")}, "exactly one"),
        (RateModel, {"mean_reversion": 0, "volatility": 0.01, "fit": "piecewise"}, "no effect"),
    ],
)
def test_refusals_give_their_cause(schema, fields, cause):
    with pytest.raises(ValidationError, match=cause):
        schema.model_validate(fields)


def test_extreme_but_real_inputs_are_kept():
    assert CdsQuote(pillar="6m", spread=1.2).spread == 1.2
    assert ZeroIntensity(pillar="1Y3M", rate=3.5).rate == 3.5
    assert RateModel(mean_reversion=-0.1, volatility=0).volatility == 0
