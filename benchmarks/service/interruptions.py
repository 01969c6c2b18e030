"""`python -m benchmarks.service.interruptions [SECONDS]`: small requests beside a costly job on one worker.

Each costly job runs for that long, or to its end, and is then cancelled. The cache on disk starts empty, so whatever a
job has to compile is part of the trial.
"""

import os
import sys
import tempfile
import time
from datetime import date, timedelta
from typing import Any

import redis

from benchmarks.counterparties import counterparty
from benchmarks.service.common import one_swap, resident_mebibytes, timed
from cva_service.jobs.lanes import LANES
from tests.service.running import Service, serve, until

ALLOWED_SECONDS = 3.0
ALLOWED_MEBIBYTES = 2048


def caplets() -> dict[str, Any]:
    """125 caps of 40 quarters, no two with the same dates."""
    request = one_swap(2**17)
    starts = (date(2022, 4, 1) + timedelta(days=day) for day in range(125))
    cap = {"type": "cap", "index": "ESTR", "position": "long", "notional": 1e7, "strike": 0.01}
    trades = [cap | {"start": str(start), "end": str(start.replace(year=2032))} for start in starts]
    return request | {"trades": trades, "greeks": ["rate_delta", "rate_gamma"]}


def pillars() -> dict[str, Any]:
    request = one_swap(2**17)
    quotes = [{"pillar": f"{week}W", "rate": round(0.002 + 1e-5 * week, 6)} for week in range(1, 1001)]
    request["market"]["curves"]["ESTR"] = {"quotes": quotes}
    return request


def trial(service: Service, name: str, request: dict[str, Any], seconds: float) -> bool:
    until(lambda: len(service.events("calculator ready")) - len(service.events("calculator ended")) == 2, 300)
    worker, waits, peak = service.children("worker")[0], [], 0.0
    location, deadline = service.submit(request), time.monotonic() + seconds
    while not waits or (time.monotonic() < deadline and service.job(location)["status"] in ("queued", "running")):
        waits.append(timed(service, one_swap(2**17, len(waits)))[0])
        peak = max(peak, resident_mebibytes(worker))
        time.sleep(0.1)
    started = time.perf_counter()
    job = service.http.delete(location).json()
    assert job["status"] != "failed", job["error"]
    with redis.Redis.from_url(service.redis_url) as store:
        until(lambda: not any(store.llen(f"saq:{lane}:active") for lane in LANES.values()), 600)
    timed(service, one_swap(2**17))
    freed = time.perf_counter() - started
    print(
        f"{name}: slowest of {len(waits)} small requests {max(waits):.2f} s; {job['status']}, and the worker had "
        f"served another after {freed:.2f} s; peak {peak:.0f} MiB",
        flush=True,
    )
    return max(*waits, freed) < ALLOWED_SECONDS and peak < ALLOWED_MEBIBYTES


def main(seconds: float = 60) -> None:
    costly = {
        "5,000 caplets with rate_gamma": caplets(),
        "1,000 pillars": pillars(),
        "the bank": counterparty("bank"),
    }
    os.environ.pop("JAX_COMPILATION_CACHE_DIR", None)
    with tempfile.TemporaryDirectory() as directory, serve(directory, CVA_CACHE_DIR=f"{directory}/cache") as service:
        alone = min(timed(service, one_swap(2**17))[0] for _ in range(20))
        print(f"a small request alone: {alone:.3f} s", flush=True)
        passed = [trial(service, name, request, seconds) for name, request in costly.items()]
        print("seconds to warm a calculator:", *(line["seconds"] for line in service.events("calculator ready")))
    assert all(passed)


if __name__ == "__main__":
    main(*map(float, sys.argv[1:]))
