"""A worker's memory, with that of the child processes in which it computes."""

import threading
from contextlib import contextmanager, suppress

import psutil

from benchmarks.counterparties import counterparty
from benchmarks.speed.timing import post, unseen


@contextmanager
def printing_peak(service, label):
    """Samples resident memory every 10 ms. The pages that processes share count once for each."""
    worker, samples, ended = psutil.Process(service.children("worker")[-1]), [], threading.Event()

    def watch():
        while not ended.wait(0.01):
            with suppress(psutil.NoSuchProcess):
                samples.append([each.memory_info().rss / 2**20 for each in (worker, *worker.children(recursive=True))])

    (watcher := threading.Thread(target=watch)).start()
    try:
        yield
    finally:
        ended.set()
        watcher.join()
    whole, largest = max(map(sum, samples)), max(map(max, samples))
    print(f"{label}: peak {whole:,.0f} MiB for the worker and its children, {largest:,.0f} MiB in the largest")


def warm(bench):
    """a warm worker's peak, with whatever it has kept from earlier parts"""
    options = bench.options
    runs = [(counterparty(profile), bench.paths(profile)) for profile in options.profiles]
    if "corporate" in options.profiles:
        runs.append((counterparty("corporate"), bench.at_most(2**21)))
    if "bank" in options.profiles:
        runs.append((counterparty("bank", scale=options.scale), bench.paths("bank")))
    for request, paths in runs:
        with printing_peak(bench.service, f"{len(request['trades']):,} trades, {paths:,} paths"):
            post(bench.service, unseen(request), paths=paths)
