"""Our CVA beside ORE's. `python -m benchmarks.ore_agreement [linear] [bermudan] [--paths N]`

Linear trades go to its classic engine, and a Bermudan swaption to its American Monte Carlo.

Two conventions differ. ORE charges all defaults of a period at the exposure on its last day. And it calls margin on
values divided by the numeraire, so that its thresholds grow with the numeraire, where ours are fixed sums of money.
The command fails if an NPV differs by a cent, or a CVA by 2% once both are aligned. The Bermudan must agree as it is.
"""

import argparse
import sys
import tempfile
from datetime import date
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from benchmarks import ore
from benchmarks.ore.cases import bermudan, cases
from benchmarks.ore.market import pillar_date
from benchmarks.ore.paths import Paths, read_paths
from cva_engine.core.arrays import Floats
from cva_service.local import price

TOLERANCE = 0.02
SEEDS = range(1, 5)


class Peer(NamedTuple):
    """One run of ORE."""

    npv: float | None
    cva: float
    fixed_threshold: float
    """Its CVA, plus what a threshold fixed in money changes on its own paths."""
    dates: list[str]


def on_grid(request: dict[str, Any], dates: list[str], exposures: ArrayLike) -> float:
    """ORE's sum for the CVA. `dates` begin today, and end before the last of the sorted credit pillars."""
    credit, today = request["market"]["credit"][request["counterparty"]], date.fromisoformat(dates[0])
    pillars = np.array([0, *((pillar_date(request, point) - today).days for point in credit["zero_intensities"])])
    hazards = pillars / 365 * [0, *(point["rate"] for point in credit["zero_intensities"])]
    survival = np.exp(-np.interp([(date.fromisoformat(day) - today).days for day in dates], pillars, hazards))
    return float((1 - credit["recovery"]) * np.diff(survival) @ np.asarray(exposures)[1:])


def margined(request: dict[str, Any], paths: Paths, threshold: Floats) -> float:
    """The CVA on ORE's paths, with a margin period of one step and a threshold given over the numeraire."""
    called = paths.values - np.clip(paths.values, -threshold, threshold)
    held = np.concatenate([called[:1], called[:-1]])
    return on_grid(request, paths.dates, np.maximum(paths.values - held, 0).mean(axis=1))


def peer(request: dict[str, Any], paths: int, seed: int) -> Peer:
    with tempfile.TemporaryDirectory() as folder:
        figures = ore.run(request, paths=paths, seed=seed, keep=Path(folder))
        own = read_paths(Path(folder))
    change = 0.0
    if threshold := request.get("collateral", {}).get("threshold"):
        growing = margined(request, own, np.asarray(threshold))
        if abs(growing / figures.cva - 1) > TOLERANCE / 2:
            raise RuntimeError(f"a growing threshold gives {growing:.0f}, which does not explain {figures.cva:.0f}")
        change = margined(request, own, threshold / own.numeraire) - growing
    return Peer(figures.npv, figures.cva, figures.cva + change, own.dates)


def ours_on_grid(request: dict[str, Any], dates: list[str]) -> float:
    profile = price(request | {"exposure": {"dates": dates}})["exposure"]
    return on_grid(request, dates, [point["ee"]["value"] for point in profile])


def linear_trades_agree(paths: int = 2048) -> bool:
    agreed = True
    print("| netting set | NPV gap | our CVA | ORE's CVA | difference | aligned |\n" + "| --- " * 6 + "|")
    for name, request in cases().items():
        ours = price(request | {"simulation": {"paths": 2**20}})
        runs = [peer(request, paths, seed) for seed in SEEDS]
        losses = np.array([run.cva for run in runs])
        theirs, error = losses.mean(), losses.std(ddof=1) / np.sqrt(len(runs))
        cva, gap = ours["cva"], abs(ours["npv"] - runs[0].npv)
        aligned = ours_on_grid(request, runs[0].dates) / np.mean([run.fixed_threshold for run in runs]) - 1
        agreed &= bool(abs(aligned) <= TOLERANCE and gap < 0.01)
        figures = f"{cva['value']:,.0f} ± {cva['std_error']:.1f} | {theirs:,.0f} ± {error:.1f}"
        print(f"| {name} | {gap:.2f} | {figures} | {cva['value'] / theirs - 1:+.2%} | {aligned:+.2%} |", flush=True)
    return agreed


def bermudan_agrees(paths: int = 16384) -> bool:
    ours = price(bermudan() | {"simulation": {"paths": 2**18}})["cva"]
    losses = np.array([ore.run(bermudan(), "amc", paths=paths, seed=seed).cva for seed in SEEDS])
    theirs, error = losses.mean(), losses.std(ddof=1) / np.sqrt(len(losses))
    gap = ours["value"] / theirs - 1
    print(f"Bermudan: ours {ours['value']:,.0f} ± {ours['std_error']:.1f}, ORE {theirs:,.0f} ± {error:.1f}, {gap:+.2%}")
    return bool(abs(gap) <= TOLERANCE)


def main() -> int:
    comparisons = {"linear": linear_trades_agree, "bermudan": bermudan_agrees}
    cli = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    cli.add_argument("names", nargs="*", metavar="|".join(comparisons), default=list(comparisons))
    cli.add_argument("--paths", type=int, help="in each of ORE's runs")
    options = cli.parse_args()
    if unknown := set(options.names) - set(comparisons):
        cli.error(f"no comparison called {', '.join(sorted(unknown))}")
    size = {"paths": options.paths} if options.paths else {}
    agreed = [comparisons[name](**size) for name in options.names]
    return 0 if all(agreed) else 1


if __name__ == "__main__":
    sys.exit(main())
