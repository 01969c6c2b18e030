"""Prices a request by brute force, beside the engine: `python -m tests.brute_force REQUEST --paths 65536`."""

import argparse
import json
import math
import sys
from pathlib import Path

from tests.brute_force import pricer
from tests.laws.random_requests import draw


def figures(result):
    yield "npv", {"value": result["npv"], "std_error": 0.0}
    yield from ((name, result[name]) for name in ("cva", "dva", "fca", "fba", "fva") if result.get(name))
    for point in result.get("exposure") or []:
        yield from ((f"{name} {point['date']}", point[name]) for name in ("ee", "ene", "pfe"))


def read(source):
    if source.isdigit():
        return draw(int(source))
    request = json.loads(sys.stdin.read() if source == "-" else Path(source).read_text())
    market, rates = request["market"], request["model"]["rates"].values()
    curves = (*market["curves"].values(), *market["credit"].values())
    if any("swaptions" in own for own in rates) or not all({"zero_rates", "zero_intensities"} & set(c) for c in curves):
        sys.exit("The brute force calibrates nothing: give zero rates, zero intensities and volatilities.")
    if market.get("indices") or market.get("fx_settlement", "today") != "today":
        sys.exit("The brute force knows only the built-in indices, and FX rates for today.")
    return request


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("request", help="a JSON file, - for standard input, or the seed of a random request")
    parser.add_argument("--paths", type=int, default=2**13, help="of the brute force: a power of two, 64 or more")
    parser.add_argument("--seed", type=int, default=1, help="of the brute force")
    parser.add_argument("--alone", action="store_true", help="do not run the engine")
    arguments = parser.parse_args()
    request, found = read(arguments.request), {}
    if not arguments.alone:
        from cva_service.local import price

        result = price(request | {"greeks": []})
        found = dict(figures(result))
        if result.get("exposure"):
            request["exposure"]["dates"] = [str(point["date"]) for point in result["exposure"]]
    print(f"{'':15}{'brute force':>16}{'std error':>12}" + f"{'engine':>16}{'std error':>12}{'gap':>8}" * bool(found))
    for name, wanted in figures(pricer.price(request, arguments.paths, arguments.seed)):
        line = f"{name:15}{wanted['value']:16,.2f}{wanted['std_error']:12,.2f}"
        if own := found.get(name):
            error = math.hypot(own["std_error"], wanted["std_error"])
            line += f"{own['value']:16,.2f}{own['std_error']:12,.2f}"
            line += f"{(own['value'] - wanted['value']) / error:+7.1f}σ" if error > 1e-6 else ""
        print(line)


if __name__ == "__main__":
    main()
