"""How often varied requests compile, and how soon a restarted service answers"""

import random
import tempfile
import time
from datetime import date, timedelta
from itertools import pairwise

from benchmarks.books import book
from tests import references
from tests.service.running import serve

REQUESTS = 100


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


def main():
    draw = random.Random(1)
    with tempfile.TemporaryDirectory() as directory:
        settings = {"JAX_COMPILATION_CACHE_DIR": f"{directory}/cache"}
        for label in ("empty cache", "cache on disk"):
            start = time.perf_counter()
            with serve(f"{directory}/{label}", **settings) as service:
                service.http.post("/v1/cva", json=references.request("ois-10y-quotes")).raise_for_status()
                print(f"{label}: first result {time.perf_counter() - start:.1f} s after the start")
                if label == "empty cache":
                    print(f"{compiling(service, draw)} of {REQUESTS} varied requests compiled anything")


def compiling(service, draw):
    def compilations():
        time.sleep(0.6)  # a worker reports its counts twice a second
        return service.metric("cva_compilations_total")

    counts = [compilations()]
    assert counts[0] > 0, "the warm-up compiles, so the counter must have moved"
    for _ in range(REQUESTS):
        reply = service.http.post("/v1/cva", json=varied(draw))
        assert reply.status_code == 200, reply.text
        counts.append(compilations())
    return sum(after > before for before, after in pairwise(counts))
