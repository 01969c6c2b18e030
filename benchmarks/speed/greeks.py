"""What the Greeks cost over the price, and what the sampling gains over the paper's: `ois-10y`, 2^20 paths"""

import statistics
from datetime import date, timedelta
from functools import partial

import numpy as np

from benchmarks.speed.timing import medians, seeded
from cva_service.local import price
from tests import references

PATHS = 2**20


def priced(request, **simulation):
    return references.figures(price(seeded(request, paths=PATHS, **simulation)))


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


def main():
    requests = {"38 pillars": references.request("ois-10y"), **{f"{n} pillars": with_pillars(n) for n in (15, 150)}}
    calls = {
        (name, kind): partial(priced, request | fields)
        for name, request in requests.items()
        for kind, fields in (("greeks", {}), ("price", {"greeks": []}))
    }
    seconds, results = medians(calls, 15)
    ratios = {name: seconds[name, "greeks"] / seconds[name, "price"] for name in requests}
    for name, ratio in ratios.items():
        print(f"{name}: {seconds[name, 'greeks'] * 1e3:.0f} ms with Greeks, {ratio:.2f}× the price alone")
    print(f"from 15 to 150 pillars that ratio changes by {ratios['150 pillars'] / ratios['15 pillars'] - 1:+.0%}")

    plain_seconds, plain = (x[0] for x in medians({0: partial(priced, requests["38 pillars"], sampling="plain")}, 5))
    ours = ("38 pillars", "greeks")
    print(f"plain sampling takes {plain_seconds:.2f} s; variance, and variance × time, are lower than its by")
    for key in plain[0]:
        if key[1] != "npv" and all(name.count("/") < 2 or name.endswith("parallel") for name in key[2:]):
            before, after = (
                statistics.fmean(run[key]["std_error"] ** 2 for run in runs) for runs in (plain, results[ours])
            )
            gain = before / after
            print(f"  {gain:10,.0f}× {gain * plain_seconds / seconds[ours]:12,.0f}×  {' '.join(key[1:])}")
