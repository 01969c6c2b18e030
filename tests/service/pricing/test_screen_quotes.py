"""Quotes as screens show them, through to Greeks, hedges, explain and scenarios."""

import copy

import pytest

from cva_service import local
from tests.engine.market_cases import ACME, screen_market
from tests.service.pricing.analyses import run

SWAP = {"type": "swap", "index": "EURIBOR6M", "direction": "pay_fixed", "notional": 1e8, "fixed_rate": 0.025}
INTENSITY = {"PRIVATE": {"volatility": 0.5, "mean_reversion": 0.1, "correlation": 0.6}}


def private(**more):
    case = screen_market() | {"counterparty": "PRIVATE", "simulation": {"paths": 4096}} | more
    case["trades"] = [SWAP | {"start": "2024-10-14", "end": "2030-10-14"}]
    case["market"]["credit"]["BANK"] = ACME
    return case


@pytest.mark.parametrize("dependence", ["wrong_way", "copula"])
def test_a_proxy_names_greeks_and_hedges_go_to_the_proxies_quotes(dependence):
    case = private(hedges=True)
    if dependence == "copula":
        case |= {"own": "BANK", "copula": {"type": "gaussian", "correlation": 0.5}}
    else:
        case["model"]["credit"] = INTENSITY

    def greeks(change):
        moved = copy.deepcopy(case)
        for row in moved["market"]["credit"]["PEER"]["quotes"]:
            row["spread" if "spread" in row else "quoted_spread"] += change * 1e-4
        result = local.price(moved)
        rows = [row for row in result["sensitivities"] if (row["of"], row["basis"]) == ("cva", "market")]
        return result, {(row["factor"], row["factor2"]): row["value"] for row in rows}

    (base, found), (up, above), (down, below) = map(greeks, (0, 20, -20))
    peer, rates = "credit/PEER/parallel", "rate/EURIBOR6M/parallel"
    assert not any("PRIVATE/" in factor for factor, _ in found)
    assert found[peer, None] == pytest.approx((up["cva"]["value"] - down["cva"]["value"]) / 40, rel=0.01)
    for other in (peer, rates, "credit/SECTOR/parallel"):
        assert found[peer, other] == pytest.approx((above[other, None] - below[other, None]) / 40, rel=0.03)
    hedges = {row["factor"]: row["notional"]["value"] for row in base["hedges"]["instruments"]}
    assert hedges["credit/PEER/5Y"] > 0
    jump = base["hedges"]["jump_to_default"]
    assert jump["hedged"] == jump["unhedged"]


def test_explain_and_a_scenario_predict_moves_of_the_new_quotes():
    case = private()
    market = copy.deepcopy(case["market"])
    future = market["curves"]["ESTR"]["quotes"][1]
    future |= {"price": future["price"] - 0.21, "convexity": 0.0002}
    market["curves"]["EURIBOR6M"]["quotes"][1]["rate"] += 0.001
    market["credit"]["PEER"]["quotes"][1]["quoted_spread"] += 0.001
    explained = run("explain", case, market=market).model_dump()
    assert abs(explained["unexplained"]["value"]) < 0.01 * abs(explained["full_revaluation"]["value"])
    assert not any("No Greek" in warning for warning in explained["warnings"])
    shifts = {"rate/ESTR/2024-09-01": 20, "rate/EURIBOR6M/9M": 10, "credit/PEER/5Y": 10}
    (scenario,) = run("scenarios", case, scenarios=[{"name": "same", "shifts": shifts}]).scenarios
    assert scenario.full_revaluation.value == pytest.approx(explained["full_revaluation"]["value"], rel=1e-6)
