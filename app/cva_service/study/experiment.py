"""Runs each estimator on the paper's trade, and compares their variance × time."""

import json
import time
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from importlib.resources import files
from typing import Any

import numpy as np

from cva_service.local import price

Key = tuple[str, str, str | None]
"""Measure, factor and second factor."""


@dataclass(frozen=True)
class Method:
    name: str
    order: int
    estimator: str = "conditional"
    bump_bp: float | None = None
    sampling: str = "plain"

    @property
    def label(self) -> str:
        return f"{self.name} {self.bump_bp:g} bp" if self.bump_bp else self.name


METHODS = (
    *(Method("FD", 1, "bump_forward", size) for size in (1, 10)),
    *(Method("CD", 1, "bump_central", size) for size in (1, 10)),
    Method("AD", 1),
    Method("AD stratified", 1, sampling="stratified"),
    *(Method("FDAD", 2, "bump_forward", size) for size in (1, 10)),
    *(Method("CDAD", 2, "bump_central", size) for size in (1, 10)),
    Method("AD2", 2),
    Method("AD2 stratified", 2, sampling="stratified"),
)
CLAIMS = {"credit_delta": 10, "cross_gamma": 100, "credit_gamma": 1000}
"""The paper's gains of its estimator over the best finite difference."""


@dataclass(frozen=True)
class Outcome:
    method: Method
    rows: dict[Key, dict[str, Any]]
    seconds: float
    """Processor time for all the credit sensitivities of the method's order."""

    def cost(self, key: Key) -> float:
        """Variance × time: the seconds that a standard error of one unit would take. NaN for a row that is zero."""
        return (self.rows[key]["std_error"] ** 2 * self.seconds or np.nan) if key in self.rows else np.nan


def paper_request() -> dict[str, Any]:
    request: dict[str, Any] = json.loads((files(__package__) / "paper.json").read_bytes())
    return request


def run(method: Method, paths: int, seed: int) -> Outcome:
    simulation = {"estimator": method.estimator, "bump_bp": method.bump_bp, "sampling": method.sampling, "seed": seed}

    def priced(greeks: list[str], count: int) -> list[dict[str, Any]]:
        request = paper_request() | {"greeks": greeks, "simulation": simulation | {"paths": count}}
        rows: list[dict[str, Any]] = price(request)["sensitivities"]
        return rows

    timed = ["credit_delta"] if method.order == 1 else ["cross_gamma", "credit_gamma"]
    priced(timed, 1)  # compiles, which is no part of the comparison
    start = time.process_time()
    rows = priced(timed, paths)
    seconds = time.process_time() - start
    if method.order == 1:
        rows += priced(["rate_delta"], paths)
    return Outcome(method, {(row["measure"], row["factor"], row["factor2"]): row for row in rows}, seconds)


@dataclass(frozen=True)
class Gain:
    """How many times lower variance × time is, for the parallel sum and across single pillars."""

    measure: str
    method: str
    over: str
    parallel: float
    least: float
    median: float
    most: float
    claimed: int | None


def gains(outcomes: Sequence[Outcome]) -> Iterator[Gain]:
    """For each measure, the paper's estimator over the best bump for each row, then our sampling over the paper's.

    Single pillars are the credit pillars: against the parallel rate for cross gamma, and the diagonal for credit gamma.
    """
    for measure, claimed in CLAIMS.items():
        *bumps, adjoint, stratified = (x for x in outcomes if x.method.order == (1 if measure == "credit_delta" else 2))
        keys = [key for key in adjoint.rows if key[0] == measure and key[2] in (None, key[1], "rate/ESTR/parallel")]
        for better, worse, over in ((adjoint, bumps, "best bump"), (stratified, [adjoint], adjoint.method.label)):
            ratios = np.array([np.fmin.reduce([x.cost(key) for x in worse]) / better.cost(key) for key in keys])
            spread = np.nanquantile(ratios[:-1], (0, 0.5, 1)).tolist()
            claim = claimed if better is adjoint else None
            yield Gain(measure, better.method.label, over, float(ratios[-1]), *spread, claimed=claim)  # type: ignore[misc]
