"""Timed calls to a service. Each has a seed that no earlier one has had, so none is answered from a kept result."""

import itertools
import math
import random
import statistics
import time
from typing import NamedTuple

import orjson

from cva_engine.simulation.sampling_plan import LEAST_PATHS

_seeds = itertools.count(1000)
_noise = random.Random(1)


class Call(NamedTuple):
    seconds: float
    """From the first byte sent to the last one received."""
    result: dict


def post(service, request, **simulation):
    body = orjson.dumps(request | {"simulation": simulation | {"seed": next(_seeds)}})
    start = time.perf_counter()
    reply = service.http.post(
        "/v1/cva", content=body, headers={"Content-Type": "application/json", "Prefer": "wait=590"}
    )
    seconds = time.perf_counter() - start
    if reply.status_code != 200:
        raise RuntimeError(f"{reply.status_code}: {reply.text[:2000]}")
    return Call(seconds, orjson.loads(reply.content))


class Timing(NamedTuple):
    """Calls of one kind."""

    calls: list[Call]

    @property
    def seconds(self):
        return statistics.median(call.seconds for call in self.calls)

    @property
    def cva(self):
        return statistics.fmean(call.result["cva"]["value"] for call in self.calls)

    @property
    def error(self):
        """The CVA's standard error as a share of it: a root mean square over the seeds."""
        return math.sqrt(statistics.fmean(call.result["cva"]["std_error"] ** 2 for call in self.calls)) / abs(self.cva)

    def __str__(self):
        paths = self.calls[0].result["run"]["paths"]
        return f"{self.seconds * 1e3:,.0f} ms, {paths:,} paths, standard error {self.error:.3%}"


def in_turns(calls, repeats):
    """A `Timing` by name, after one call of each that is not counted. Turns let a drift in the machine hit them all."""
    rounds = [{name: call() for name, call in calls.items()} for _ in range(repeats + 1)]
    return {name: Timing([each[name] for each in rounds[1:]]) for name in calls}


def fewest_paths(service, request, target, most, seeds=4):
    """The first power of two whose `Timing.error` meets the target. One far from it is given up after a seed."""
    paths = LEAST_PATHS
    while paths < most:
        trial = Timing([post(service, request, paths=paths)])
        if trial.error < 1.5 * target:
            trial.calls.extend(post(service, request, paths=paths) for _ in range(seeds - 1))
            if trial.error <= target:
                return paths
        paths *= 2
    print(f"stopped at {paths:,} paths, which may not give {target:.2%}")
    return paths


def moved(request):
    """With every curve's quotes moved a little, so that no calibration is found in a cache."""
    request = orjson.loads(orjson.dumps(request))
    for curve in (*request["market"]["curves"].values(), *request["market"]["credit"].values()):
        for quote in curve["quotes"]:
            quote["rate" if "rate" in quote else "spread"] += _noise.uniform(-1e-6, 1e-6)
    return request


def unseen(request):
    """With every amount changed a little too, so that no trade is found in a cache either."""
    request, factor = moved(request), 1 + _noise.uniform(0, 1e-6)
    for trade in request["trades"]:
        for terms in (trade, *(side for side in trade.values() if isinstance(side, dict))):
            for field in terms.keys() & {"notional", "amount"}:
                terms[field] *= factor
    return request
