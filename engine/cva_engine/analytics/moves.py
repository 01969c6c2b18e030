"""The change in an adjustment when the market moves: revalued on common random numbers, and predicted.

For a step `s` in the quotes the prediction is `δ·s + ½ sᵀ Γ s`, split by curve and by pair of curves. An FX rate's step
is its relative move. Valid for steps that are small beside the volatility of the netting set's value.
"""

from collections.abc import Iterator, Sequence
from itertools import combinations_with_replacement

import numpy as np

from cva_engine.analytics.case import Case, located
from cva_engine.analytics.figures import Figures, Key, Label
from cva_engine.analytics.rounds import Analysis, Answer, Block, packed, with_sums
from cva_engine.analytics.sensitivities import WEIGHTING, held_fixed, per_relative_move
from cva_engine.core.arrays import Floats
from cva_engine.estimators.conditional import Depth
from cva_engine.market.greeks import FIRST_ORDER, Greeks
from cva_engine.market.state import Factor
from cva_engine.simulation.sampling_plan import SamplingPlan


class Moves(Analysis[Answer]):
    """Revalues a case on other markets, next to its Greeks to the full second order."""

    def __init__(self, base: Case, others: Sequence[Case]) -> None:
        self.others = others
        with located(("request",)):
            self._prices = [case.estimation(Depth.PRICE) for case in (base, *others)]
            super().__init__(base, base.estimation(Depth.HESSIAN), len(self._prices) * len(base.problem.sides))

    def simulate(self, plan: SamplingPlan, replicates: range) -> Block:
        with located(("request",)):
            block = packed(self.estimation.run(plan, replicates))
            # The base is priced again as the others are, so that no move gives exactly no change.
            base, *moved = (estimation.run(plan, replicates).sides for estimation in self._prices)
        for side, greeks in base.items():
            block[f"{side}/changes"] = np.stack([sides[side].value - greeks.value for sides in moved], axis=1)
        return block

    def warnings(self) -> list[str]:
        return [warning for case in (self.case, *self.others) for warning in case.warnings]

    def adjustments(self, merged: Block) -> Iterator[tuple[str, Greeks, Floats]]:
        """CVA, and any DVA and FVA: its name, its Greeks to the quotes, and its changes `[other, replicate]`."""
        calibration = self.case.calibration
        changes = with_sums({str(side): merged[f"{side}/changes"] for side in self.case.problem.sides})
        for name, greeks in self.greeks(merged).items():
            if name in ("cva", "dva", "fva"):
                quoted = calibration.convert(greeks, self.case.request.conversion)
                yield name, per_relative_move(quoted, calibration.quote_factors), changes[name].T

    def put_change(
        self, figures: Figures, key: Key, greeks: Greeks, moved: Case, full: Floats, **known: Floats
    ) -> None:
        """`key` ends in the adjustment's name. `known` are the parts of the change that need no prediction."""
        before, factors = self.case.calibration, self.case.calibration.quote_factors
        after = dict(zip((x.name for x in moved.calibration.quote_factors), moved.calibration.quotes, strict=True))
        step = np.array([after[factor.name] for factor in factors]) - before.quotes
        step = np.where([factor.kind == "fx" for factor in factors], np.expm1(step), step)
        # A given mean reversion moves a fitted volatility, but that is half of its effect, and the rest has no Greek.
        fixed = held_fixed(before.market)
        step[[x.name in fixed or (x.kind == "funding" and key[-1] != "fva") for x in factors]] = 0.0
        terms = dict(_terms(greeks, factors, step))
        first = sum((x for label, x in terms.items() if label[2] is None), sum(known.values(), np.zeros_like(full)))
        second = first + sum(x for label, x in terms.items() if label[2] is not None)
        known |= {"full_revaluation": full, "first_order": first, "second_order": second, "unexplained": full - second}
        for name, replicates in known.items():
            figures.put((*key, name), replicates)
        if terms:
            figures.put((*key, "breakdown"), np.stack(list(terms.values()), axis=1), list(terms))


def _terms(greeks: Greeks, factors: Sequence[Factor], step: Floats) -> Iterator[tuple[Label, Floats]]:
    """Taylor's terms for each curve that moved, then for each pair of them."""
    curves: dict[str, list[int]] = {}
    for position in np.flatnonzero(step).tolist():
        curves.setdefault(factors[position].group or factors[position].name, []).append(position)
    order = sorted(curves, key=lambda curve: factors[curves[curve][0]].kind not in WEIGHTING)
    for curve in order:
        own = curves[curve]
        yield (FIRST_ORDER[factors[own[0]].kind], curve, None), greeks.gradient[:, own] @ step[own]
    for first, second in combinations_with_replacement(order, 2):
        rows, columns = curves[first], curves[second]
        credit = sum(factors[own[0]].kind in WEIGHTING for own in (rows, columns))
        term = greeks.hessian[:, rows][:, :, columns] @ step[columns] @ step[rows]
        yield (("rate_gamma", "cross_gamma", "credit_gamma")[credit], first, second), term / (1 + (first == second))
