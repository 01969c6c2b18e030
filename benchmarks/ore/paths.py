"""ORE's own paths, from the folder that a classic run has kept."""

from pathlib import Path
from typing import NamedTuple

import numpy as np

from benchmarks.ore.runs import table
from cva_engine.core.arrays import Floats

_NUMERAIRE = "2"
"""The code of the numeraire among ORE's kinds of scenario data."""


class Paths(NamedTuple):
    """Arrays are `[date, path]`, today first."""

    dates: list[str]
    values: Floats
    """The netting set's value before collateral, divided by the numeraire."""
    numeraire: Floats


def read_paths(folder: Path) -> Paths:
    rows = [row for row in table(folder / "values.csv") if row["Depth"] == "0"]
    dates = sorted({row["Date"] for row in rows})
    values = np.zeros((len(dates), max(int(row["Sample"]) for row in rows)))
    for row in rows:
        sample = int(row["Sample"])  # today's value has sample 0, and holds on every path
        values[int(row["DateIndex"]), sample - 1 if sample else slice(None)] += float(row["Value"])

    scenarios = folder / "scenarios.csv"
    kinds = [line[2:].split(",")[0] for line in scenarios.read_text().splitlines() if line[:2] == "# " and "," in line]
    day, path, key, figure = np.loadtxt(scenarios, delimiter=",", unpack=True)
    wanted, numeraire = key == kinds.index(_NUMERAIRE), np.ones_like(values)
    numeraire[day[wanted].astype(int), path[wanted].astype(int)] = figure[wanted]
    return Paths(dates, values, numeraire)
