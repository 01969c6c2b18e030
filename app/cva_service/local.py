"""Pricing in this process, with no service: for notebooks and scripts."""

from collections.abc import Callable, Mapping
from typing import Any, Literal

from pydantic import ValidationError
from pydantic_core import to_json

from cva_engine.errors import Fault, InputError
from cva_service.jobs.batches import in_batch, member_request, split, with_proxies
from cva_service.jobs.intake import REQUESTS, parse
from cva_service.pricing.build import task
from cva_service.pricing.totals import BookTotals
from cva_service.problems import Refusal, invalid, schema_faults
from cva_service.schemas.batches import MAX_NETTING_SETS
from cva_service.schemas.capital import Capital, CdsHedge
from cva_service.schemas.problems import Problem
from cva_service.schemas.request import CvaRequest, Setting
from cva_service.schemas.totals import MissingSet
from cva_service.tasks import InBook, all_blocks, complete

__all__ = ["InputError", "price", "totals"]


def price(request: Mapping[str, Any]) -> dict[str, Any]:
    """The result that `POST /v1/cva` gives for this request, figure for figure.

    Raises Pydantic's `ValidationError` if the request breaks the schema, and `InputError` if it cannot be priced. Both
    are kinds of `ValueError`. The first call for each size of netting set compiles for a few seconds.
    """
    return complete(task("cva", CvaRequest.model_validate(request)))


def totals(
    request: Mapping[str, Any],
    kind: Literal["cva", "explain", "scenarios"] = "cva",
    on_progress: Callable[[int, int], None] | None = None,
) -> dict[str, Any]:
    """The totals of a batch. For `explain` and `scenarios`, the batch stands in that request's own `request`.

    A netting set at fault is listed in `missing`. A fault in what the sets share raises `InputError`. `on_progress`
    gets the number of sets that have ended, and the number in all.
    """
    outer = parse(to_json(request))
    under, batch = ((), outer) if kind == "cva" else (("request",), outer.pop("request", None))
    if not isinstance(batch, dict):
        raise InputError(Fault(under, "a batch is expected"))
    if kind == "explain" and outer.get("trades") is not None:
        raise InputError(Fault(("trades",), "changed trades belong to one netting set: explain that set alone"))
    asked, credit = batch.pop("capital", None), _credit(batch)
    try:
        sets = split(to_json(batch), MAX_NETTING_SETS)
    except Refusal as refusal:
        raise InputError(*(Fault((*under, *_location(x["pointer"])), x["detail"]) for x in refusal.errors)) from None
    setting, capital = parse(sets.setting), None
    if asked is not None and kind == "cva":
        capital = _valid(Capital, asked, ("capital",))
        hedged = (hedge.name for hedge in capital.hedges if isinstance(hedge, CdsHedge))
        setting["market"]["credit"] = {name: credit[name] for name in with_proxies(hedged, credit) if name in credit}
    book, missing = BookTotals(kind, _valid(Setting, setting), capital), []
    place = InBook(len(sets.members), capital.names if capital else None)
    for position, member in enumerate(sets.members):
        problem = None if member.valid else member.content
        if member.valid:
            own = member_request(sets.setting, member.content)
            try:
                work = task(kind, _valid(REQUESTS[kind], own if kind == "cva" else _around(own, outer)), place)
                book.add(position, work.contribution(all_blocks(work)) or b"")
            except InputError as error:
                problem = invalid([_in_batch(fault, position, len(under)) for fault in error.faults]).json()
        if problem:
            id = batch["netting_sets"][position].get("id") if member.counterparty else None
            labels = {"id": id if isinstance(id, str) else None, "counterparty": member.counterparty}
            missing.append(MissingSet(position=position, error=Problem.model_validate_json(problem), **labels))
        if on_progress:
            on_progress(position + 1, len(sets.members))
    return book.result(missing)


def _valid(schema: Any, document: object, under: tuple[str, ...] = ()) -> Any:
    try:
        return schema.model_validate(document)
    except ValidationError as error:
        raise InputError(*schema_faults(error, document, under)) from None


def _credit(document: Mapping[str, Any], section: str = "market") -> dict[str, Any]:
    credit = document[section].get("credit") if isinstance(document.get(section), dict) else None
    return credit if isinstance(credit, dict) else {}


def _around(request: Mapping[str, Any], outer: Mapping[str, Any]) -> dict[str, Any]:
    """One set's analysis. A moved market and model keep only the names that this set rests on."""
    names, analysis = _credit(request), {**outer, "request": request}
    for section in ("market", "model"):
        if credit := _credit(outer, section):
            analysis[section] = outer[section] | {"credit": {name: credit[name] for name in names if name in credit}}
    return analysis


def _in_batch(fault: Fault, position: int, depth: int) -> Fault:
    if depth and fault.location[:1] != ("request",):
        return fault
    moved = in_batch(Fault(fault.location[depth:], fault.message), position)
    return Fault((*fault.location[:depth], *moved.location), fault.message)


def _location(pointer: str) -> list[str | int]:
    return [int(x) if x.isdecimal() else x.replace("~1", "/").replace("~0", "~") for x in pointer.split("/")[1:]]
