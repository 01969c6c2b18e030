"""A quote beyond some date changes nothing before it."""

import numpy as np
import pytest

from cva_engine.models.credit.intensity import Intensity
from cva_engine.models.credit.intensity_fit import fit_scale
from tests.engine.market_cases import calibrated, rows, screen_market, swaptions

TIMES = np.arange(1, 5 * 365, 7) / 365
FITTED = {"mean_reversion": 0.03, "fit": "piecewise", "swaptions": swaptions("2Yx3Y:0.008 6Yx2Y:0.009")}
GIVEN = {"mean_reversion": 0.03, "volatilities": rows("volatility", "2Y:0.008 6Y:0.009", "until")}


def early_market(case):
    market = fit_scale(calibrated(case).market, Intensity("PRIVATE", 0.6, 0.2, 0.7)).market
    curves = [*market.curves.values(), *(credit.curve for credit in market.credit.values())]
    model = market.rates["EUR"]
    volatilities = market.values[model.volatilities[np.searchsorted(model.steps, TIMES)]]
    spot = market.values[[market.pairs["EURUSD"].log_spot]]
    return np.concatenate([*(curve.integral(market.values, TIMES) for curve in curves), volatilities, spot])


@pytest.mark.parametrize(
    ("model", "field", "far"),
    [
        (FITTED, "swaptions", swaptions("20Yx5Y:0.015")),
        (GIVEN, "volatilities", rows("volatility", "30Y:0.03", "until")),
    ],
)
def test_far_quotes_of_every_kind_leave_the_first_years_alone(model, field, far):
    case = screen_market()
    case["model"]["rates"]["EUR"] = model
    expected = early_market(case)
    case["model"]["rates"]["EUR"] = model | {field: model[field] + far}
    curves, credit = case["market"]["curves"], case["market"]["credit"]
    for name in ("ESTR", "EURIBOR6M", "SOFR"):
        curves[name]["quotes"] += rows("rate", "40Y:0.04")
    curves["USD-EUR"]["basis_swaps"] += rows("spread", "30Y:0.003")
    credit["PEER"]["quotes"].append({"pillar": "20Y", "quoted_spread": 0.035, "coupon": 0.05})
    credit["SECTOR"]["zero_intensities"] += rows("rate", "25Y:0.02")
    np.testing.assert_allclose(early_market(case), expected, rtol=1e-9, atol=1e-13)
