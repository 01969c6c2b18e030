"""Time by stage in one process, and the kernel beside the cost of its exponentials and normal quantiles alone"""

import statistics
import time
from collections import defaultdict
from contextlib import ExitStack
from functools import partial
from unittest.mock import patch

import jax
import jax.numpy as jnp
import numpy as np
import orjson
from cva_engine.estimators.bundles import Bundles

from benchmarks.speed.peer import with_every_quote_moved
from benchmarks.speed.timing import medians, seeded
from cva_engine.analytics import pricing
from cva_engine.calibration.calibration import Calibration
from cva_engine.estimators import kernel
from cva_engine.estimators.conditional import Conditional
from cva_engine.simulation.sobol import normal_quantile
from cva_service.pricing.build import task
from cva_service.schemas.request import CvaRequest
from cva_service.tasks import complete
from tests import references

TIMED = {
    "schedules and calibration": (pricing, "prepare"),
    "proxies at the default times": (Bundles, "__init__"),
    "kernel": (Bundles, "_run"),
    "chain rule and credit weights": (Conditional, "greeks"),
    "conversion": (Calibration, "convert"),
}


def stages(request, paths, clock=time.perf_counter):
    """Median milliseconds by stage."""
    laps = defaultdict(float)

    def timed(name, function):
        def call(*arguments):
            start = clock()
            result = function(*arguments)
            laps[name] += clock() - start
            return result

        return call

    def once():
        laps.clear()
        quoted = "quotes" in request["market"]["curves"]["ESTR"]
        body = orjson.dumps(seeded(with_every_quote_moved(request) if quoted else request, paths=paths))
        start = clock()
        valid = timed("parsing and validation", lambda: CvaRequest.model_validate(orjson.loads(body)))()
        timed("serialisation", orjson.dumps)(complete(task("cva", valid)))
        whole = clock() - start
        return laps | {"sampling, intervals and rows": whole - sum(laps.values()), "all": whole}

    with ExitStack() as stack:
        for name, (owner, attribute) in TIMED.items():
            stack.enter_context(patch.object(owner, attribute, timed(name, getattr(owner, attribute))))
        runs = [once() for _ in range(41)]
    return {name: 1e3 * statistics.median(run[name] for run in runs) for name in runs[0]}


@kernel.compiled
def transcendentals(normals, claims, passes, u):
    """The quantiles and exponentials of that many paths, on tiles of the kernel's size, and nothing else."""

    def one(index, state):
        return tuple(
            jax.lax.optimization_barrier(f(x + 1e-9 * index))
            for f, x in zip((normal_quantile, jnp.exp), inputs, strict=True)
        )

    inputs = (jnp.tile(u, normals), jnp.tile(u, claims))
    return jax.lax.fori_loop(0, passes, one, inputs)


def main():
    for case, paths in (("ois-10y", 16384), ("ois-10y-quotes", 16384), ("book-100", 65536)):
        print(f"{case}, {paths} paths, ms:")
        for name, milliseconds in stages(references.request(case), paths).items():
            print(f"  {milliseconds:6.2f}  {name}")
    u, paths = np.random.default_rng(1).uniform(0.001, 0.999, 4096), 2**20
    for case in ("ois-10y", "book-100"):
        shape = task("cva", CvaRequest.model_validate(references.request(case))).analysis.case.problem.netting_set.shape
        call = partial(transcendentals, shape.normals, shape.claims, paths // len(u), u)
        clock = time.process_time  # the kernel runs on every core, and the bound on one
        bound = medians({0: lambda call=call: jax.block_until_ready(call())}, 9, clock)[0][0] / paths * 1e9
        taken = stages(references.request(case), paths, clock)["kernel"] / paths * 1e6
        print(
            f"{case}: the kernel with Greeks takes {taken:.0f} ns of a core a path, {taken / bound:.1f}× the "
            f"{bound:.0f} ns of its {shape.normals} quantiles and {shape.claims} exponentials"
        )
