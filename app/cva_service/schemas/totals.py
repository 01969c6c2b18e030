"""The sums over the netting sets of a batch, for the book and by counterparty."""

from datetime import date
from typing import Literal

from cva_service.schemas.analyses import Changes, ExplainResult, ScenarioChange, ScenariosResult
from cva_service.schemas.base import Schema
from cva_service.schemas.capital import CapitalResult
from cva_service.schemas.problems import Problem
from cva_service.schemas.result import Adjustments, CvaResult, Estimate


class MissingSet(Schema):
    """A netting set that the totals leave out."""

    position: int
    """Its place in `netting_sets`, from 0."""
    id: str | None = None
    """As the netting set gave it."""
    counterparty: str | None
    """As the netting set gave it. Null if it gave no valid one."""
    status: Literal["failed", "cancelled"] = "failed"
    """Why it has no result."""
    error: Problem | None
    """Null unless `failed`. Its pointers are into the batch request."""


class SummedSet(Schema):
    """A netting set that the totals include."""

    position: int
    """Its place in `netting_sets`, from 0."""
    id: str | None
    """As the netting set gave it."""
    report: str | None
    """Path of its own report page, when a service computed it. Without `/report`, that of its job."""


class Counterparty(Schema):
    """The netting sets of one name."""

    counterparty: str
    """Key of `market.credit`."""
    netting_sets: int
    """How many of them are summed."""
    sets: list[SummedSet]
    """Which they are."""


class Book(Schema):
    """What every total says about its netting sets."""

    valuation_date: date
    """The batch's, as an ISO 8601 date."""
    netting_sets: int
    """How many are summed."""
    missing: list[MissingSet]
    """Those that are not."""


class CounterpartyTotals(Adjustments, Counterparty):
    """One counterparty's sums. In a large book, its `sensitivities` are the first-order ones of whole curves."""

    jump_to_default: Estimate
    """Profit if it defaults now, with no hedge: the loss on today's exposure, less the adjustment that is released."""


class Totals(Book, CvaResult):
    """A batch in a single result's layout. `hedges.jump_to_default` is the sum over the counterparties."""

    counterparties: list[CounterpartyTotals]
    """In the order of their first netting sets."""
    capital: CapitalResult | None = None
    """Null unless the batch gives `capital`."""


class CounterpartyChange(Changes, Counterparty):
    """Why one counterparty's CVA moved. In a large book, its `breakdown` is empty."""

    cva: Estimate
    """Its CVA on the first market."""


class ExplainTotals(Book, ExplainResult):
    """Why a book's CVA moved."""

    counterparties: list[CounterpartyChange]
    """In the order of their first netting sets."""


class CounterpartyScenarios(Counterparty):
    """One counterparty's CVA under stresses. In a large book, each `breakdown` is empty."""

    cva: Estimate
    """Its CVA on today's market."""
    scenarios: list[ScenarioChange]
    """In the order of the request."""


class ScenariosTotals(Book, ScenariosResult):
    """A book's CVA under stresses."""

    counterparties: list[CounterpartyScenarios]
    """In the order of their first netting sets."""
