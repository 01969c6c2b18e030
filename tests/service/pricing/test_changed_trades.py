"""Explain with changed trades, and the hedge of FX delta, each against prices of their own."""

import copy
from itertools import pairwise

import pytest

from cva_engine.errors import InputError
from cva_service.examples import catalogue
from cva_service.local import price
from cva_service.schemas.simulation import Simulation
from tests.engine.market_cases import SOFR
from tests.service.pricing.analyses import run

BASE = catalogue()["swaption-calibration"].request | {"greeks": [], "simulation": {"paths": 2**15}}
BASE["model"] = {"rates": {"EUR": {"mean_reversion": 0.03, "volatility": 0.009}}}
(SWAP,) = BASE["trades"]
KEPT, ENDED, AMENDED, NEW = (
    SWAP | {"id": id, "notional": notional, "direction": direction}
    for id, notional, direction in (
        (None, 5e7, "receive_fixed"),
        ("B", 2e7, "pay_fixed"),
        ("C", 1e7, "receive_fixed"),
        ("D", 3e7, "receive_fixed"),
    )
)
HIGHER = AMENDED | {"fixed_rate": 0.05}


def test_new_ended_and_amended_trades_stand_apart_from_time_and_the_market():
    market = copy.deepcopy(BASE["market"])
    market["credit"]["ACME"]["quotes"][-1]["spread"] += 5e-4
    request, later = BASE | {"trades": [KEPT, ENDED, AMENDED]}, {"market": market, "valuation_date": "2024-07-11"}
    plain, result = (run("explain", request, **later, **more) for more in ({}, {"trades": [NEW, HIGHER, KEPT]}))
    assert (result.time_decay, result.breakdown) == (plain.time_decay, plain.breakdown)
    assert result.unexplained.value == pytest.approx(plain.unexplained.value)
    assert (plain.new_trades, plain.changed_trades) == (None, None)
    assert result.changed_trades.model_dump() == {"new": ["D"], "ended": ["B"], "amended": ["C"]}
    sets = [KEPT, ENDED, AMENDED], [KEPT, AMENDED], [KEPT, HIGHER], [KEPT, HIGHER, NEW]
    cvas = [price(BASE | later | {"trades": trades})["cva"]["value"] for trades in sets]
    steps = [step.value for step in (result.ended_trades, result.amended_trades, result.new_trades)]
    assert steps == pytest.approx([after - before for before, after in pairwise(cvas)], rel=0.02)
    assert result.full_revaluation.value == pytest.approx(plain.full_revaluation.value + sum(steps))


def test_every_trade_may_end_and_none_need_change():
    gone, same = (run("explain", BASE, market=BASE["market"], trades=trades) for trades in ([], [SWAP]))
    assert gone.ended_trades.value == gone.full_revaluation.value == pytest.approx(-gone.cva.value)
    assert (same.new_trades.value, same.full_revaluation.value, same.changed_trades.amended) == (0, 0, [])
    twins = run("explain", BASE | {"trades": [KEPT, KEPT]}, market=BASE["market"], trades=[KEPT])
    assert twins.changed_trades.ended == ["#1"]
    assert twins.ended_trades.value == pytest.approx(-twins.cva.value / 2)


def test_a_fault_in_a_moved_trade_is_located_there():
    with pytest.raises(InputError, match=r"^/market/curves/SOFR: .*trade D"):
        run("explain", BASE, market=BASE["market"], trades=[SWAP, NEW | {"index": "SOFR"}])
    with pytest.raises(InputError, match=r"^/trades/1/index: "):
        run("explain", BASE, market=BASE["market"], trades=[SWAP, NEW | {"index": "ESTER"}])


@pytest.mark.parametrize(
    ("pair", "rate", "settlement"), [("EURUSD", 1.08, "today"), ("USDEUR", 0.92, "today"), ("USDEUR", 0.92, "spot")]
)
def test_the_spot_hedge_flattens_the_fx_delta(pair, rate, settlement):
    def exchange(buy, sell, day):
        buy, sell = ({"currency": currency, "amount": amount} for currency, amount in (buy, sell))
        return {"type": "fx_forward", "buy": buy, "sell": sell, "settlement": day}

    def priced(move, trades, **more):
        market = BASE["market"] | {"fx": {pair: rate * (1 + move)}, "fx_settlement": settlement}
        market["curves"] = market["curves"] | {"SOFR": SOFR}
        model = {
            "rates": dict.fromkeys(("EUR", "USD"), BASE["model"]["rates"]["EUR"]),
            "fx": {pair: {"volatility": 0.1}},
        }
        return price(BASE | {"market": market, "model": model, "trades": trades, "simulation": {"paths": 4096}} | more)

    book = [SWAP, exchange(("USD", 22.6e6), ("EUR", 2e7), "2027-07-12")]
    (hedge,) = priced(0, book, hedges=True)["hedges"]["fx_spot"]
    size = hedge["notional"]["value"]
    assert (hedge["factor"], hedge["currency"], size > 0) == (f"fx/{pair}", pair[:3], pair == "USDEUR")
    up, down = (priced(move, book)["cva"]["value"] for move in (1e-5, -1e-5))
    if settlement == "spot":
        trade = [exchange((pair[:3], size), (pair[3:], size * rate), "2024-07-12")]
        gain = priced(1e-5, trade)["npv"] - priced(-1e-5, trade)["npv"]
    else:
        gain = size * 2e-5 * (1 if pair[:3] == "EUR" else rate)
    assert gain == pytest.approx(down - up, rel=0.02)
    *_, delta = priced(0, book, greeks=["fx_delta"])["sensitivities"]
    assert gain == pytest.approx(-2e-3 * delta["value"], rel=1e-6)


def test_paths_left_open_stay_open_in_a_dump():
    assert (type(Simulation().paths), '"paths"' in Simulation().model_dump_json()) == (int, False)
    assert Simulation(paths=2**17).model_dump()["paths"] == 2**17
