"""Where a warm run's processor time goes: each compiled stage, and the rest. It runs in this process, on one thread."""

import time
from collections import Counter
from contextlib import ExitStack
from unittest.mock import patch

import jax

from benchmarks.counterparties import counterparty
from cva_engine.core import threads
from cva_engine.simulation import kernels as compiled
from cva_engine.simulation import noise, stein
from cva_service.local import price

FORMULAS = ("add_values", "add_adjoints")
_OF_PATHS = ("unchanged", "drifts", "simulate", "settle", "start_sweep", "noise_adjoint", "scaled", *FORMULAS)
STAGES = [(noise, "laid_out"), (noise, "draw"), (stein, "exchange"), (stein, "controlled")]
STAGES += [(compiled, name) for name in _OF_PATHS]


def _timed(name, stage, seconds, valuations):
    def call(*arguments):
        start, label = time.process_time(), name
        result = jax.block_until_ready(stage(*arguments))
        if name in FORMULAS:
            formula, values, *_, items = arguments
            label = f"{formula.value.__module__.rpartition('.')[2]}, {formula.width} inputs"
            valuations[label] += len(items) * values.sharp.shape[1] if name == "add_values" else 0
        seconds[label] += time.process_time() - start
        return result

    return call


def kernels(bench):
    """the share of each stage in a warm run, and each formula's nanoseconds for one item and path"""
    for profile in bench.options.profiles:
        request, seconds, valuations = counterparty(profile), Counter(), Counter()
        price(request)
        with ExitStack() as stack:
            stack.enter_context(patch.object(threads, "_pool", lambda: None))
            for module, name in STAGES:
                stack.enter_context(
                    patch.object(module, name, _timed(name, getattr(module, name), seconds, valuations))
                )
            start = time.process_time()
            price(request | {"simulation": {"seed": 2}})
            total = time.process_time() - start
        print(f"{profile}: {total:.2f} s, of which {1 - seconds.total() / total:.0%} is outside the kernels")
        for label, own in seconds.most_common():
            each = f", {own / valuations[label] * 1e9:.0f} ns" if valuations[label] else ""
            print(f"  {own / total:4.0%} {label}{each}")
