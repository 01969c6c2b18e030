"""From replicates of Greeks to the rows of a result."""

from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import replace
from functools import lru_cache
from typing import Any

import numpy as np

from cva_engine.core.arrays import Floats
from cva_engine.market.greeks import Greeks
from cva_engine.market.state import Factor, Kind, Market
from cva_engine.simulation.intervals import intervals
from cva_service.pricing.case import Case
from cva_service.schemas.request import Measure

Row = dict[str, Any]

FIRST_ORDER: Mapping[Kind, Measure] = {
    "credit": "credit_delta",
    "rate": "rate_delta",
    "volatility": "vega",
    "mean_reversion": "vega",
    "fx": "fx_delta",
    "correlation": "correlation_delta",
}
_MARKET_RISK: tuple[Kind, ...] = ("rate", "volatility", "mean_reversion", "fx")
SECOND_ORDER: Mapping[Measure, tuple[tuple[Kind, ...], tuple[Kind, ...]]] = {
    "cross_gamma": (("credit",), _MARKET_RISK),
    "credit_gamma": (("credit",), ("credit",)),
    "rate_gamma": (_MARKET_RISK, _MARKET_RISK),
}


def estimates(replicates: Floats, confidence: float) -> list[dict[str, float]]:
    """One estimate per column of `[replicate, column]`."""
    figures = intervals(replicates, confidence).tolist()
    return [{"value": value, "std_error": error, "half_width": half} for value, error, half in figures]


def estimate(replicates: Floats, confidence: float) -> dict[str, float]:
    return estimates(replicates[:, None], confidence)[0]


def per_relative_move(greeks: Greeks, factors: Sequence[Factor]) -> Greeks:
    """FX is stored as a log spot, but its gamma is quoted for a relative move of the spot itself."""
    hessian = greeks.hessian.copy()
    for place, row in enumerate(greeks.rows):
        if factors[row].kind == "fx":
            hessian[:, place, row] -= greeks.gradient[:, row]
    return replace(greeks, hessian=hessian)


def held_fixed(market: Market) -> frozenset[str]:
    """The factors in which no derivative is taken: mean reversions that are given rather than fitted."""
    given = (model for model in market.rates.values() if not model.fitted_mean_reversion)
    return frozenset(market.factors[model.mean_reversion].name for model in given)


class _Labels:
    """The reported factors of some kinds: each in its unit, with a `parallel` sum after each curve."""

    def __init__(self, factors: Sequence[Factor], kinds: Collection[Kind], left_out: Collection[str]) -> None:
        members: list[list[int]] = []
        self.names: list[str] = []
        groups: dict[str, list[int]] = {}
        for position, factor in enumerate(factors):
            if factor.kind in kinds and factor.name not in left_out:
                groups.setdefault(factor.group or factor.name, []).append(position)
        for group, positions in groups.items():
            self.names += [factors[position].name for position in positions]
            members += [[position] for position in positions]
            if factors[positions[0]].group:
                self.names.append(f"{group}/parallel")
                members.append(positions)
        self.weights = np.zeros((len(factors), len(members)))
        flat = [position for positions in members for position in positions]
        labels = np.repeat(np.arange(len(members)), [len(positions) for positions in members])
        self.weights[flat, labels] = [factors[position].unit for position in flat]
        self.whole = np.array([name.endswith("/parallel") or name in groups for name in self.names], dtype=bool)


_labels = lru_cache(maxsize=32)(_Labels)


def _blocks(
    greeks: Greeks, factors: tuple[Factor, ...], measures: Collection[Measure], left_out: frozenset[str]
) -> Iterator[tuple[Measure, list[tuple[str, str | None]], Floats]]:
    for measure in dict.fromkeys(FIRST_ORDER.values()):
        if measure in measures:
            labels = _labels(factors, tuple(kind for kind, own in FIRST_ORDER.items() if own == measure), left_out)
            yield measure, [(name, None) for name in labels.names], greeks.gradient @ labels.weights
    hessian = per_relative_move(greeks, factors).hessian
    for measure, kinds in SECOND_ORDER.items():
        if measure in measures:
            first, second = (_labels(factors, own, left_out) for own in kinds)
            block = first.weights[greeks.rows].T @ hessian @ second.weights
            left, right = np.nonzero(block.any(axis=0) | np.outer(first.whole, second.whole))
            pairs = zip(left.tolist(), right.tolist(), strict=True)
            yield measure, [(first.names[i], second.names[j]) for i, j in pairs], block[:, left, right]


def combined(first: Greeks, second: Greeks, sign: int) -> Greeks:
    value, gradient = first.value + sign * second.value, first.gradient + sign * second.gradient
    return Greeks(value, gradient, first.rows, first.hessian + sign * second.hessian)


def sensitivities(case: Case, sides: Mapping[str, Greeks]) -> list[Row]:
    """The rows that the request asks for, from Greeks in model parameters of `cva` and, if bilateral, `dva`."""
    request, calibration = case.request, case.calibration
    if not request.greeks:
        return []
    sides = {**sides, "total": combined(sides["cva"], sides["dva"], 1)} if "dva" in sides else sides
    left_out, rows = held_fixed(calibration.market), []
    for of, greeks in sides.items():
        bases = [("model", greeks, calibration.market.factors)]
        if calibration.quoted:
            bases.append(("market", calibration.convert(greeks, request.conversion), calibration.quote_factors))
        for basis, own, factors in bases:
            for measure, pairs, replicates in _blocks(own, factors, request.greeks, left_out):
                figures = intervals(replicates, request.simulation.confidence).tolist()
                rows += [
                    {
                        "of": of,
                        "basis": basis,
                        "measure": measure,
                        "factor": factor,
                        "factor2": factor2,
                        "value": value,
                        "std_error": error,
                        "half_width": half_width,
                    }
                    for (factor, factor2), (value, error, half_width) in zip(pairs, figures, strict=True)
                ]
    return rows
