"""The three counterparties with their own Greeks, each at the fewest paths that meet its target.

We price them from quotes, with Greeks of both orders. ORE's adjoint engine has less to do: it is given zero curves and
constant volatilities, and leaves out second order, the CSA and our own default. A repeated request finds its trades and
its calibration in the worker's caches, so each is also timed `unseen`.
"""

import math
import statistics
from collections import defaultdict

from benchmarks import ore
from benchmarks.counterparties import counterparty, given
from benchmarks.speed.timing import in_turns, unseen


def _beside_ore(request, timings, paths, max_bytes=None):
    if paths:
        plain = {name: value for name, value in given(request).items() if name not in ("own", "collateral")}
        seconds = ore.run(plain, "aad", paths=paths, max_bytes=max_bytes).seconds
        ratios = ", ".join(f"{seconds / timing.seconds:.1f}× ours {name}" for name, timing in timings.items())
        print(f"  ORE at {paths:,} paths: {seconds:.1f} s, {ratios}")


def _both_ways(bench, request, paths):
    return {"repeated": bench.call(request, paths), "unseen": bench.call(request, paths, unseen)}


def _timed(bench, profile, seed=1):
    timings = in_turns(
        _both_ways(bench, counterparty(profile, seed), bench.paths(profile, seed)), bench.options.repeats
    )
    print(f"{profile} {seed}: {timings['repeated']}; {timings['unseen'].seconds * 1e3:,.0f} ms unseen")
    return timings


def corporate(bench):
    """to a standard error of 0.1%, beside ORE"""
    for seed in range(1, bench.options.seeds + 1):
        _beside_ore(counterparty("corporate", seed), _timed(bench, "corporate", seed), bench.options.ore_paths)


def _print_parallel_deltas(timing):
    kinds = defaultdict(lambda: defaultdict(list))
    for row in (row for call in timing.calls for row in call.result["sensitivities"]):
        whole = row["measure"] == "fx_delta" or row["factor"].endswith("/parallel")
        if whole and row["basis"] == "market" and not row["factor2"]:
            kinds[row["of"], row["measure"]][row["factor"].removesuffix("/parallel")].append(row)
    print("  half-widths of the parallel deltas, as shares of the largest of their kind:")
    for kind, factors in kinds.items():
        largest = max(abs(statistics.fmean(row["value"] for row in rows)) for rows in factors.values())
        widths = {name: statistics.fmean(row["half_width"] ** 2 for row in rows) for name, rows in factors.items()}
        print(f"    {' '.join(kind)}:", ", ".join(f"{name} {math.sqrt(x) / largest:.1%}" for name, x in widths.items()))


def fund(bench):
    """to 0.25%, beside ORE"""
    timings = _timed(bench, "fund")
    _print_parallel_deltas(timings["repeated"])
    _beside_ore(counterparty("fund"), timings, bench.options.ore_paths // 8)


def bank(bench):
    """to 0.25%, against the fund, and with many times its trades on the same paths"""
    options, paths = bench.options, bench.paths("bank")
    requests = {
        "fund": (counterparty("fund"), bench.paths("fund")),
        "bank": (counterparty("bank"), paths),
        f"{options.scale} banks": (counterparty("bank", scale=options.scale), paths),
    }
    timings = {}
    for way, change in (("repeated", None), ("unseen", unseen)):
        found = in_turns({name: bench.call(*each, change) for name, each in requests.items()}, -(-options.repeats // 2))
        small, timings[way], large = found.values()
        print(f"bank, {way}: {found['bank']}, {found['bank'].seconds / small.seconds:.2f}× the fund")
        print(f"  {options.scale} times its trades: {large}, {large.seconds / found['bank'].seconds:.2f}× the bank")
    if options.ore_bank_gib:
        _beside_ore(counterparty("bank"), timings, options.ore_paths // 8, options.ore_bank_gib * 2**30)
