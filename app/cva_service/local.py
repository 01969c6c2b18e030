"""Pricing in this process, with no service: for notebooks and scripts."""

from collections import defaultdict
from collections.abc import Callable, Mapping
from typing import Any, Literal

import orjson
from pydantic_core import to_json

from cva_engine.errors import InputError
from cva_service.jobs.batches import SplitBatch, split
from cva_service.jobs.folding import add_sets, end_totals
from cva_service.jobs.folds import EndedSet, Ending, FoldInput, assembled, read_at_the_end
from cva_service.jobs.intake import parse
from cva_service.jobs.members import in_batch, member_task
from cva_service.pricing.build import task
from cva_service.problems import Refusal, faults_of, invalid
from cva_service.schemas.batches import MAX_NETTING_SETS
from cva_service.schemas.request import CvaRequest
from cva_service.tasks import all_blocks, complete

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
    try:
        batch = split(kind, parse(to_json(request)), MAX_NETTING_SETS)
    except Refusal as refusal:
        raise InputError(*faults_of(refusal.problem())) from None
    sums, count = b"", 0
    pages: dict[str, list[bytes]] = defaultdict(list)
    for fold in batch.folds[:-1]:
        ended = []
        for index in fold.sets:
            ended.append(_priced(batch, index))
            if on_progress:
                on_progress(count + len(ended), len(batch.members))
        folded = add_sets(kind, FoldInput(batch.setting, sums, fold.counterparties, fold.names, ended))
        sums, count = folded.sums, count + len(ended)
        for section, page in folded.pages.items():
            pages[section].append(page)
    read = {section: pages[section] for section in read_at_the_end(kind)}
    stored = end_totals(Ending(None, kind, batch.setting, sums, read, batch.capital, None)).result
    return dict(orjson.loads(assembled(stored, pages)))


def _priced(batch: SplitBatch, index: int) -> EndedSet:
    member = batch.members[index]
    record, error, share = member.labels | {"index": index}, None if member.valid else member.content, None
    if member.valid:
        try:
            work = member_task(batch.kind, batch.setting, member.content, task)
            share = work.contribution(all_blocks(work))
        except InputError as raised:
            error = invalid([in_batch(fault, batch.kind, record) for fault in raised.faults]).json()
    return EndedSet(orjson.dumps(record | {"status": "failed" if error else "done"}), error, share)
