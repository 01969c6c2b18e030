"""One netting set as it stands and as each alternative leaves it, priced on shared random numbers.

Every state is the same union of trades, with the sizes of those that it lacks set to zero. The states therefore share
their default times and their paths, and the difference between two has a far smaller interval than either. The set as
it stands is priced once, however many alternatives change it.
"""

from collections.abc import Collection, Iterator
from contextlib import contextmanager
from dataclasses import fields, replace
from functools import cached_property

import numpy as np

from cva_engine.analytics.capital import kva
from cva_engine.analytics.capital.regulatory import regulatory_case, serving_both
from cva_engine.analytics.capital.requests import SetCapital
from cva_engine.analytics.capital.rules import RiskFactor
from cva_engine.analytics.capital.sa_ccr.today import Labelled, exposure_today
from cva_engine.analytics.capital.sa_ccr.trades import trade_terms
from cva_engine.analytics.capital.sensitivities import cva_sensitivities
from cva_engine.analytics.capital.shifts import shifts
from cva_engine.analytics.case import Case, prepare, with_added
from cva_engine.analytics.quoting.changed_sets import ChangedSet, Contents
from cva_engine.analytics.requests import Collateral, NettingSet, Request
from cva_engine.analytics.rounds import Block
from cva_engine.core.arrays import Floats
from cva_engine.errors import Fault, InputError, Location
from cva_engine.estimators.conditional import Depth
from cva_engine.estimators.estimation import prices_of
from cva_engine.instruments.products import Product
from cva_engine.simulation.sampling_plan import SamplingPlan

SENSITIVITIES = "sensitivities"
"""The key, beside those of the adjustments, of a state's sensitivities to SA-CVA's factors: `[replicate, factor]`."""


class Union:
    """All the trades that a netting set has in any state, under one agreement.

    `changing` are the positions of those that some alternative adds or removes. `standing` are those of the trades that
    the agreement covers today, and there are none if it is new.
    """

    def __init__(
        self, given: Case, capital: SetCapital | None, changing: frozenset[int], standing: frozenset[int]
    ) -> None:
        self.given, self.capital, self.changing, self._standing = given, capital, changing, standing
        in_sa_cva = capital is not None and capital.in_sa_cva
        self.case = (in_sa_cva and serving_both(given)) or given
        self.regulatory = None if not in_sa_cva else regulatory_case(given) if self.case is given else self.case
        """None unless the set counts in an SA-CVA that is wanted."""
        through_life = capital is not None and capital.cost is not None
        self.terms = trade_terms(given.request, given.problem.netted.table, given.problem.market, through_life)

    def sizes(self, trades: frozenset[int]) -> list[float]:
        return [float(position in trades) for position in range(len(self.case.request.trades))]

    def holding(self, case: Case, trades: frozenset[int]) -> Case:
        """One of its two cases, with these trades alone. Dynamic initial margin keeps the scale that it has today."""
        csa = case.problem.csa
        keeps_scale = csa and csa.is_scaled_to_today and self._standing and trades != self._standing
        return case.resized(self.sizes(trades), case.resized(self.sizes(self._standing)) if keeps_scale else None)

    @cached_property
    def factors(self) -> list[RiskFactor]:
        return list(shifts(self.regulatory.calibration)) if self.regulatory else []

    def kva_strata(self, plan: SamplingPlan) -> Floats:
        """The jumps of the trades that change come first, since the others' nearly cancel in a difference."""
        of_changing, market = self.terms.of_trades(np.array(self.sizes(self.changing))), self.case.problem.market
        jumps = np.concatenate([kva.jump_days(terms, market) for terms in (of_changing, self.terms)])
        # The error over time cancels less in a difference than that of the paths, so it gets twice the strata.
        return kva.strata(self.terms.last_day, jumps, replace(plan, paths=2 * plan.paths))

    def with_trade(self, position: int, trade: Product) -> "Union":
        """With another rate in one trade, and for adjustments alone. The dates are the same, and so are the paths."""
        request = self.case.request
        trades = [*request.trades[:position], trade, *request.trades[position + 1 :]]
        capital = self.capital and replace(self.capital, sa_cva=False)
        return Union(prepare(replace(request, trades=trades)), capital, self.changing, self._standing)


