"""SA-CVA's rows against bumps of the request's own inputs."""

import copy
import math

import numpy as np
import pytest
from pydantic import ValidationError

from cva_engine.analytics.capital.regulatory import regulatory
from cva_engine.analytics.capital.rules import RiskFactor
from cva_engine.analytics.capital.sensitivities import cva_sensitivities
from cva_engine.analytics.capital.shifts import shifts
from cva_engine.analytics.case import prepare
from cva_engine.errors import InputError
from cva_engine.estimators.conditional import Depth
from cva_engine.estimators.estimation import Estimation, prices
from cva_service.pricing.capital import book_capital, check_classed, hedge_sensitivities
from cva_service.pricing.mapping import engine_request
from cva_service.schemas.capital import Capital
from cva_service.schemas.request import CvaRequest
from tests.engine.quantlib_markets import QuantLibMarket


def points(key, **rows):
    return [{"pillar": pillar[1:], key: value} for pillar, value in rows.items()]


def forward(currency, amount):
    sides = {"buy": {"currency": currency, "amount": amount}, "sell": {"currency": "EUR", "amount": 1e7}}
    return {"type": "fx_forward", "settlement": "2030-07-12", **sides}


SWAP = {"type": "swap", "index": "ESTR", "direction": "receive_fixed", "notional": 5e7, "fixed_rate": 0.027}
SWAP |= {"start": "2024-07-12", "end": "2029-07-12"}
REQUEST = {
    "valuation_date": "2024-07-10",
    "currency": "EUR",
    "counterparty": "ACME",
    "trades": [SWAP, forward("USD", 1.15e7), forward("CHF", 9e6)],
    "market": {
        "curves": {
            "ESTR": {"quotes": points("rate", _1Y=0.033, _2Y=0.03, _5Y=0.027, _7Y=0.026, _10Y=0.027)},
            "SOFR": {"zero_rates": points("rate", _2Y=0.045, _10Y=0.039)},
            "SARON": {"zero_rates": points("rate", _2Y=0.011, _10Y=0.012)},
        },
        "credit": {"ACME": {"recovery": 0.4, "quotes": points("spread", _1Y=0.006, _3Y=0.01, _5Y=0.015, _7Y=0.018)}},
        "fx": {"EURUSD": 1.08, "USDCHF": 0.9},
    },
    "model": {
        "rates": {code: {"mean_reversion": 0.03, "volatility": 0.009} for code in ("EUR", "USD", "CHF")},
        "fx": {"EURUSD": {"volatility": 0.08}, "USDCHF": {"volatility": 0.07}},
        "correlations": {"EURUSD:USDCHF": -0.6, "EUR:EURUSD": 0.2},
    },
}
NAMES = {"ACME": {"sector": "consumer", "quality": "high_yield"}}


def case(request):
    return prepare(engine_request(CvaRequest.model_validate(request)))


def bumped(factor, step, request=REQUEST):
    """The standard's shift, written on the request. 7Y lies 1,096 of the 1,826 days from 10Y back to 5Y."""
    request = copy.deepcopy(request)
    market, model = request["market"], request["model"]
    curves = market["curves"]

    def move(rows, key, weights):
        for row in rows:
            row[key] += step * weights.get(row["pillar"], 0)

    match factor:
        case ("interest_rate", "delta", "EUR", "5Y"):
            move(curves["ESTR"]["quotes"], "rate", {"5Y": 1, "7Y": 1096 / 1826})
        case ("interest_rate", "delta", "USD", "10Y"):
            move(curves["SOFR"]["zero_rates"], "rate", {"10Y": 1})
        case ("interest_rate", "delta", "CHF", "parallel"):
            move(curves["SARON"]["zero_rates"], "rate", {"2Y": 1, "10Y": 1})
        case ("counterparty_credit", _, name, "5Y"):
            move(market["credit"][name]["quotes"], "spread", {"5Y": 1, "7Y": 1096 / 1826})
        case ("interest_rate", "vega", currency, _):
            for row in model["rates"][currency].get("swaptions") or [model["rates"][currency]]:
                row["volatility"] *= 1 + step
        case ("fx", "delta", "USD", _):  # the price of CHF in EUR stays
            market["fx"] = {"EURUSD": 1.08 / (1 + step), "USDCHF": 0.9 * (1 + step)}
        case ("fx", "delta", "CHF", _):
            market["fx"]["USDCHF"] /= 1 + step
        case ("fx", "vega", currency, _):
            # From the pairs to EURUSD and EURCHF as vectors on three independent normals, the first being EUR's rate.
            rate, usd, cross = np.linalg.cholesky([[1, 0.2, 0], [0.2, 1, -0.6], [0, -0.6, 1]]) * [[1], [0.08], [0.07]]
            usd, chf = usd * (1 + step * (currency == "USD")), (usd + cross) * (1 + step * (currency == "CHF"))
            drivers = {"EUR": rate, "EURUSD": usd, "USDCHF": chf - usd}
            size = {name: math.hypot(*vector) for name, vector in drivers.items()}
            model["fx"] = {pair: {"volatility": size[pair]} for pair in model["fx"]}
            model["correlations"] = {
                f"{a}:{b}": drivers[a] @ drivers[b] / size[a] / size[b] for a in drivers for b in drivers if a < b
            }
    return request


