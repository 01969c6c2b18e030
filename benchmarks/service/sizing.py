"""`python -m benchmarks.service.sizing [COUNTERPARTIES]`: a whole book as one batch, on two pinned workers (Linux)."""

import json
import os
import random
import statistics
import sys
import time
from functools import partial
from typing import Any

from benchmarks.books import book
from benchmarks.service.common import engine_rig, one_swap, resident_mebibytes, timed
from tests.service.running import Rig

SIZES = {3: 0.70, 20: 0.25, 200: 0.049, 2000: 0.001}
"""Swaps in a netting set, and the share of the counterparties that have that many."""
LONGEST_SECONDS = 3600


def whole_book(count: int, seed: int) -> dict[str, Any]:
    """Each counterparty has its own trades and its own seven CDS quotes. Rates come from zero curves."""
    draw, batch = random.Random(seed), book(1)
    (curve,) = one_swap(1)["market"]["credit"].values()
    sizes = [size for size, share in SIZES.items() for _ in range(max(1, round(share * count)))]
    draw.shuffle(sizes)
    trades = iter(book(sum(sizes), seed)["trades"])
    del batch["trades"], batch["counterparty"]
    batch["market"]["credit"], batch["netting_sets"] = {}, []
    for number, size in enumerate(sizes):
        scale = draw.uniform(0.2, 2)
        quotes = [quote | {"spread": round(quote["spread"] * scale, 6)} for quote in curve["quotes"]]
        batch["market"]["credit"][f"NAME-{number}"] = curve | {"quotes": quotes}
        batch["netting_sets"].append({"counterparty": f"NAME-{number}", "trades": [next(trades) for _ in range(size)]})
    return batch


def run(parts: Rig, batch: dict[str, Any]) -> None:
    body, count = json.dumps(batch, separators=(",", ":")), len(batch["netting_sets"])
    stored, started = parts.metric("cva_stored_bytes"), time.perf_counter()
    location = parts.http.post("/v1/batches", content=body).raise_for_status().headers["location"]
    accepted, small = time.perf_counter() - started, []
    while (state := parts.job(location + "?limit=1"))["status"] != "done":
        assert time.perf_counter() < started + LONGEST_SECONDS
        small.append(timed(parts, one_swap(2**17, len(small)))[0])
        time.sleep(1)
    seconds, grown = time.perf_counter() - started, parts.metric("cva_stored_bytes") - stored
    assert state["counts"]["done"] == count, state
    print(f"{count} netting sets, {len(body) / 2**20:.1f} MiB: accepted in {accepted:.1f} s, done in {seconds:.0f} s")
    milliseconds = 2 * 1000 * (seconds - accepted) / count
    print(f"  for each set: {milliseconds:.0f} ms of a core, {grown / count / 1024:.0f} KiB in Redis")
    print(f"  a small request meanwhile: median {statistics.median(small):.2f} s, slowest {max(small):.2f} s")


def main(count: int = 1000) -> None:
    with engine_rig(0) as parts:
        cores = sorted(os.sched_getaffinity(0))[:2]
        workers = [parts.start_worker(before=partial(os.sched_setaffinity, 0, {core})) for core in cores]
        print("to compile the kernels:")
        run(parts, whole_book(100, 1))
        print("measured:")
        run(parts, whole_book(count, 2))
        for name, process in {"API": parts.api, "Redis": parts.redis_process, "worker": workers[0]}.items():
            print(f"  {name}: {resident_mebibytes(process.pid):.0f} MiB")


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
