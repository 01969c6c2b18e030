"""One run of ORE, in a process of its own: it carries its own QuantLib, and global state."""

import csv
import re
import resource
import subprocess
import sys
import tempfile
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

from benchmarks.ore.market import market_files
from benchmarks.ore.markup import render
from benchmarks.ore.portfolio import netting_set, only, portfolio
from benchmarks.ore.simulation import Mode, Settings, simulation_files

CHILD = """
import sys, time, ORE
parameters = ORE.Parameters()
parameters.fromFile(sys.argv[1])
start = time.perf_counter()
ORE.OREApp(parameters, False).run()
print(time.perf_counter() - start)
"""


class Figures(NamedTuple):
    cva: float
    """Negative, as in our results."""
    npv: float | None
    """From the classic mode only."""
    seconds: float
    """Wall time of ORE's run alone, without starting Python or writing its inputs."""


def run(
    request: dict[str, Any],
    mode: Mode = "classic",
    *,
    paths: int = 8192,
    grid: str = "2W",
    seed: int = 42,
    keep: Path | None = None,
    max_bytes: int | None = None,
) -> Figures:
    """`classic` reprices linear trades on every path and date, and `amc` regresses every trade. Neither gives Greeks.
    `aad` is the computation graph with first-order adjoints.

    `grid` is 1W, 2W, 1M or 3M. `keep` names a folder in which to leave ORE's inputs, reports and paths. ORE fails
    when it needs more memory than `max_bytes`.
    """
    only(request, "valuation_date currency counterparty trades collateral market model greeks simulation")
    if mode != "classic" and "collateral" in request:
        raise ValueError("collateral needs the classic mode")
    with tempfile.TemporaryDirectory() as scratch:
        folder = (keep or Path(scratch)).resolve()
        folder.mkdir(parents=True, exist_ok=True)
        settings = Settings(mode, paths, grid, seed, write_paths=keep is not None)
        files = market_files(request) | simulation_files(request, settings, folder)
        files |= {"portfolio.xml": render(portfolio(request["trades"])), "netting.xml": render(netting_set(request))}
        for name, text in files.items():
            (folder / name).write_text(text)
        report = folder / ("xvacg-cva-sensi-scenario.csv" if mode == "aad" else "xva.csv")
        report.unlink(missing_ok=True)
        cap = partial(resource.setrlimit, resource.RLIMIT_DATA, (max_bytes, max_bytes)) if max_bytes else None
        command = [sys.executable, "-c", CHILD, folder / "ore.xml"]
        child = subprocess.run(command, capture_output=True, text=True, preexec_fn=cap)
        log = (folder / "log.txt").read_text() if (folder / "log.txt").exists() else ""
        if child.returncode or not report.exists():
            raise RuntimeError(f"ORE failed: {child.stderr}{log[-3000:]}")
        if dropped := re.search(r'"Error", "group": "Trade".*', log):
            raise RuntimeError(f"ORE went on without a trade: {dropped[0]}")
        npv = None
        if mode == "classic":
            values = [float(row["NPV(Base)"]) for row in table(folder / "npv.csv")]
            if len(values) != len(request["trades"]):
                raise RuntimeError(f"ORE priced {len(values)} of {len(request['trades'])} trades")
            npv = sum(values)
        if mode == "aad":  # This engine leaves out the loss given default.
            recovery = request["market"]["credit"][request["counterparty"]]["recovery"]
            loss = float(table(report)[0]["Base NPV"]) * (1 - recovery)
        else:
            loss = float(table(report)[0]["CVA"])
        return Figures(-loss, npv, float(child.stdout.split()[-1]))


def table(path: Path) -> list[dict[str, str]]:
    with path.open(newline="") as file:
        return list(csv.DictReader(file))
