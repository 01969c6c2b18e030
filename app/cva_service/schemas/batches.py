"""Many netting sets on one market."""

from datetime import datetime
from typing import Annotated, Literal

from pydantic import Field

from cva_service.schemas.base import Schema
from cva_service.schemas.jobs import Progress, Status
from cva_service.schemas.problems import Problem
from cva_service.schemas.request import NettingSet, Setting
from cva_service.schemas.result import Estimate

MAX_NETTING_SETS = 20_000


class BatchRequest(Setting):
    """Many netting sets on one market."""

    netting_sets: Annotated[list[NettingSet], Field(min_length=1, max_length=MAX_NETTING_SETS)]
    """Each becomes a job. A set that is at fault, or whose credit curve is, fails alone."""


class BatchCounts(Schema):
    """How many of a batch's jobs stand where."""

    total: int
    """Number of netting sets."""
    done: int
    """Number with a result."""
    failed: int
    """Number with an error."""
    cancelled: int
    """Number cancelled."""


class BatchJob(Schema):
    """One netting set of a batch."""

    id: str
    """The job, with its whole result, is at `/v1/jobs/{id}`."""
    counterparty: str | None
    """As the netting set gave it. Null if it gave no valid one."""
    status: Status
    """`done`, `failed` and `cancelled` are final."""
    cva: Estimate | None
    """Null until `done`."""
    error: Problem | None
    """Null unless `failed`. Its pointers are into the batch request."""


class Batch(Schema):
    """A batch on its way through the queue."""

    id: str
    """The batch is at `/v1/batches/{id}`."""
    status: Literal["queued", "running", "done", "cancelled"]
    """`done` once every job has ended, even if some have failed: see `counts`."""
    progress: Progress
    """Fraction of the jobs that have ended, from 0 to 1."""
    created: datetime
    """When the batch was accepted, in ISO 8601 and UTC."""
    counts: BatchCounts
    """Over the whole batch."""
    warnings: list[str] = []
    """What was assumed or passed over in reading the files of an upload."""
    jobs: list[BatchJob]
    """One page of the jobs, in the order of `netting_sets`."""
    next: str | None
    """Path of the next page. Null on the last."""