class State:
    """A netting set that holds some of a union's trades, and at least one."""

    def __init__(self, union: Union, trades: frozenset[int]) -> None:
        self.union, self.trades = union, trades
        sizes, capital = union.sizes(trades), union.capital
        self.case, self.terms = union.holding(union.case, trades), union.terms.of_trades(np.array(sizes))
        self._serves_both = union.regulatory is union.case
        self._regulatory = (
            self.case if self._serves_both else union.regulatory and union.holding(union.regulatory, trades)
        )
        self.estimation = self.case.estimation(Depth.GRADIENT if self._serves_both else Depth.PRICE, compared=True)
        self._kva = (
            kva.Kva(self.case, self.terms, capital.counterparty, capital.cost) if capital and capital.cost else None
        )

    @cached_property
    def exposure(self) -> Labelled:
        """Its SA-CCR figures today."""
        return exposure_today(self.case, self.terms)

    @property
    def passes(self) -> float:
        """Its work, in passes over the paths of its own netting set."""
        runs_again = self._regulatory is not None and not self._serves_both
        return self.estimation.passes + runs_again + kva.PASSES * (self._kva is not None)

    @property
    def warnings(self) -> list[str]:
        """Those of the curves are about the quotes as they were given."""
        as_given = replace(self.case, calibration=self.union.given.calibration)
        return [*as_given.warnings, *(self._kva.warnings() if self._kva else ())]

    def simulate(self, plan: SamplingPlan, replicates: range) -> Block:
        """`[replicate]` for each adjustment that the set has, and any `SENSITIVITIES`."""
        sides = self.estimation.run(plan, replicates).sides
        block = {str(side): greeks.value for side, greeks in sides.items()}
        if self._kva:
            block["kva"] = kva.total(self._kva.simulate(plan, replicates, self.union.kva_strata(plan)))
        if case := self._regulatory:
            gradient = sides["cva"].gradient if self._serves_both else None
            found = cva_sensitivities(case.problem, case.calibration, plan, replicates, gradient)
            block[SENSITIVITIES] = np.stack(list(found.values()), axis=1)
        return block

    def sum_of(self, adjustments: Collection[str], plan: SamplingPlan) -> Floats:
        """`[replicate]`, on all of this plan."""
        problem, replicates = self.case.problem, range(plan.replicates)
        found = prices_of(problem, [side for side in problem.sides if side in adjustments], plan, replicates)
        if self._kva and "kva" in adjustments:
            found.append(kva.total(self._kva.simulate(plan, replicates, self.union.kva_strata(plan))))
        return sum(found, np.zeros(plan.replicates))


def states(request: Request, changed: ChangedSet, capital: SetCapital | None) -> dict[Contents, State]:
    """Those that hold any trade. `request` is the set as it stands. Raises InputError, with locations in the quote."""
    unions: dict[Collateral | None, Union] = {}
    found = {}
    located = [(changed.before, changed.location), *((own, changed.changes[i]) for i, own in changed.after.items())]
    for contents, agreement_location in located:
        if contents.trades and contents not in found:
            with faults_in_the_quote(changed.location, agreement_location):
                if contents.collateral not in unions:
                    case = with_added(replace(request, collateral=contents.collateral), changed.added)
                    standing = (
                        changed.before.trades if contents.collateral == changed.before.collateral else frozenset()
                    )
                    unions[contents.collateral] = Union(case, capital, changed.changing, standing)
                found[contents] = State(unions[contents.collateral], contents.trades)
                if (csa := found[contents].case.problem.csa) and csa.is_scaled_to_today:
                    _ = found[contents].warnings  # finds the scale, so that its faults are located here too
    return found


@contextmanager
def faults_in_the_quote(set_location: Location, agreement_location: Location | None = None) -> Iterator[None]:
    """Moves faults from one netting set's own request to where the quote gives each field."""
    homes: dict[str | int, Location] = {field.name: set_location for field in fields(NettingSet)}
    homes |= {"alternatives": (), "collateral": agreement_location or set_location}
    try:
        yield
    except InputError as error:
        moved = ((*homes.get(x.location[0] if x.location else "", ("request",)), *x.location) for x in error.faults)
        raise InputError(*(Fault(at, fault.message) for at, fault in zip(moved, error.faults, strict=True))) from None
