"""Whether the figures that are timed are right, and their intervals honest."""

from collections import defaultdict

from benchmarks.counterparties import counterparty
from benchmarks.speed.timing import post
from cva_engine.simulation.sampling_plan import LEAST_PATHS
from cva_service.examples import catalogue
from tests import references


def _shown(figure):
    return f"{figure['value']:.7g} ± {figure['half_width']:.2g}"


def stored(bench):
    """the corporate and the fund beside the figures in tests/reference"""
    for profile, fields in (("corporate", {}), ("fund", {"greeks": []})):
        result = post(bench.service, counterparty(profile) | fields, paths=bench.at_most(2**18)).result
        ours, theirs = references.figures(result), references.stored(profile)
        agrees = {key: references.overlap(ours[key], figure) for key, figure in theirs.items()}
        print(f"{profile}: {sum(agrees.values())} of {len(agrees)} intervals meet")
        for key, figure in theirs.items():
            name, verdict = " ".join(filter(None, key[1:])), "" if agrees[key] else "  APART"
            print(f"  {name}: {_shown(ours[key])}, stored {_shown(figure)}{verdict}")


def _is_whole(key):
    """The CVA, the DVA, or a Greek to whole curves."""
    return key[0] != "model" and all(name.count("/") < 2 or name.endswith("/parallel") for name in key[2:])


def coverage(bench):
    """how often the 98% intervals at the fewest paths hold the figure of a long run"""
    sets = {"corporate": counterparty("corporate"), "small set with a CSA": catalogue()["multi-currency"].request}
    paths, seeds = bench.at_most(2**21), bench.options.coverage_seeds
    for name, request in sets.items():
        long = references.figures(post(bench.service, request, paths=paths).result)
        runs = [references.figures(post(bench.service, request, paths=LEAST_PATHS).result) for _ in range(seeds)]
        shares = defaultdict(dict)
        for key, truth in long.items():
            if _is_whole(key) and truth["half_width"] > 0:
                found = [run.get(key, {"value": 0.0, "half_width": 0.0}) for run in runs]
                held = sum(abs(each["value"] - truth["value"]) <= each["half_width"] for each in found)
                shares[key[1]][" ".join(key[2:]).strip()] = held / seeds
        print(f"{name}: {seeds} seeds of {LEAST_PATHS:,} paths against {paths:,}")
        for measure, factors in shares.items():
            worst = min(factors, key=factors.get)
            detail = f" over {len(factors)} figures, least {factors[worst]:.0%} for {worst}" if len(factors) > 1 else ""
            print(f"  {measure}: {sum(factors.values()) / len(factors):.1%}{detail}")
