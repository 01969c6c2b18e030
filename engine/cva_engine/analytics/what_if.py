"""What adding or removing trades does to CVA and its Greeks.

Both netting sets are the same union of trades with some amounts set to zero. They therefore share their default
times, their past dates and their random numbers, and the difference has a small interval.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace

import numpy as np

from cva_engine.analytics.case import Case, located, with_added
from cva_engine.analytics.figures import Figures, estimate
from cva_engine.analytics.ladder_errors import noise_warnings
from cva_engine.analytics.requests import Request
from cva_engine.analytics.results import Result, RunningSpread, WhatIfResult
from cva_engine.analytics.rounds import Analysis, Block, packed
from cva_engine.analytics.sensitivities import depth_for, put_sensitivities
from cva_engine.analytics.summaries import sensitivities
from cva_engine.core.arrays import BASIS_POINT
from cva_engine.errors import Fault, InputError
from cva_engine.estimators.estimation import Estimation, prices
from cva_engine.instruments.portfolio import LISTED
from cva_engine.instruments.products import Product, Swap
from cva_engine.simulation.sampling_plan import SamplingPlan

_FEWER_PATHS = 16


class WhatIf(Analysis[WhatIfResult]):
    path_share = 0.5  # two netting sets are priced, and their difference needs fewer paths

    def __init__(self, request: Request, add: Sequence[Product], remove: Sequence[str]) -> None:
        removed, union = _removed(request, add, remove), _union(request, add)
        kept = [position not in removed for position in range(len(request.trades))]
        before = union.resized([1] * len(kept) + [0] * len(add))
        self._after = union.resized(kept + [1] * len(add), before)
        # A swap that stays carries its spread into the exposure, so the spread changes the CVA that it pays for.
        self._unpaid = self._after if add else before
        better = [_one_basis_point_better(trade) for trade in add or [request.trades[i] for i in sorted(removed)]]
        self._paid = _union(request, better).resized(kept + [1] * len(better), before)
        self._on = "added" if add else "removed"
        self._add, self._remove = add, [request.trades[i] for i in sorted(removed)]
        with located(("request",)):
            depth = depth_for(request.greeks)
            estimation, self._changed = (case.estimation(depth, compared=True) for case in (before, self._after))
            super().__init__(before, estimation, 1 + self._changed.passes)

    def simulate(self, plan: SamplingPlan, replicates: range) -> Block:
        with located(("request",)):
            block = packed(self.estimation.run(plan, replicates))
            block |= packed(self._changed.run(plan, replicates), "after/")
        if self._on == "added":
            # It corrects the annuity by a few per cent, so a few paths serve.
            fewer = self.estimation.plan(plan.seed, plan.paths // _FEWER_PATHS)
            plan = fewer if fewer.replicates == plan.replicates else plan
            paid, unpaid = (prices(case.problem, "cva", plan, replicates) for case in (self._paid, self._after))
            block["spread_cva"] = paid - unpaid
        return block

    def estimations(self) -> Mapping[str, Estimation]:
        return {"": self.estimation, "after/": self._changed}

    def warnings(self) -> list[str]:
        return self.case.warnings + self._after.warnings

    def figures(self, merged: Block) -> Figures:
        before, after, figures = self.greeks(merged), self.greeks(merged, "after/"), Figures(self.confidence)
        changes = {name: after[name] - before[name] for name in before}
        for name, change in changes.items():
            figures.put((name,), change.value)
        put_sensitivities(figures, self.case, changes)
        return figures

    def result(self, figures: Figures, merged: Block, common: Result) -> WhatIfResult:
        if spread := self._running_spread(merged):
            common = replace(common, warnings=(*common.warnings, *self._borne_for_others()))
        common = replace(common, warnings=(*common.warnings, *noise_warnings(figures, common.run.paths)))
        return WhatIfResult(
            **vars(common),
            cva=estimate(merged["cva"], self.confidence),
            cva_after=estimate(merged["after/cva"], self.confidence),
            incremental_cva=figures.one("cva"),
            incremental_dva=figures.optional("dva"),
            incremental_fca=figures.optional("fca"),
            incremental_fba=figures.optional("fba"),
            incremental_fva=figures.optional("fva"),
            incremental_mva=figures.optional("mva"),
            incremental_npv=self._after.problem.netting_set.npv - self.case.problem.netting_set.npv,
            running_spread=spread,
            sensitivities=sensitivities(figures),
        )

    def _borne_for_others(self) -> Iterator[str]:
        """A warning if the spread also pays for trades that cannot carry it. An amended trade pays for its old self."""
        amended = {trade.id for trade in self._add}
        others = [trade for trade in self._add or self._remove if type(trade) is not Swap]
        others += [trade for trade in self._remove if self._add and trade.id not in amended]
        if others:
            names = [trade.id or f"an unnamed {type(trade).__name__}" for trade in others[:LISTED]]
            more = f" and {len(others) - LISTED:,} more" * (len(others) > LISTED)
            yield (
                f"`running_spread` loads the {self._on} swaps with the charge of {', '.join(names)}{more} as well. "
                "A quote can put a spread on any product with a leg."
            )

    def _running_spread(self, merged: Block) -> RunningSpread | None:
        annuity = _swap_value(self._paid) - _swap_value(self._unpaid)
        if annuity <= 1e-13 * np.abs(self._paid.problem.netting_set.flow_values).sum():  # no live swap
            return None
        earned = annuity + merged.get("spread_cva", 0.0)
        spread = BASIS_POINT * (merged["cva"] - merged["after/cva"]) / earned
        return RunningSpread(**vars(estimate(spread, self.confidence)), annuity=annuity / BASIS_POINT, on=self._on)


def _swap_value(case: Case) -> float:
    """The value of the flows outside options, which are all that a swap's spread changes."""
    netting_set = case.problem.netting_set
    return float(netting_set.flow_values[: len(netting_set.netted.linear)].sum())


def _removed(request: Request, add: Sequence[Product], remove: Sequence[str]) -> set[int]:
    positions = {trade.id: i for i, trade in enumerate(request.trades) if trade.id is not None}
    faults = [
        Fault(("remove", i), f"the netting set has no trade with the id {name!r}")
        for i, name in enumerate(remove)
        if name not in positions
    ]
    staying = positions.keys() - set(remove)
    faults += [
        Fault(("add", i, "id"), f"the netting set already has a trade {trade.id!r}: remove it too, or use another id")
        for i, trade in enumerate(add)
        if trade.id in staying
    ]
    if not add and not remove:
        faults.append(Fault(("add",), "nothing changes: give `add`, `remove` or both"))
    if faults:
        raise InputError(*faults)
    return {positions[name] for name in remove}


def _union(request: Request, add: Sequence[Product]) -> Case:
    with located(("request",), add=("add",)):
        return with_added(request, {("add", position): trade for position, trade in enumerate(add)})


def _one_basis_point_better(trade: Product) -> Product:
    if type(trade) is not Swap:
        return trade
    step = BASIS_POINT if trade.direction == "receive_fixed" else -BASIS_POINT
    steps = trade.fixed_rate_steps and {day: rate + step for day, rate in trade.fixed_rate_steps.items()}
    return replace(trade, fixed_rate=trade.fixed_rate + step, fixed_rate_steps=steps)
