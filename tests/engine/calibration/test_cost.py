"""Too large a market is refused before anything is calibrated, and a large one that fits is not."""

import tracemalloc

import numpy as np
import pytest

from cva_engine.calibration import cost
from cva_engine.calibration.cost import Demand, check_cost
from cva_engine.errors import InputError
from cva_engine.market.greeks import Greeks
from cva_service import local
from cva_service.pricing.market import engine_market
from tests.engine.market_cases import ACME, ESTR, calibrated, request, setting, whole_market

PRICE, DELTAS = Demand(False, False, False), Demand(True, False, False)
DEFAULT, EVERYTHING = Demand(True, True, False, reported_years=30), Demand(True, True, True, reported_years=30)


def monthly(count, field="rate", step=1):
    return [{"pillar": f"{step * (months + 1)}M", field: 0.01} for months in range(count)]


def three_curves(count, kind="quotes", credit=ACME):
    curves = {name: {kind: monthly(count)} for name in ("ESTR", "EURIBOR3M", "EURIBOR6M")}
    return request(curves=curves, credit={"ACME": credit})


def check(case, demand):
    given = setting(case)
    check_cost(given.valuation_date, given.currency, *engine_market(given), list(case["market"]["credit"]), demand)


MANY_ZEROS = request(curves={"ESTR": ESTR} | {f"C{n}": {"zero_rates": monthly(1000)} for n in range(15)})
LONG_CREDIT = {"recovery": 0.4, "zero_intensities": monthly(1000)}
EXPIRIES = [{"expiry": f"{n + 1}M", "tenor": "50Y", "volatility": 0.008} for n in range(500)]
WRONG_WAY = request(credit={"ACME": LONG_CREDIT})
WRONG_WAY["model"]["credit"] = {"ACME": {"volatility": 0.5, "mean_reversion": 0.1, "correlation": 0.3}}


@pytest.mark.parametrize(
    ("case", "fits", "too_much", "place", "remedy"),
    [
        (three_curves(1000), DEFAULT, EVERYTHING, "curves/ESTR", "`rate_gamma`"),
        (three_curves(900, "zero_rates", LONG_CREDIT), DELTAS, DEFAULT, "credit/ACME", "gammas and hedges"),
        (three_curves(900), DELTAS, Demand(True, False, False, bumped=True), "curves/ESTR", "`implicit`"),
        (MANY_ZEROS, PRICE, DELTAS, "curves/C0", "unused curves"),
        (WRONG_WAY, None, DEFAULT, "credit/ACME", "fewer than the 1,000"),
        (
            request(rates={"EUR": {"swaptions": EXPIRIES, "fit": "piecewise"}}),
            DEFAULT,
            EVERYTHING,
            "rates/EUR",
            "s, and the limit",
        ),
    ],
)
def test_a_refusal_names_what_to_reduce(case, fits, too_much, place, remedy):
    if fits:
        check(case, fits)
    with pytest.raises(InputError, match=f"/{place}: .*{remedy}"):
        check(case, too_much)


def test_an_ordinary_market_passes_whatever_is_asked():
    check(whole_market(), Demand(True, True, True, figures=4, bumped=True, reported_years=100))


def test_the_service_refuses_before_it_calibrates():
    trade = {"type": "cash_flow", "direction": "receive", "currency": "EUR", "amount": 1e6, "settlement": "2034-07-10"}
    case = three_curves(1000) | {"counterparty": "ACME", "trades": [trade], "greeks": ["rate_gamma"]}
    case["market"]["curves"]["ESTR"]["quotes"][500]["rate"] = 0.9  # no curve fits it, which goes unnoticed
    with pytest.raises(InputError, match=r"^/market/curves/ESTR: [^;]*GiB[^;]*$"):
        local.price(case)


def test_the_estimate_of_memory_is_above_the_truth_and_near_it(monkeypatch):
    case = three_curves(250, credit={"recovery": 0.4, "quotes": monthly(30, "spread", 6)})
    tracemalloc.start()
    calibration = calibrated(case)
    rows, size = calibration.market.columns("credit"), len(calibration.market.values)
    calibration.convert(Greeks(np.ones(32), np.ones((32, size)), rows, np.ones((32, len(rows), size))), "implicit")
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    monkeypatch.setattr(cost, "MOST_BYTES", 2 * peak)
    check(case, Demand(True, True, False))
    monkeypatch.setattr(cost, "MOST_BYTES", peak)
    with pytest.raises(InputError, match="GiB"):
        check(case, Demand(True, True, False))
