"""Cost and memory against the size of the book and the number of paths"""

import itertools
import resource
import time
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from multiprocessing import get_context

import orjson

from benchmarks.books import book
from benchmarks.speed.timing import medians, seeded
from cva_service.local import price
from cva_service.pricing.build import task
from cva_service.schemas.request import CvaRequest
from cva_service.tasks import complete

_cents = itertools.count(1)


def simulation(size):
    """A call that runs every block of a prepared request. A rate moves first, so no table of values is reused."""
    request = book(size)

    def timed():
        request["market"]["curves"]["ESTR"]["zero_rates"][5]["rate"] += 1e-9
        prepared = task("cva", CvaRequest.model_validate(seeded(request)))
        start = time.perf_counter()
        complete(prepared)
        return time.perf_counter() - start

    return timed


def whole(request):
    """From JSON to JSON. One notional changes, so that the book is built afresh."""
    request["trades"][0]["notional"] += next(_cents) / 100
    return orjson.dumps(price(orjson.loads(orjson.dumps(seeded(request)))))


def peak_megabytes(size, paths):
    price(book(size) | {"simulation": {"paths": paths}})
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024


def main():
    _, runs = medians({size: simulation(size) for size in (100, 1000, 10_000)}, 7)
    seconds = {size: sorted(times)[len(times) // 2] for size, times in runs.items()}
    for size, taken in seconds.items():
        print(f"simulating {size} trades: {taken * 1e3:.0f} ms, {taken / seconds[100]:.2f}× 100 trades")
    seconds, _ = medians({size: partial(whole, book(size)) for size in (100, 1000, 10_000)}, 5)
    for size, taken in seconds.items():
        print(f"whole request, {size} trades: {taken * 1e3:.0f} ms, {taken / seconds[1000]:.2f}× 1000 trades")
    for size, paths in ((10_000, 2**17), (10_000, 2**21), (10_000, 2**25)):
        with ProcessPoolExecutor(1, get_context("forkserver")) as fresh:
            peak = fresh.submit(peak_megabytes, size, paths).result()
        print(f"peak memory, {size} trades, {paths} paths: {peak:.0f} MB")
