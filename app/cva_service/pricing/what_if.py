"""What adding or removing trades does to CVA and its Greeks.

Both netting sets are the same union of trades with some amounts set to zero. They therefore share their default
times, their past dates and their random numbers, and the difference has a small interval.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from cva_engine.core.arrays import BASIS_POINT
from cva_engine.errors import Fault, InputError
from cva_engine.exposure.netting import net
from cva_engine.instruments.flows import NONE
from cva_engine.simulation.sampling_plan import Design
from cva_service.pricing.case import Case, located, prepare
from cva_service.pricing.estimation import Estimation, depth_for, price, unpack
from cva_service.pricing.rounds import Rounds
from cva_service.pricing.rows import Row, combined, estimate, sensitivities
from cva_service.schemas.analyses import WhatIfRequest
from cva_service.schemas.trades import Swap, Trade
from cva_service.tasks import Partial


class WhatIfTask(Rounds):
    def __init__(self, given: WhatIfRequest) -> None:
        request, added = given.request, list(given.add or ())
        removed = _removed(given)
        union = _union(given, [*request.trades, *added])

        kept = np.ones(len(request.trades), dtype=bool)
        kept[removed] = False
        before = _scaled(union, np.concatenate([np.ones(len(kept)), np.zeros(len(added))]))
        after = _scaled(union, np.concatenate([kept, np.ones(len(added))]))
        # A swap that stays carries its spread into the exposure, so the spread changes the CVA that it pays for.
        self._unpaid = after if added else before
        better = [_one_basis_point_better(trade) for trade in added or [request.trades[i] for i in removed]]
        self._paid = _scaled(_union(given, [*request.trades, *better]), np.concatenate([kept, np.ones(len(better))]))
        self._on = "added" if added else "removed"
        with located(("request",)):
            self._estimations = [Estimation(case, depth_for(request.greeks)) for case in (before, after)]
            passes = 1 + sum(estimation.passes for estimation in self._estimations)
        super().__init__(before, passes, ("request",))

    def replicates(self, design: Design, replicates: range) -> Partial:
        with located(("request",)):
            before, after = (estimation.run(design, replicates) for estimation in self._estimations)
        out = before | {f"after/{key}": array for key, array in after.items()}
        if self._on == "added":
            out["paid"] = price(self._paid.problem, "cva", design, replicates)
        return out

    def result(self, merged: Partial) -> dict[str, Any]:
        before, after = (estimation.case for estimation in self._estimations)
        market, depth = before.problem.market, self._estimations[0].depth
        changes = {
            side: combined(unpack(f"after/{side}", merged, market, depth), unpack(side, merged, market, depth), -1)
            for side in before.problem.sides
        }
        return {
            "currency": before.request.currency,
            "cva": estimate(merged["cva"], self.confidence),
            "cva_after": estimate(merged["after/cva"], self.confidence),
            "incremental_cva": estimate(changes["cva"].value, self.confidence),
            "incremental_dva": estimate(changes["dva"].value, self.confidence) if "dva" in changes else None,
            "incremental_npv": after.problem.netting_set.npv - before.problem.netting_set.npv,
            "running_spread": self._running_spread(merged),
            "sensitivities": sensitivities(before, changes),  # type: ignore[arg-type]
            "warnings": [*before.warnings, *after.warnings],
        }

    def _running_spread(self, merged: Partial) -> Row | None:
        annuity = _swap_value(self._paid) - _swap_value(self._unpaid)
        if annuity <= 1e-13 * np.abs(self._paid.problem.netting_set.flows.values).sum():  # no live swap
            return None
        earned = annuity + (merged["paid"] - merged["after/cva"] if "paid" in merged else 0.0)
        spread = BASIS_POINT * (merged["cva"] - merged["after/cva"]) / earned
        return {**estimate(spread, self.confidence), "annuity": annuity / BASIS_POINT, "on": self._on}


def _swap_value(case: Case) -> float:
    """The value of the flows outside options, which are all that a swap's spread changes."""
    netting_set = case.problem.netting_set
    return float(netting_set.flows.values[: len(netting_set.netted.linear)].sum())


def _removed(given: WhatIfRequest) -> list[int]:
    positions = {trade.id: i for i, trade in enumerate(given.request.trades) if trade.id is not None}
    faults = [
        Fault(("remove", i), f"the netting set has no trade with the id {name!r}")
        for i, name in enumerate(given.remove)
        if name not in positions
    ]
    staying = positions.keys() - set(given.remove)
    faults += [
        Fault(("add", i, "id"), f"the netting set already has a trade {trade.id!r}: remove it too, or use another id")
        for i, trade in enumerate(given.add or ())
        if trade.id in staying
    ]
    if not given.add and not given.remove:
        faults.append(Fault(("add",), "nothing changes: give `add`, `remove` or both"))
    if faults:
        raise InputError(*faults)
    return sorted({positions[name] for name in given.remove})


def _union(given: WhatIfRequest, trades: Sequence[Trade]) -> Case:
    """A fault in an added trade is located in `add`."""
    count = len(given.request.trades)
    try:
        return prepare(given.request.model_copy(update={"trades": list(trades)}))
    except InputError as error:
        faults = []
        for fault in error.faults:
            match fault.location:
                case ("trades", int(position), *rest) if position >= count:
                    faults.append(Fault(("add", position - count, *rest), fault.message))
                case location:
                    faults.append(Fault(("request", *location), fault.message))
        raise InputError(*faults) from None


def _scaled(case: Case, sizes: np.ndarray) -> Case:
    """The case with each trade's flows multiplied by its size, 0 or 1."""
    book = case.problem.netted.book
    flows, options = book.flows.copy(), book.options.copy()
    optional = flows["option"] != NONE
    flows["amount"][~optional] *= sizes[flows["trade"][~optional]]
    options["position"][flows["option"][optional]] *= sizes[flows["trade"][optional]]
    return replace(case, problem=replace(case.problem, netted=net(replace(book, flows=flows, options=options))))


def _one_basis_point_better(trade: Trade) -> Trade:
    if not isinstance(trade, Swap):
        return trade
    step = BASIS_POINT if trade.direction == "receive_fixed" else -BASIS_POINT
    steps = trade.fixed_rate_steps and {day: rate + step for day, rate in trade.fixed_rate_steps.items()}
    return trade.model_copy(update={"fixed_rate": trade.fixed_rate + step, "fixed_rate_steps": steps})
