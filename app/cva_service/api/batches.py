"""The routes of batches."""

from typing import Annotated

from fastapi import APIRouter, Query, Response

from cva_service.api.caller import Caller
from cva_service.api.operations import takes
from cva_service.api.responses import JSON, SUBMISSION_PROBLEMS, accepted, problems
from cva_service.schemas.batches import MAX_NETTING_SETS, Batch, BatchRequest

router = APIRouter(prefix="/v1/batches", tags=["Batches"])

_PAGE = 1000


@router.post(
    "",
    summary="Queue many netting sets on one market",
    status_code=202,
    responses=accepted(Batch, "The batch, with the first page of its jobs.") | SUBMISSION_PROBLEMS,
    openapi_extra=takes(BatchRequest, "batch"),
)
async def submit_batch(caller: Caller) -> Response:
    """Each netting set becomes a job, which single requests go ahead of. A set that is at fault fails alone."""
    return await accepted_batch(caller, await caller.submit_batch(await caller.body()))


async def accepted_batch(caller: Caller, id: str) -> Response:
    headers = {"Location": f"{caller.prefix}/v1/batches/{id}"}
    return Response((await caller.batch(id, 0, _PAGE)).json(caller.prefix), 202, headers, JSON)


@router.get("/{id}", summary="A batch and its CVAs", response_model=Batch, responses=problems(401, 404, 422, 503))
async def get_batch(
    id: str,
    caller: Caller,
    offset: Annotated[int, Query(ge=0, le=MAX_NETTING_SETS, description="Position of the first job to list.")] = 0,
    limit: Annotated[int, Query(ge=1, le=_PAGE, description="Number of jobs to list.")] = _PAGE,
) -> Response:
    """The Greeks of each netting set are in its job."""
    batch = await caller.batch(id, offset, limit)
    return Response(batch.json(caller.prefix), headers={"Cache-Control": "no-store"}, media_type=JSON)


@router.delete("/{id}", summary="Cancel a batch", response_model=Batch, responses=problems(401, 404, 503))
async def cancel_batch(id: str, caller: Caller) -> Response:
    """Jobs that have ended keep their results."""
    await caller.cancel_batch(id)
    return Response((await caller.batch(id, 0, _PAGE)).json(caller.prefix), media_type=JSON)
