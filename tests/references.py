"""The reference cases, and the rule by which a result agrees with one."""

import csv
import json
from pathlib import Path

FOLDER = Path(__file__).parent / "reference"
CASES = sorted(path.name.split(".")[0] for path in FOLDER.glob("*.request.json"))


def request(case, **fields):
    return json.loads((FOLDER / f"{case}.request.json").read_text()) | fields


def expected(case):
    with (FOLDER / f"{case}.expected.csv").open(newline="") as file:
        return {(r["basis"], r["measure"], r["factor"], r["factor2"]): float(r["value"]) for r in csv.DictReader(file)}


def figures(result, of="cva"):
    """A result's estimates, keyed as `expected` keys them."""
    found = {("", name, "", ""): result[name] for name in ("cva", "dva") if result.get(name)}
    found["", "npv", "", ""] = {"value": result.get("npv"), "half_width": 0.0}
    rows = (row for row in result["sensitivities"] if row["of"] == of)
    return found | {(row["basis"], row["measure"], row["factor"], row["factor2"] or ""): row for row in rows}


def stored(profile):
    """An earlier version's figures for seed 1 of a profile of `benchmarks.counterparties`, keyed as in `figures`.

    They are a second opinion, from a simulation of another design, and have half-widths of their own.
    """
    found = {}
    for name, pair in json.loads((FOLDER / f"{profile}-1.figures.json").read_text())["value_and_half_width"].items():
        words = name.split() if " " in name else ["", name]
        found[(*words, "", "")[:4]] = dict(zip(("value", "half_width"), pair, strict=True))
    return found


def overlap(ours, theirs):
    """Whether two intervals meet. Stored values have seven digits."""
    allowed = ours["half_width"] + theirs["half_width"] + 5e-7 * abs(theirs["value"])
    return abs(ours["value"] - theirs["value"]) <= allowed


def measures(case, skip=()):
    return sorted({key[1] for key in expected(case) if key[0]} - set(skip))


def misses(case, result, skip=()):
    """Figures more than 2.5 half-widths and a floor from the reference, or with an interval too wide to tell.

    Floors and widths are shares of the largest figure of the same sort. Quoted markets and books, whose references
    rest on finite differences or on simulation, get floors ten times as wide.
    """
    wanted = {key: value for key, value in expected(case).items() if key[1] not in skip}
    trades, found = request(case)["trades"], figures(result)
    rough = len(trades) > 1 or any(key[0] == "market" for key in wanted)

    def sort(key):
        return key[0], key[1], "parallel" in key[2] + key[3]

    largest = {}
    for key, value in wanted.items():
        largest[sort(key)] = max(largest.get(sort(key), 0.0), abs(value))
    out = []
    for key, value in wanted.items():
        got, scale = found.get(key, {"value": 0.0, "half_width": 0.0}), largest[sort(key)]
        floor, widest = (1e-3 * scale, 0.05 * scale) if key[0] else (2e-4 * scale, 0.01 * scale)
        if key[1] == "npv":
            floor = 1e-8 * sum(trade["notional"] for trade in trades) * (10 if rough else 1)
        floor *= 10 if rough else 1
        if not (abs(got["value"] - value) <= 2.5 * got["half_width"] + floor and got["half_width"] <= widest):
            out.append(f"{' '.join(key)}: {got['value']:.6g} ± {got['half_width']:.2g}, expected {value:.6g}")
    return out
