"""The paper's swap, `ois-10y`."""

import statistics
from datetime import date, timedelta
from functools import partial

import numpy as np

from benchmarks.speed.timing import in_turns, post
from tests import references

PATHS = 2**18


def with_pillars(count):
    """The same curve on evenly spaced pillars over the life of the trade."""
    request = references.request("ois-10y")
    curve, today = request["market"]["curves"]["ESTR"], date.fromisoformat(request["valuation_date"])
    days = np.linspace(0, 3660, count + 1)[1:].round()
    rates = np.interp(days, [0, 365, 1096, 3660], [-0.0058, -0.0027, 0.0049, 0.00962])
    pillars = [(today + timedelta(days=day)).isoformat() for day in days]
    curve["zero_rates"] = [
        {"pillar": pillar, "rate": rate} for pillar, rate in zip(pillars, rates.tolist(), strict=True)
    ]
    return request


def _variance(timing, key):
    return statistics.fmean(references.figures(call.result)[key]["std_error"] ** 2 for call in timing.calls)


def sampling(bench):
    """what one swap's Greeks cost over its price, and what our sampling gains over the paper's"""
    paths, repeats = bench.at_most(PATHS), bench.options.repeats
    requests = {15: with_pillars(15), 38: references.request("ois-10y"), 150: with_pillars(150)}
    ours = {}
    for pillars, request in requests.items():
        calls = {"greeks": bench.call(request, paths), "price": bench.call(request | {"greeks": []}, paths)}
        ours[pillars], price = in_turns(calls, repeats).values()
        print(f"{pillars} pillars: {ours[pillars]}, {ours[pillars].seconds / price.seconds:.2f}× the price alone")

    (plain,) = in_turns({0: partial(post, bench.service, requests[38], paths=paths, sampling="plain")}, 1).values()
    print(f"plain sampling: {plain}. Our variance, and variance × time, are lower by")
    for key in references.figures(plain.calls[0].result):
        if key[1] != "npv" and all(name.count("/") < 2 or name.endswith("parallel") for name in key[2:]):
            gain = _variance(plain, key) / _variance(ours[38], key)
            print(f"  {gain:10,.0f}× {gain * plain.seconds / ours[38].seconds:12,.0f}×  {' '.join(key[1:])}")
