"""From Greeks in stored units to the rows that a desk reads.

With `W[factor, row]` holding each factor's unit, in its own row and in its curve's `parallel` one, first-order rows are
`gradient W` and second-order ones `Wᵀ hessian W`. Both are `[replicate, row]`.
"""

from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import replace
from functools import cache, partial

import numpy as np

from cva_engine.analytics.case import Case
from cva_engine.analytics.figures import Figures
from cva_engine.core.arrays import Floats
from cva_engine.estimators.conditional import Depth
from cva_engine.market.greeks import FIRST_ORDER, Greeks, Measure
from cva_engine.market.state import Factor, Kind, Market

_MARKET_RISK: tuple[Kind, ...] = ("rate", "volatility", "mean_reversion", "fx")
WEIGHTING: tuple[Kind, ...] = ("credit", "funding")
"""The kinds of factor that only weight exposure in time."""
SECOND_ORDER: Mapping[Measure, tuple[tuple[Kind, ...], tuple[Kind, ...]]] = {
    "cross_gamma": (WEIGHTING, _MARKET_RISK),
    "credit_gamma": (WEIGHTING, WEIGHTING),
    "rate_gamma": (_MARKET_RISK, _MARKET_RISK),
}


def depth_for(measures: Collection[Measure]) -> Depth:
    if "rate_gamma" in measures:
        return Depth.HESSIAN
    if "cross_gamma" in measures or "credit_gamma" in measures:
        return Depth.CREDIT_ROWS
    return Depth.GRADIENT if measures else Depth.PRICE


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


def _blocks(
    greeks: Greeks, factors: tuple[Factor, ...], measures: Collection[Measure], left_out: frozenset[str]
) -> Iterator[tuple[Measure, list[tuple[str, str | None]], Floats]]:
    labels_of = cache(partial(_Labels, factors, left_out=left_out))
    for measure in dict.fromkeys(FIRST_ORDER.values()):
        if measure in measures:
            labels = labels_of(tuple(kind for kind, own in FIRST_ORDER.items() if own == measure))
            yield measure, [(name, None) for name in labels.names], greeks.gradient @ labels.weights
    hessian = per_relative_move(greeks, factors).hessian
    for measure, kinds in SECOND_ORDER.items():
        if measure in measures:
            first, second = map(labels_of, kinds)
            block = first.weights[greeks.rows].T @ hessian @ second.weights
            left, right = np.nonzero(block.any(axis=0) | np.outer(first.whole, second.whole))
            pairs = zip(left.tolist(), right.tolist(), strict=True)
            yield measure, [(first.names[i], second.names[j]) for i, j in pairs], block[:, left, right]


def put_sensitivities(figures: Figures, case: Case, adjustments: Mapping[str, Greeks]) -> None:
    """The rows that the request asks for, from Greeks in model parameters."""
    request, calibration, fixed = case.request, case.calibration, held_fixed(case.calibration.market)
    funding = {factor.name for factor in calibration.market.factors if factor.kind == "funding"}
    for of in (of for of in adjustments if request.greeks and of not in ("fca", "fba")):
        greeks, left_out = adjustments[of], fixed if of == "fva" else fixed | funding
        bases = [("model", greeks, calibration.market.factors)]
        if calibration.quoted:
            bases.append(("market", calibration.convert(greeks, request.conversion), calibration.quote_factors))
        for basis, own, factors in bases:
            for measure, pairs, replicates in _blocks(own, factors, request.greeks, left_out):
                figures.put(("greeks", of, basis, measure), replicates, pairs)
