"""A request, checked and calibrated."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from hashlib import blake2b
from threading import Lock

from cachetools import LRUCache, cached

from cva_engine.calibration.calibration import Calibration
from cva_engine.errors import Fault, InputError, Location
from cva_engine.estimators.problem import Problem
from cva_engine.exposure.collateral import NEVER, Terms
from cva_engine.exposure.netting import Netted, net
from cva_engine.instruments.conventions import CURRENCIES
from cva_engine.instruments.portfolio import Available, Draft, checked
from cva_engine.market.currencies import routes_to
from cva_service import plausibility
from cva_service.pricing import defaults, trades
from cva_service.pricing.market import calibrate
from cva_service.schemas.collateral import Collateral
from cva_service.schemas.request import CvaRequest, Setting

_FLOWS_KEPT = 4_000_000
"""Bounds the memory of kept books. Each counts for at least `_LEAST_FLOWS`, to cover its tables."""
_LEAST_FLOWS = 250_000


@dataclass(frozen=True)
class Case:
    request: CvaRequest
    calibration: Calibration
    problem: Problem

    @property
    def warnings(self) -> list[str]:
        doubts = plausibility.warnings(self.request)
        return [*doubts, *self.problem.netted.book.warnings, *self.calibration.warnings, *self.problem.warnings]

    def recalibrated(self, calibration: Calibration) -> "Case":
        """The same netting set after its quotes have moved."""
        defaults.default_model(self.request, calibration.market)  # joint shocks must still fit under the hazards
        return Case(self.request, calibration, replace(self.problem, market=calibration.market))


def prepare(request: CvaRequest) -> Case:
    """Raises one InputError with the faults of the names, the market and the trades, as far as each can be checked."""
    faults: list[Fault] = []
    names: list[str] = []
    extra = []
    with _collected(faults):
        names, extra = defaults.names(request), defaults.correlations(request)
    draft, netted = _book(request)
    calibration = None
    with _collected(faults):
        calibration = calibrate(request, names, extra)
    with _collected(faults):
        checked(draft, available(request))
    if faults or calibration is None:
        raise InputError(*faults)
    market = calibration.market
    model = defaults.default_model(request, market)
    terms = _terms(request.collateral) if request.collateral else None
    problem = Problem(netted, market, model, request.counterparty, request.own, terms, defaults.intensity(request))
    return Case(request, calibration, problem)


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
def _collected(faults: list[Fault]) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        faults += error.faults


def _book_key(request: CvaRequest) -> bytes:
    content = request.model_dump_json(include={"valuation_date": True, "trades": True, "market": {"fixings"}})
    return blake2b(content.encode()).digest()


@cached(LRUCache(_FLOWS_KEPT, lambda kept: max(len(kept[0].book.flows), _LEAST_FLOWS)), _book_key, Lock())
def _book(request: CvaRequest) -> tuple[Draft, Netted]:
    """Kept by content, so that a moved quote or a new seed does not build the schedules again."""
    draft = trades.draft(request.trades, request.valuation_date, request.market.fixings)
    return draft, net(draft.book)


def available(request: Setting) -> Available:
    """Read from the request, so that what the trades lack is reported even when calibration fails."""
    market = request.market
    discounted = {c.discounts for c in market.curves.values() if c.discounts}
    discounted |= {code for code, row in CURRENCIES.items() if row.overnight_index in market.curves}
    routes = routes_to(request.currency, market.fx)
    modelled = {pair for given in request.model.fx for pair in (given, given[3:] + given[:3])}
    with_volatility = {currency for currency, route in routes.items() if modelled.issuperset(route)}
    return Available(*map(frozenset, (market.curves, discounted, routes, request.model.rates, with_volatility)))


def _terms(given: Collateral) -> Terms:
    ours = given.threshold if given.own_threshold is None else given.own_threshold
    return Terms(
        their_threshold=NEVER if given.posted_by == "own" else given.threshold + given.minimum_transfer,
        our_threshold=NEVER if given.posted_by == "counterparty" else ours + given.minimum_transfer,
        independent_amount=given.independent_amount,
        margin_period_days=given.margin_period_days,
    )
