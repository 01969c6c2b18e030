"""CVA and all default Greeks over HTTP at a standard error of 0.1% or less, beside ORE's adjoint engine"""

import copy
import math
import random
import statistics
import tempfile
from contextlib import nullcontext
from functools import partial

import orjson

from benchmarks import ore
from benchmarks.speed.timing import medians, one_core, seeded
from tests import references
from tests.service.running import serve

CASES = ("ois-10y", "euribor-20y-seasoned", "book-100")
TARGET = 1e-3
_noise = random.Random(1)


def post(service, request, **simulation):
    body = orjson.dumps(seeded(request, **simulation))
    reply = service.http.post("/v1/cva", content=body, headers={"content-type": "application/json"})
    return orjson.loads(reply.raise_for_status().content)["cva"]


def error(estimates):
    return math.sqrt(statistics.fmean((x["std_error"] / x["value"]) ** 2 for x in estimates))


def enough_paths(service, request):
    """The fewest paths whose standard error, as a root mean square over seeds, meets the target."""
    paths = 4096
    while error(post(service, request, paths=paths) for _ in range(20)) > TARGET:
        paths *= 2
    return paths


def with_every_quote_moved(request):
    request = copy.deepcopy(request)
    for curve in (*request["market"]["curves"].values(), *request["market"]["credit"].values()):
        for quote in curve["quotes"]:
            quote["rate" if "rate" in quote else "spread"] += _noise.uniform(-1e-5, 1e-5)
    return request


def main():
    peer = {}
    for case in CASES:
        runs = [ore.run(references.request(case), "aad", paths=8192) for _ in range(1 if "book" in case else 3)]
        peer[case] = statistics.median(run.seconds for run in runs)
        off = runs[0].cva / references.expected(case)["", "cva", "", ""] - 1
        print(f"ORE {case}: {peer[case]:.2f} s, {off:+.2%} from the reference")

    for cores, pinned in (("all cores", nullcontext()), ("one core", one_core())):
        with pinned, tempfile.TemporaryDirectory() as directory, serve(directory) as service:
            for case in CASES:
                request = references.request(case)
                paths = enough_paths(service, request)
                calls = {count: partial(post, service, request, paths=count) for count in (paths, 131072)}
                for count, call in calls.items():
                    seconds, results = (x[count] for x in medians({count: call}, 60))
                    off = (
                        statistics.fmean(x["value"] for x in results) / references.expected(case)["", "cva", "", ""] - 1
                    )
                    print(
                        f"{cores}, {case}, {count} paths: {seconds * 1e3:.1f} ms, {peer[case] / seconds:.0f}× ORE, "
                        f"standard error {error(results):.3%}, mean {off:+.4%} from the reference"
                    )
            quoted, zero = references.request("ois-10y-quotes"), references.request("ois-10y")
            paths = max(enough_paths(service, request) for request in (quoted, zero))
            moved = iter([with_every_quote_moved(quoted) for _ in range(61)])
            calls = {
                "quotes": lambda: post(service, next(moved), paths=paths),  # noqa: B023
                "zero": partial(post, service, zero, paths=paths),
            }
            seconds, _ = medians(calls, 60)
            ratio = seconds["quotes"] / seconds["zero"]
            print(f"{cores}, every quote moved: {seconds['quotes'] * 1e3:.1f} ms, {ratio:.2f}× zero curves")