ROWS = [
    RiskFactor("interest_rate", "delta", "EUR", "5Y"),
    RiskFactor("interest_rate", "delta", "USD", "10Y"),
    RiskFactor("interest_rate", "delta", "CHF", "parallel"),
    RiskFactor("interest_rate", "vega", "EUR", "volatility"),
    RiskFactor("fx", "delta", "USD", "spot"),
    RiskFactor("fx", "delta", "CHF", "spot"),
    RiskFactor("fx", "vega", "USD", "volatility"),
    RiskFactor("fx", "vega", "CHF", "volatility"),
    RiskFactor("counterparty_credit", "delta", "ACME", "5Y"),
]


@pytest.fixture(scope="module")
def simulated():
    base = case(REQUEST)
    design = Estimation(base.problem, Depth.GRADIENT).plan(1, 2**17)
    return design, cva_sensitivities(base.problem, base.calibration, design, range(design.replicates))


@pytest.mark.parametrize("factor", ROWS, ids=" ".join)
def test_each_kind_of_row_equals_a_bump(simulated, factor):
    design, rows = simulated
    step = 1e-4 if factor.margin_type == "delta" and factor.risk_class != "fx" else 0.01
    up, down = (
        -prices(case(bumped(factor, x)).problem, "cva", design, range(design.replicates)) for x in (step, -step)
    )
    assert abs(rows[factor].mean()) > 1000
    assert rows[factor].mean() == pytest.approx((up - down).mean() / (2 * step), rel=0.01)


def test_shifts_move_only_what_they_name_however_the_market_is_quoted():
    request = copy.deepcopy(REQUEST)
    forwards = points("points", _2Y=0.034, _10Y=0.14)
    request["market"]["curves"]["USD-FX"] = {"discounts": "USD", "pair": "EURUSD", "fx_forwards": forwards}
    swaptions = [{"expiry": expiry, "tenor": "5Y", "volatility": 0.008} for expiry in ("1Y", "2Y", "5Y")]
    request["model"]["rates"]["EUR"] = {"mean_reversion": 0.03, "swaptions": swaptions}
    calibration = case(request).calibration
    directions, market = shifts(calibration), calibration.market
    from_fx = market.curves["USD-FX"].columns
    others = np.setdiff1d(range(len(market.values)), from_fx)
    for factor in (ROWS[i] for i in (0, 1, 3, 4, 8)):
        up, down = (case(bumped(factor, step, request)).calibration.market.values for step in (1e-6, -1e-6))
        assert directions[factor][others] == pytest.approx((up - down)[others] / 2e-6, abs=1e-6)
        assert directions[factor][from_fx] == pytest.approx([0, float(factor == ROWS[1])], rel=1e-9, abs=0)


def test_a_users_own_index_moves_with_its_currency_and_a_proxied_name_by_itself():
    request = copy.deepcopy(REQUEST) | {"counterparty": "SMALL"}
    index = {"currency": "USD", "tenor": "3M", "calendar": "TARGET", "day_count": "ACT/360", "spot_lag": 2}
    request["market"] |= {"indices": {"MINE": index}, "fx_settlement": "spot"}
    request["market"]["curves"]["MINE"] = {"zero_rates": points("rate", _10Y=0.04)}
    request["market"]["credit"]["SMALL"] = {"recovery": 0.5, "proxy": {"ACME": 1.5}}
    calibration = case(request).calibration
    directions, market = shifts(calibration), calibration.market
    assert directions[ROWS[1]][market.curves["MINE"].columns] == pytest.approx([1])
    own = sum(direction for factor, direction in directions.items() if factor.qualifier == "SMALL")
    assert own[market.credit["SMALL"].curve.columns] == pytest.approx(2)
    assert np.count_nonzero(own) == 4


def test_upfront_quotes_move_by_their_par_spreads():
    by_spread, request = case(REQUEST).calibration, copy.deepcopy(REQUEST)
    annuities = {x.position: x.gradient[x.position] for x in by_spread.hedge_instruments() if x.kind == "cds"}
    for quote, annuity in zip(request["market"]["credit"]["ACME"]["quotes"], annuities.values(), strict=True):
        quote |= {"coupon": 0.01, "upfront": (quote.pop("spread") - 0.01) * annuity}
    ours, theirs = shifts(case(request).calibration), shifts(by_spread)
    for factor in (ROWS[0], ROWS[8]):
        assert ours[factor] == pytest.approx(theirs[factor], abs=1e-3)


