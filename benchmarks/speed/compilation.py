"""Services that start with no compiled kernel. Compilations are counted by the files that they leave."""

import random
import tempfile
import time
from datetime import date, timedelta
from pathlib import Path

from benchmarks.books import book
from benchmarks.counterparties import counterparty
from benchmarks.speed.bench import await_spare
from benchmarks.speed.memory import printing_peak
from benchmarks.speed.timing import post
from tests import references
from tests.service.running import serve


def varied(draw):
    """Another date, other quotes and pillars, and 1 to 200 swaps, as many of them small sets as large."""
    request = book(round(200 ** draw.random()), draw.randrange(10**6))
    today = date.fromisoformat(request["valuation_date"]) - timedelta(days=draw.randrange(300))
    level, market = draw.uniform(0.005, 0.04), request["market"]
    for name in market["curves"]:
        years = sorted({*draw.sample(range(1, 40), draw.randint(2, 30)), 40})
        market["curves"][name] = {
            "quotes": [{"pillar": f"{y}Y", "rate": level + y * draw.uniform(1e-4, 1.1e-4)} for y in years]
        }
    years = sorted(draw.sample(range(1, 11), draw.randint(1, 8)))
    spread = draw.uniform(0.002, 0.05)
    quotes = [{"pillar": f"{y}Y", "spread": spread * (1 + y / 50)} for y in years]
    market["credit"][request["counterparty"]] = {"recovery": 0.4, "quotes": quotes}
    days = [(today - timedelta(days=back)).isoformat() for back in range(1, 400)]
    market["fixings"] = {name: dict.fromkeys(days, level) for name in market["curves"]}
    return request | {"valuation_date": today.isoformat()}


def _print_compiling(service, cache, requests, what):
    def kernels():
        return sum(1 for _ in cache.iterdir())

    await_spare(service)
    assert kernels() > 0, "the warm-up compiles, so the cache must hold something"
    compiling, others = [], []
    for request in requests:
        before, seconds = kernels(), post(service, request).seconds
        (compiling if kernels() > before else others).append(seconds)
    slowest = f"; the slowest took {max(compiling + others, default=0):.1f} s"
    print(f"  {len(compiling)} of {len(compiling + others)} {what} compiled anything{slowest}")


def cold(bench):
    """each profile with the default `simulation` from an empty kernel cache, and then other seeds of it"""
    for profile in bench.options.profiles:
        with tempfile.TemporaryDirectory() as directory:
            cache, request = Path(directory, "cache"), counterparty(profile)
            with serve(directory, JAX_COMPILATION_CACHE_DIR=cache) as service, printing_peak(service, f"  {profile}"):
                start = time.perf_counter()
                reply = service.http.post("/v1/cva", json=request)
                print(f"{profile}: {reply.status_code} after {time.perf_counter() - start:.1f} s")
                if reply.raise_for_status().status_code == 202:
                    result = service.ended(reply.headers["location"], 590)["result"]
                    print(f"  ended after {time.perf_counter() - start:.1f} s")
                else:
                    result = reply.json()
                error = abs(result["cva"]["std_error"] / result["cva"]["value"])
                print(f"  {result['run']['paths']:,} paths, standard error {error:.3%}")
                others = (counterparty(profile, 2 + number) for number in range(bench.options.other_seeds))
                _print_compiling(service, cache, others, "other seeds")


def restart(bench):
    """how soon a service prices one swap, and how many sets of swaps its warm-up is ready for"""
    draw = random.Random(1)
    with tempfile.TemporaryDirectory() as directory:
        cache = Path(directory, "cache")
        for label in ("empty cache", "cache on disk"):
            start = time.perf_counter()
            with serve(Path(directory, label), JAX_COMPILATION_CACHE_DIR=cache) as service:
                post(service, references.request("ois-10y-quotes"))
                print(f"{label}: first result {time.perf_counter() - start:.1f} s after the start")
                if label == "empty cache":
                    requests = (varied(draw) for _ in range(bench.options.other_seeds))
                    _print_compiling(service, cache, requests, "varied sets of swaps")
