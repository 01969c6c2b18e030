"""A request, checked and calibrated."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from cva_engine.analytics import default_models
from cva_engine.analytics.agreements import agreement_warnings, simulated_terms
from cva_engine.analytics.availability import available as available
from cva_engine.analytics.funding import FundingSpreads
from cva_engine.analytics.requests import Request, Simulation
from cva_engine.calibration import Calibration, calibrate
from cva_engine.calibration.cost import Demand, check_cost
from cva_engine.core.arrays import DAYS_PER_YEAR
from cva_engine.core.cache import content_key, remembered
from cva_engine.errors import Fault, InputError, Location
from cva_engine.estimators.conditional import Depth
from cva_engine.estimators.estimation import Estimation
from cva_engine.estimators.margin_today import with_scale_of
from cva_engine.estimators.problem import Problem
from cva_engine.exposure.netting import Netted, net
from cva_engine.instruments.portfolio import Draft, checked, draft
from cva_engine.instruments.products import Product
from cva_engine.market.greeks import FIRST_ORDER

_USUAL_PATHS, _USUAL_HALF_WIDTH = 2**18, 2e-3
"""Up to these paths, and down to this share of the CVA, the approximations' own tolerances suit the interval."""


@dataclass(frozen=True)
class Case:
    request: Request
    calibration: Calibration
    problem: Problem

    @property
    def warnings(self) -> list[str]:
        of_inputs = *self.problem.netted.table.warnings, *agreement_warnings(self.request.collateral)
        return [*of_inputs, *self.calibration.warnings, *self.problem.warnings]

    def estimation(self, depth: Depth, compared: bool = False) -> Estimation:
        """Raises InputError if the request's estimator cannot reach that depth."""
        asked, greeks = self.request.simulation, [*self.request.greeks, *["fx_delta"] * bool(self.request.hedges)]
        # A quoted market mixes the parameters, so then every one must be bumped.
        kinds = None if self.calibration.quoted else [kind for kind, own in FIRST_ORDER.items() if own in greeks]
        stratified = asked.sampling == "stratified"
        return Estimation(self.problem, depth, asked.estimator, stratified, asked.bump_bp, kinds, compared)

    def resized(self, sizes: Sequence[float], standing: "Case | None" = None) -> "Case":
        """With each trade's size multiplied by its entry, on the same dates and so the same random numbers.

        `standing` is the same set before a deal, whose scale of dynamic initial margin is then kept.
        """
        problem = replace(self.problem, netted=self.problem.netted.resized(np.array(sizes, float)))
        if standing and problem.csa and problem.csa.is_scaled_to_today:
            problem = replace(problem, csa=with_scale_of(standing.problem.netting_set, problem.netting_set))
        return replace(self, problem=problem)

    def recalibrated(self, calibration: Calibration) -> "Case":
        """The same netting set after its quotes have moved."""
        default_models.default_model(self.request, calibration.market)  # joint shocks must still fit under the hazards
        return Case(self.request, calibration, replace(self.problem, market=calibration.market))


def prepare(request: Request, moves: bool = False) -> Case:
    """Raises one InputError with the faults of the names, the market and the trades, as far as each can be checked.

    With `moves`, it is for predicting changes, which takes the whole Hessian and reports none of it.
    """
    faults: list[Fault] = []
    names: list[str] = []
    extra = []
    with collected(faults):
        names, extra = default_models.names(request), default_models.correlations(request)
    funding = None
    with collected(faults):
        funding = request.funding and FundingSpreads(request.funding, request.valuation_date)
        extra += funding.parameters if funding else []
    unchecked, netted = _book(request)
    calibration = None
    with collected(faults):
        inputs = request.valuation_date, request.currency, request.market, request.model, names
        check_cost(*inputs, _demand(request, moves, len(extra), int(unchecked.table.flows["pay"].max(initial=0))))
        calibration = calibrate(*inputs, extra)
    with collected(faults):
        checked(unchecked, available(request.market, request.model, request.currency))
    csa = None
    with collected(faults):
        csa = simulated_terms(request)
    if faults or calibration is None:
        raise InputError(*faults)
    market = calibration.market
    model = default_models.default_model(request, market)
    problem = Problem(netted, market, model, request.counterparty, request.own, csa, default_models.intensity(request))
    curves = funding.curves(market) if funding else None
    problem = replace(problem, allowed_error=_allowed_error(request.simulation), loss_recovery=request.loss_recovery)
    return Case(request, calibration, replace(problem, funding=curves))


def _allowed_error(simulation: Simulation) -> float:
    """The interval that is asked for, as a share of the usual one, rounded down to a power of two."""
    by_paths = (_USUAL_PATHS / (simulation.paths or _USUAL_PATHS)) ** 0.5
    return float(2 ** np.floor(np.log2(min(by_paths, (simulation.target_error or 1.0) / _USUAL_HALF_WIDTH, 1.0))))


def with_added(request: Request, added: Mapping[Location, Product]) -> Case:
    """With more trades after its own, whose faults are located at their keys."""
    count, homes = len(request.trades), list(added)
    try:
        return prepare(replace(request, trades=(*request.trades, *added.values())))
    except InputError as error:
        faults = []
        for fault in error.faults:
            match fault.location:
                case ("trades", int(position), *rest) if position >= count:
                    faults.append(Fault((*homes[position - count], *rest), fault.message))
                case location:
                    faults.append(Fault(location, fault.message))
        raise InputError(*faults) from None


def _demand(request: Request, moves: bool, extra: int, last_day: int) -> Demand:
    gammas = any(measure.endswith("gamma") for measure in request.greeks)
    posts_margin = bool(request.collateral and request.collateral.own_initial_margin)
    return Demand(
        gradient=moves or bool(request.hedges or request.greeks),
        credit_rows=moves or bool(request.hedges) or gammas,
        all_rows=moves or "rate_gamma" in request.greeks,
        figures=1 + 2 * (request.own is not None) + (request.funding is not None) * (1 + posts_margin),
        other_rows=extra,
        bumped=request.conversion == "finite_difference",
        reported_years=last_day / DAYS_PER_YEAR * (gammas and not moves),
    )


@contextmanager
def located(prefix: Location, **moved: Location) -> Iterator[None]:
    """Relocates faults: under `prefix`, but for those in a top-level field that `moved` gives another home."""
    try:
        yield
    except InputError as error:
        homes = [moved.get(str(fault.location[0]), (*prefix, fault.location[0])) for fault in error.faults]
        faults = (Fault((*home, *f.location[1:]), f.message) for home, f in zip(homes, error.faults, strict=True))
        raise InputError(*faults) from None


@contextmanager
def collected(faults: list[Fault]) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        faults += error.faults


class _Booked(NamedTuple):
    draft: Draft
    netted: Netted

    @property
    def nbytes(self) -> int:
        """With an allowance for the tables that the simulation keeps beside it."""
        return max(3 * self.draft.table.flows.nbytes, 2**24)


def _book_key(request: Request) -> bytes:
    market = request.market
    return content_key(request.valuation_date, request.trades, market.numbered_fixings(), market.indices)


@remembered(key=_book_key)
def _book(request: Request) -> _Booked:
    """Kept by content, so that a moved quote or a new seed does not build the schedules again."""
    unchecked = draft(request.trades, request.valuation_date, request.market.fixings, request.market.indices)
    return _Booked(unchecked, net(unchecked.table))