def hedges(*trades, **others):
    return Capital.model_validate({"names": NAMES, "hedges": trades, **others})


def test_hedges_sensitivities_equal_bumps_of_their_value():
    found = hedge_sensitivities(CvaRequest.model_validate(REQUEST), hedges(*REQUEST["trades"]))
    for factor in ROWS:
        up, down = (case(bumped(factor, step)).problem.netting_set.npv for step in (1e-5, -1e-5))
        assert found.get(factor, 0) == pytest.approx((up - down) / 2e-5, rel=1e-6, abs=0.1)


def test_a_cds_hedge_equals_a_bump_in_quantlib():
    setting, cds = CvaRequest.model_validate(REQUEST), {"type": "cds", "name": "ACME", "notional": 1e7}
    assert list(hedge_sensitivities(setting, hedges(cds | {"maturity": "3Y"}))) == [ROWS[8]._replace(factor="3Y")]
    found = hedge_sensitivities(
        setting, hedges(cds | {"maturity": "6Y", "coupon": 0.05, "direction": "sell_protection"})
    )
    for factor in (ROWS[0], ROWS[8]):
        up, down = (QuantLibMarket(bumped(factor, step)).cds("ACME", "6Y", 0.05).NPV() for step in (1e-4, -1e-4))
        assert found[factor] == pytest.approx(-1e7 * (up - down) / 2e-4, rel=1e-4)


@pytest.mark.parametrize(
    ("copula", "left"),
    [
        ({"type": "gaussian", "correlation": [[1, 0.1, 0.2], [0.1, 1, 0.3], [0.2, 0.3, 1]]}, [[1, 0.2], [0.2, 1]]),
        ({"type": "marshall_olkin", "shocks": [{"names": ["ACME", "US"], "intensity": 0.001}]}, None),
    ],
)
def test_regulatory_cva_is_unilateral_with_a_floor_on_the_margin_period(copula, left):
    given = {"own": "US", "guarantors": ["PARENT"], "copula": copula, "collateral": {"margin_period_days": 5}}
    request = regulatory(engine_request(CvaRequest.model_validate(REQUEST | given)))
    assert (request.own, request.collateral.margin_period_days) == (None, 14)
    assert (request.copula and request.copula.correlation) == left
    assert regulatory(request) is request
    with pytest.raises(InputError, match="/guarantors/0: 'PARENT' has no sector"):
        check_classed(CvaRequest.model_validate(REQUEST | given), ["ACME"])


def test_faults_point_at_the_hedge():
    cds = {"type": "cds", "name": "ACME", "notional": 1e6, "maturity": "5Y"}
    with pytest.raises(InputError) as caught:
        hedge_sensitivities(
            CvaRequest.model_validate(REQUEST), hedges(cds | {"maturity": "1M"}, SWAP | {"index": "SONIA"})
        )
    assert "/capital/hedges/0/maturity: a standard CDS has no tenor 1M" in str(caught.value)
    assert "no SONIA curve; needed by trade /capital/hedges/1" in str(caught.value)
    with pytest.raises(ValidationError, match=r"hedges.0.name\n  add OTHER to `capital.names`"):
        hedges(cds | {"name": "OTHER"})
    with pytest.raises(ValidationError, match=r"hedges.0.counterparty\n  protection on ACME hedges only"):
        hedges(cds | {"counterparty": "OTHER"}, names=NAMES | {"OTHER": NAMES["ACME"]})


def test_the_books_capital_adds_up_and_says_what_ba_cva_leaves_out(simulated):
    design, rows = simulated
    setting, cds = (
        CvaRequest.model_validate(REQUEST),
        {"type": "cds", "name": "ACME", "notional": 1e5, "maturity": "5Y"},
    )
    capital = hedges(
        cds, names=NAMES | {"B": NAMES["ACME"]}, exposures=[{"counterparty": "B", "ead": 1, "maturity": 1}]
    )
    found = book_capital(
        setting, capital, rows, [("ACME", rows)], hedge_sensitivities(setting, capital), design.replicates
    )
    shares = found.sa_cva.contributions[0].value, found.sa_cva.hedges_contribution.value
    assert shares[0] > 0 > shares[1]
    assert found.sa_cva.capital.value == pytest.approx(sum(shares))
    assert found.sa_cva.capital.value == pytest.approx(sum(x.capital.value for x in found.sa_cva.breakdown))
    assert [warning[:32] for warning in found.warnings] == [
        "BA-CVA leaves out ACME: add them",
        "BA-CVA leaves out the hedges of ",
    ]
