"""What the parts share."""

import itertools
import os
import statistics
import time
from contextlib import contextmanager

_seeds = itertools.count(1000)


def seeded(request, **simulation):
    """The request with a seed that no earlier call has had."""
    return request | {"simulation": request.get("simulation", {}) | simulation | {"seed": next(_seeds)}}


def medians(calls, repeats, clock=time.perf_counter):
    """Each call's median seconds, and its results. Calls take turns, so that a drift in the machine hits them all."""
    seconds, results = ({name: [] for name in calls} for _ in range(2))
    for call in calls.values():
        call()
    for _ in range(repeats):
        for name, call in calls.items():
            start = clock()
            results[name].append(call())
            seconds[name].append(clock() - start)
    return {name: statistics.median(times) for name, times in seconds.items()}, results


@contextmanager
def one_core():
    """Pins this thread, and every process that it starts meanwhile."""
    allowed = os.sched_getaffinity(0)
    os.sched_setaffinity(0, {min(allowed)})
    try:
        yield
    finally:
        os.sched_setaffinity(0, allowed)
