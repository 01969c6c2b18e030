"""Builds books from trades written as in a request, and values their flows on QuantLib's curves."""

from datetime import date, timedelta
from functools import cache

import numpy as np
from pydantic import TypeAdapter

from cva_engine.instruments.flows import NONE
from cva_engine.instruments.portfolio import Available
from cva_service.pricing.trades import book
from cva_service.schemas.trades import Trades
from tests.engine.quantlib_trades import INDICES, OVERNIGHT, day, quantlib_market, zero_curve

TODAY = date(2024, 7, 10)
TRADES = TypeAdapter(Trades)
EVERYTHING = Available(frozenset(INDICES), *[frozenset(OVERNIGHT)] * 4)


def build(trades, today=TODAY, fixings=None, available=EVERYTHING):
    result = book(TRADES.validate_python(trades), today, fixings or {}, available)
    check_form(result)
    return result


def check_form(result):
    """What `flows.py` promises."""
    flows = result.flows
    known, growing = flows[flows["index"] == NONE], flows[flows["index"] != NONE]
    assert (flows["pay"] > 0).all() and np.isfinite(flows["amount"]).all()
    assert not (known["fixing"].any() or known["start"].any() or known["end"].any())
    reciprocal = (growing["pay"] == growing["end"]) & (growing["end"] < growing["start"])
    assert (growing["start"] >= 0).all() and ((growing["start"] < growing["end"]) | reciprocal).all()
    assert (growing["fixing"] >= 0).all() and (growing["fixing"] <= growing["pay"]).all()
    assert set(flows["currency"]) == set(range(len(result.currencies)))
    assert set(growing["index"]) == set(range(len(result.indices)))
    assert set(flows["option"]) - {NONE} == set(range(len(result.options)))
    for row, option in enumerate(result.options):
        under = flows[flows["option"] == row]
        assert 0 <= option["expiry"] <= option["until"] and option["until"] > 0
        if option["side"] == 0:
            assert sorted(np.sign(under["amount"])) == [-1, 1]
        else:
            floating = under[under["index"] != NONE]
            assert (np.minimum(floating["fixing"], floating["start"]) >= option["expiry"]).all()


@cache
def history(name, today=TODAY, days=800):
    """Fixings before today that differ from one day to the next, so that taking the wrong one shows."""
    index = INDICES[name].factory()
    dates = [today - timedelta(age) for age in range(1, days)]
    return {date: 0.01 + (date.toordinal() * 37 % 101) * 3e-4 for date in dates if index.isValidFixingDate(day(date))}


def sloped_market(today=TODAY, fixings=None):
    """A different curve for each index, some of them negative at the short end."""
    shape = {"3M": -0.004, "2Y": 0.003, "10Y": 0.011}
    curves = {
        name: zero_curve(today, [{"pillar": pillar, "rate": rate + 0.002 * i} for pillar, rate in shape.items()])
        for i, name in enumerate(INDICES)
    }
    return quantlib_market(today, curves, fixings)


def flow_values(result, market):
    """Today's value of each flow, in its own currency, as if it were sure to be paid."""
    values = []
    for flow in result.flows:
        value = flow["amount"] * market.discount(result.currencies[flow["currency"]]).discount(flow["pay"] / 365)
        if flow["index"] != NONE:
            curve = market.curves[result.indices[flow["index"]]]
            value *= curve.discount(flow["start"] / 365) / curve.discount(flow["end"] / 365)
        values.append(value)
    return np.array(values)


def intrinsic_values(result, market):
    """The value of each flow with no volatility. Options must be in one currency."""
    values, option = flow_values(result, market), result.flows["option"]
    for row, position in enumerate(result.options["position"]):
        values[option == row] *= position * (values[option == row].sum() > 0)
    return values


def by_currency(result, values):
    return {code: values[result.flows["currency"] == i].sum() for i, code in enumerate(result.currencies)}
