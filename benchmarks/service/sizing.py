"""`python -m benchmarks.service.sizing`: a whole book as one batch with its totals, on two pinned workers (Linux)."""

import argparse
import json
import os
import random
import statistics
import time
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

from benchmarks.books import book
from benchmarks.counterparties import counterparty
from benchmarks.service.common import (
    engine_rig,
    one_swap,
    processor_seconds,
    resident_mebibytes,
    timed,
    wait_until_idle,
)
from cva_service.schemas.request import NettingSet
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


def desk_book(corporates: int, funds: int, banks: int) -> dict[str, Any]:
    """Counterparties of `benchmarks.counterparties`, on the bank's market, which has every currency."""
    first = counterparty("bank")
    batch = {name: value for name, value in first.items() if name not in NettingSet.model_fields} | {"netting_sets": []}
    credit = batch["market"]["credit"]
    for seed, profile in enumerate(["bank"] * banks + ["fund"] * funds + ["corporate"] * corporates):
        request, name = counterparty(profile, seed), f"{profile}-{seed}"
        credit[name] = request["market"]["credit"][request["counterparty"]]
        netting_set = {field: value for field, value in request.items() if field in NettingSet.model_fields}
        batch["netting_sets"].append(netting_set | {"counterparty": name})
    return batch


class Cost(NamedTuple):
    """For each netting set."""

    milliseconds: float
    kibibytes: float


def run(parts: Rig, batch: dict[str, Any], with_totals: bool = True) -> Cost:
    wait_until_idle(parts)
    body, count = json.dumps(batch, separators=(",", ":")), len(batch["netting_sets"])
    stored, used, started = parts.metric("cva_stored_bytes"), processor_seconds(parts), time.perf_counter()
    location = parts.http.post("/v1/batches", content=body).raise_for_status().headers["location"]
    accepted, peak = time.perf_counter() - started, stored
    while (state := parts.job(location + "?limit=1"))["status"] != "done":
        assert time.perf_counter() < started + LONGEST_SECONDS
        peak = max(peak, parts.metric("cva_stored_bytes"))
        time.sleep(1)
    assert state["counts"]["done"] == count, state
    if with_totals:
        reply = parts.http.get(f"{location}/totals", headers={"Prefer": "wait=600"}).raise_for_status()
    seconds, used = time.perf_counter() - started, processor_seconds(parts) - used
    cost = Cost(1000 * used / count, (max(peak, parts.metric("cva_stored_bytes")) - stored) / count / 1024)
    print(f"{count} netting sets, {len(body) / 2**20:.1f} MiB: accepted in {accepted:.1f} s, done in {seconds:.0f} s")
    print(f"  for each set: {cost.milliseconds:.0f} ms of processor time, at most {cost.kibibytes:.0f} KiB in Redis")
    if with_totals:
        cva = (totals := reply.json())["cva"]
        assert totals["netting_sets"] == count
        print(f"  totals of {len(reply.content) / 2**20:.1f} MiB: CVA {cva['value']:,.0f} ± {cva['half_width']:,.0f}")
    return cost


def meanwhile(parts: Rig, batch: dict[str, Any]) -> None:
    """Apart from `run`, whose processor time these requests would add to."""
    location, small = parts.http.post("/v1/batches", json=batch).raise_for_status().headers["location"], []
    while not small or parts.ended(location + "?limit=1", 1)["status"] != "done":
        small.append(timed(parts, one_swap(2**17, len(small)))[0])
    print(f"  a small request during a batch: median {statistics.median(small):.2f} s, slowest {max(small):.2f} s")


@contextmanager
def pinned(**settings: Any) -> Iterator[Rig]:
    with engine_rig(0, **settings) as parts:
        cores = sorted(os.sched_getaffinity(0))[:2]
        workers = [parts.start_worker(before=partial(os.sched_setaffinity, 0, {core})) for core in cores]
        yield parts
        for name, process in {"API": parts.api, "Redis": parts.redis_process, "worker": workers[0]}.items():
            print(f"  {name}: {resident_mebibytes(process.pid):.0f} MiB")


def measured(parts: Rig, count: int, with_totals: bool = True) -> Cost:
    print("to compile the kernels:")
    run(parts, whole_book(min(count, 100), 1), with_totals)
    print("measured:")
    return run(parts, whole_book(count, 2), with_totals)


def what_if(parts: Rig, profile: str) -> None:
    """Each call is made on three seeds after one to compile, and the median counts."""
    *held, new = (request := counterparty(profile))["trades"]

    def cost(path: str, body: dict[str, Any]) -> tuple[float, str]:
        used = processor_seconds(parts)
        reply = parts.http.post(path, json=body, headers={"Prefer": "wait=600"})
        assert reply.status_code == 200, reply.text
        return processor_seconds(parts) - used, reply.headers["content-location"].rpartition("/")[2]

    rounds = []
    for seed in range(4):
        own, job = cost("/v1/cva", request | {"trades": held, "simulation": {"seed": seed}})
        quotes = (cost("/v1/what-if", {"request": {"job": job} | x, "add": [new]})[0] for x in ({}, {"greeks": []}))
        rounds.append((own, *quotes))
    own, whole, price = map(statistics.median, zip(*rounds[1:], strict=True))
    print(f"a {profile}: {own:.1f} s of processor time")
    print(f"  a what-if on its kept job: {whole / own:.2f} times that, and {price / own:.2f} with no Greeks")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("counterparties", nargs="?", type=int, default=1000, help="0 leaves this book out")
    parser.add_argument("--against", type=Path, metavar="CHECKOUT", help="also run it, without totals, on version 0.1")
    parser.add_argument("--growth", type=int, metavar="TIMES", help="also run a book of so many times the sets")
    parser.add_argument("--desk", type=int, nargs=3, metavar=("CORPORATES", "FUNDS", "BANKS"))
    parser.add_argument("--what-if", choices=["corporate", "fund", "bank"], help="time one on such a kept job")
    asked = parser.parse_args()
    with pinned(CVA_RESULT_TTL=30) as parts:
        ours = measured(parts, asked.counterparties) if asked.counterparties else None
        if ours:
            meanwhile(parts, whole_book(min(asked.counterparties, 300), 2))
        if ours and asked.growth:
            larger = run(parts, whole_book(asked.growth * asked.counterparties, 3))
            time_ratio, memory_ratio = (large / small for large, small in zip(larger, ours, strict=True))
            print(f"  for each set, against the smaller book: time {time_ratio:.2f}, Redis {memory_ratio:.2f}")
        if asked.desk:
            print("a desk's book, to compile the kernels:")
            run(parts, desk_book(*(min(count, most) for count, most in zip(asked.desk, (20, 2, 1), strict=True))))
            print("measured:")
            run(parts, desk_book(*asked.desk))
        if asked.what_if:
            what_if(parts, asked.what_if)
    if ours and asked.against:
        print(f"on {asked.against}:")
        path = os.pathsep.join(str(asked.against.resolve() / folder) for folder in ("engine", "app"))
        with pinned(CVA_RESULT_TTL=30, PYTHONPATH=path) as parts:
            theirs = measured(parts, asked.counterparties, with_totals=False)
        print(f"this version takes {ours.milliseconds / theirs.milliseconds:.2f} of that processor time")


if __name__ == "__main__":
    main()
