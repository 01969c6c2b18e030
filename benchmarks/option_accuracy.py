"""The errors that no interval shows, on sets with options. `python -m benchmarks.option_accuracy [PART]`

`smoothing` sets Greeks beside differences of the price, which is never smoothed. `thinning` sets the CVA of a book
whose exercise dates are moved to a grid beside that of the same book with every date simulated.
"""

import random
import sys
from dataclasses import replace
from typing import Any
from unittest.mock import patch

import numpy as np

from cva_engine.analytics.case import prepare
from cva_engine.estimators.conditional import Conditional, Depth
from cva_engine.estimators.problem import Problem
from cva_engine.exposure import compression
from cva_engine.simulation.sampling_plan import Design
from cva_service.local import price
from cva_service.pricing.mapping import engine_request
from cva_service.schemas.request import CvaRequest
from tests import sets
from tests.brute_force.pricer import estimate
from tests.engine.exposure.differences import FIRST_ORDER, Bumps

RATES = "rate/ESTR/parallel"
MARGINED = {"threshold": 1e5, "margin_period_days": 14}


def _figure(value: dict[str, float]) -> str:
    return f"{value['value']:.5g} ± {value['std_error']:.2g}"


def smoothing(seeds: int = 4) -> None:
    optional = [sets.PAYER, sets.RECEIVER, sets.FLOOR]
    cases = {
        "swap, threshold": sets.request([sets.RECEIVER], collateral={"threshold": 1e5}),
        "swap, margin period": sets.request([sets.RECEIVER], collateral=MARGINED),
        "swaption": sets.request([sets.PAYER, *(t | {"notional": 1} for t in optional[1:])], collateral=sets.UNSECURED),
        "swaption, swap and floor": sets.request(optional, collateral=sets.UNSECURED),
        "the same, margin period": sets.request(optional, collateral=MARGINED),
    }
    print("| set | Greek | by differences | reported less that | one run's half-width |\n" + "| --- " * 5 + "|")
    for name, request in cases.items():
        asked = request | {"greeks": [*FIRST_ORDER, "rate_gamma"]}
        results = [price(asked | {"simulation": {"seed": seed}}) for seed in range(seeds)]
        # A jump makes a short step noisy, and a threshold makes a long one biased.
        step = 5 if len(request["trades"]) == 1 else 15
        bumps = Bumps(request, RATES, step, 2**19)
        for label, factors, wanted in (("delta", [RATES], bumps.slope()), ("gamma", [RATES] * 2, bumps.curvature())):
            rows = [sets.greek(result, *factors) for result in results]
            error = np.hypot(np.linalg.norm([row["std_error"] for row in rows]) / seeds, wanted["std_error"])
            bias = np.mean([row["value"] for row in rows]) - wanted["value"]
            width = np.mean([row["half_width"] for row in rows])
            print(f"| {name} | {label} | {_figure(wanted)} | {bias:.2g} ± {error:.2g} | {width:.2g} |", flush=True)


def option_book(count: int) -> list[dict[str, Any]]:
    """Physical swaptions and some caps and floors, bought and sold, each with dates of its own."""
    draw, trades = random.Random(1), []
    for number in range(count):
        position, expiry, strike = draw.choice(["long", "short"]), draw.randint(30, 1100), draw.uniform(0.02, 0.03)
        dates = sets.after(expiry + 5), sets.after(expiry + 5 + 365 * draw.randint(2, 3))
        if number % 4:
            terms = "ESTR", draw.choice(["pay_fixed", "receive_fixed"]), 1e7, strike
            trades.append(sets.swaption(position, sets.after(expiry), *terms, *dates))
        else:
            trades.append(sets.cap(draw.choice(["cap", "floor"]), position, "EURIBOR6M", 1e7, strike, *dates))
    return trades


def thinned(request: dict[str, Any], most_dates: int) -> Problem:
    """The request's problem, as if this were the limit on its options' dates. A true excess is too slow to check."""
    problem = prepare(engine_request(CvaRequest.model_validate(request))).problem
    problem = replace(problem, netted=replace(problem.netted))  # a book keeps its last compression
    with patch.object(compression, "_MOST_OPTION_DATES", most_dates):
        _ = problem.netting_set
    return problem


def thinning(paths: int = 2**17) -> None:
    request, design = sets.request(option_book(40)), Design(1, paths)
    usual = prepare(engine_request(CvaRequest.model_validate(request))).problem
    problems = {"none": replace(usual, exact=True), "48": thinned(request, 48), "24": thinned(request, 24)}
    print("| limit on dates | CVA | warnings |\n" + "| --- " * 3 + "|")
    for limit, problem in problems.items():
        runs = [Conditional(problem, "cva", design, range(i, i + 1), Depth.PRICE) for i in range(design.replicates)]
        cva = estimate(np.concatenate([run.value for run in runs]))
        print(f"| {limit} | {_figure(cva)} | {' '.join(problem.warnings)} |", flush=True)


if __name__ == "__main__":
    parts = {"smoothing": smoothing, "thinning": thinning}
    for part in sys.argv[1:] or parts:
        parts[part]()
