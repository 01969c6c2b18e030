"""All that a route may do with jobs, on behalf of one API key."""

import asyncio
import hashlib
import io
import re
import secrets
import time
from collections.abc import Callable
from dataclasses import replace
from typing import Annotated, Any, TypeVar

import orjson
from fastapi import Depends, Request, Response

from cva_service.api.access import identify
from cva_service.api.backend import Backend
from cva_service.api.headers import idempotency_key, require_json, wait_seconds, wants_csv
from cva_service.api.notices import Watch
from cva_service.api.offload import INLINE_BYTES
from cva_service.api.responses import CSV, JSON, PROBLEM
from cva_service.api.totals import StoredTotals
from cva_service.jobs import intake, kept
from cva_service.jobs.batches import SplitBatch
from cva_service.jobs.records import StoredBatch, StoredJob
from cva_service.jobs.store import Attached, Submission
from cva_service.problems import Refusal, try_later
from cva_service.report.csv import csv_chunks
from cva_service.report.stored import read_result
from cva_service.schemas.batches import MAX_NETTING_SETS, KeptRequest
from cva_service.tasks import Kind

T = TypeVar("T")

DEFAULT_WAIT = 30
_SECOND_LOOK = 1.0
"""Seconds after which a job is read again without a notice, in case the notice was lost."""
_SLOW_READ = 1.0
"""Seconds after which a result is measured, so that a large one is given the time that it needs."""
_MEMBERS_AT_ONCE = 500
_NO_TOTALS = (
    "This batch was accepted by version 0.1, which kept no figures by replicate, so it has no totals or report. "
    "Each set's result is in its job. Send the batch again to get totals."
)
_is_id = re.compile(r"[0-9a-f]{32}(-[0-9]{1,6})?").fullmatch


def _to_csv(result: bytes, request: bytes) -> bytes:
    out = io.BytesIO()
    out.writelines(chunk.encode() for chunk in csv_chunks(read_result(result), orjson.loads(request)))
    return out.getvalue()


def _fingerprint(kind: str, body: bytes) -> str:
    digest = hashlib.sha256(kind.encode())
    digest.update(body)
    return digest.hexdigest()


def _unknown(what: str) -> Refusal:
    return Refusal(404, f"There is no such {what}. It may have expired, or belong to another API key.")


class KeyHolder:
    def __init__(self, http: Request) -> None:
        self.backend: Backend = http.app.state.backend
        self.prefix = self.backend.settings.root_path
        """What every path that is given to a client starts with."""
        self._http = http
        self._store = self.backend.store
        self._owner = identify(http, self.backend.owners)

    async def body(self) -> bytes:
        require_json(self._http.headers)
        return await self._http.body()

    async def offload(self, function: Callable[..., T], *arguments: Any) -> T:
        """Calls a module-level function in a helper process."""
        return await self.backend.helpers.run(function, *arguments)

    async def present(self, function: Callable[..., T], *arguments: Any) -> T:
        """The same for a result of the service's own, which may take the memory that it needs."""
        return await self.backend.helpers.run(function, *arguments, is_capped=False)

    async def job(self, id: str, *, with_result: bool = True) -> StoredJob:
        if not _is_id(id):
            raise _unknown("job")
        self._http.state.job_id = id
        job = await (self._whole_job(id) if with_result else self.backend.ask(self._store.job(id, with_result=False)))
        if job is None or job.owner != self._owner or (job.folds and job.kind == "cva"):
            raise _unknown("job")
        return job.under(self.prefix)

    async def _whole_job(self, id: str) -> StoredJob | None:
        reading = asyncio.ensure_future(self._store.job(id))
        try:
            await asyncio.wait([reading], timeout=_SLOW_READ)
            size = 0 if reading.done() else await self.backend.ask(self._store.result_bytes(id))
            return await self.backend.ask(reading, size=size)
        finally:
            reading.cancel()

    async def request(self, id: str) -> bytes:
        """The job's request as JSON: for a member of a batch a whole one, and for a comparison of a batch `{}`."""
        if (await self.job(id, with_result=False)).folds:
            return b"{}"
        if (
            stored := await self.backend.ask(self._store.request(id), size=self.backend.settings.max_body_bytes)
        ) is None:
            raise Refusal(404, "The job's request is not stored.")
        return await self.backend.helpers.run_if_large(len(stored) if stored.setting else 0, stored.json)

    async def submit(self, kind: Kind, body: bytes, attached: Attached = None) -> Response:
        """Validates and queues a request, and answers 202."""
        id = await self._submit(kind, body, secrets.token_hex(16), attached)
        return self._accepted(await self.job(id))

    async def run(self, kind: Kind, body: bytes) -> Response:
        """Validates and queues a request, and answers with its result if that comes within the wait."""
        new_id = secrets.token_hex(16)
        with self.backend.notices.watch(new_id) as watch:
            id = await self._submit(kind, body, new_id)
            deadline = time.monotonic() + wait_seconds(self._http.headers, DEFAULT_WAIT)
            if id == new_id:
                job = StoredJob(id, kind, self._owner, "queued", 0, int(time.time() * 1000), None, None, None, None)
                job = await self._await_end(job, watch, deadline)
            else:
                job = await self._follow(id, deadline)
        headers = {"Content-Location": f"{self.prefix}/v1/jobs/{id}", "Vary": "Accept"}
        if job.result is not None:
            return await self._csv(job, headers) or Response(job.result, 200, headers, JSON)
        if job.error is not None:
            return Response(job.error, orjson.loads(job.error)["status"], headers, PROBLEM)
        if job.status == "cancelled":
            raise Refusal(409, "The job was cancelled.", headers=headers)
        return self._accepted(job)

    async def show(self, id: str) -> Response:
        """The job, after any wait that is preferred. A result is given as CSV if that is asked for."""
        job = await self._follow(id, time.monotonic() + wait_seconds(self._http.headers, 0))
        headers = {"Vary": "Accept", "Cache-Control": "no-store"}
        return await self._csv(job, headers) or Response(job.json(), 200, headers, JSON)

    async def cancel(self, id: str) -> StoredJob:
        if _is_id(id):
            await self.backend.ask(self._store.cancel_job(id, self._owner))
        return await self.job(id)

    async def submit_batch(self, body: bytes, attached: Attached = None) -> str:
        submission = await self._submission("batch", body, secrets.token_hex(16))
        batch = await self.backend.helpers.run_if_large(len(body), kept.split_batch, body, self._max_sets)
        return await self._store_batch(submission, batch, attached)

    @property
    def _max_sets(self) -> int:
        return min(MAX_NETTING_SETS, self.backend.settings.max_batch_jobs)

    async def _store_batch(self, submission: Submission, batch: SplitBatch, attached: Attached) -> str:
        size = sum(len(member.content) for member in batch.members) + len(batch.setting) + len(batch.capital)
        return await self.backend.ask(self._store.submit_batch(submission, batch, attached), size=size)

    async def await_batch(self, id: str) -> StoredBatch:
        """The batch with none of its jobs, after any wait for its end that is preferred."""
        deadline = time.monotonic() + wait_seconds(self._http.headers, 0)
        with self.backend.notices.watch(id) as watch:
            while not (batch := await self.batch(id, 0, 0)).ended and (left := self._left(deadline)) > 0:
                await watch.wait(min(left, _SECOND_LOOK))
        return batch

    async def totals(self, id: str) -> StoredTotals:
        """Waits as is preferred for the batch's end, and then in any case for the last sets to be added."""
        batch = await self.await_batch(id)
        if batch.record["format"] == 1:
            raise Refusal(409, _NO_TOTALS)
        if batch.record["kind"] != "cva":
            raise Refusal(409, f"This batch is a comparison, whose sums are at {self.prefix}/v1/jobs/{id}.")
        if not batch.ended:
            detail = f"The batch is still {batch.record['status']}. It has totals once every set has ended."
            raise try_later(409, f"{detail} To wait for that, send `Prefer: wait=N`.", 5)
        deadline = time.monotonic() + max(wait_seconds(self._http.headers, 0), DEFAULT_WAIT)
        with self.backend.notices.watch(id) as watch:
            while (job := await self._whole_job(id)) and not job.ended:
                if (left := self._left(deadline)) <= 0:
                    raise try_later(503, "The batch has ended, but no worker has yet added up its last sets.", 5)
                await self.backend.ask(self._store.queue_fold(id))
                await watch.wait(min(left, _SECOND_LOOK))
        if job is None:
            raise _unknown("batch")
        if job.error is not None:
            problem = orjson.loads(job.error)
            raise Refusal(problem["status"], f"The totals failed. {problem['detail']}", problem.get("errors", ()))
        return StoredTotals(self.backend, job.under(self.prefix))

    def _left(self, deadline: float) -> float:
        return min(deadline, self.backend.closes_at) - time.monotonic()

    @property
    def wants_csv(self) -> bool:
        return self._http.query_params.get("format") == "csv" or wants_csv(self._http.headers)

    async def batch(self, id: str, offset: int, limit: int) -> StoredBatch:
        if not _is_id(id):
            raise _unknown("batch")
        self._http.state.job_id = id
        batch = await self.backend.ask(self._store.batch(id, offset, limit))
        if batch is None or batch.record["owner"] != self._owner:
            raise _unknown("batch")
        return batch

    async def cancel_batch(self, id: str) -> None:
        if _is_id(id):
            await self.backend.ask(self._store.cancel_batch(id, self._owner))

    async def _submission(self, kind: str, body: bytes, id: str) -> Submission:
        self.backend.require_fit()
        key, is_large = idempotency_key(self._http.headers), len(body) > INLINE_BYTES
        submission = Submission(id, self._owner, self._http.state.request_id, key)
        if key is not None:
            digest = await asyncio.to_thread(_fingerprint, kind, body) if is_large else _fingerprint(kind, body)
            submission = replace(submission, fingerprint=digest)
        if is_large:  # If the request is going to be turned away, that should not wait for its validation.
            await self.backend.ask(self._store.check_room(submission, in_batch=kind == "batch"))
        return submission

    async def _submit(self, kind: Kind, body: bytes, id: str, attached: Attached = None) -> str:
        submission = await self._submission(kind, body, id)
        found = await self.backend.helpers.run_if_large(len(body), kept.examine, kind, body, self._max_sets)
        request = await self._completed(kind, body, found.job) if isinstance(found, KeptRequest) else found or body
        if isinstance(request, SplitBatch):
            id = await self._store_batch(submission, request, attached)
        else:
            storing = self._store.submit_job(submission, kind, intake.storable(request), attached)
            id = await self.backend.ask(storing, size=len(request))
        self._http.state.job_id = id
        return id

    async def _completed(self, kind: Kind, body: bytes, id: str) -> bytes | SplitBatch:
        """With the request of the caller's own job or batch of that id."""
        ask, run = self.backend.ask, self.backend.helpers.run_if_large
        batch = await ask(self._store.batch(id, 0, 0)) if _is_id(id) else None
        if batch is None or batch.record["owner"] != self._owner:
            try:
                request = await self.request(id)
            except Refusal as refusal:
                fault = {"pointer": "/request/job", "detail": refusal.detail}
                raise Refusal(404, refusal.detail, [fault]) if refusal.status == 404 else refusal from None
            return await run(len(body) + len(request), kept.with_kept_job, kind, body, request)
        members, indices, most = [], range(batch.record["total"]), self.backend.settings.max_body_bytes
        for start in indices[::_MEMBERS_AT_ONCE]:
            members += await ask(self._store.kept_members(id, indices[start : start + _MEMBERS_AT_ONCE]), size=most)
        (setting,) = await ask(self._store.batch_fields(id, "setting"), size=most)
        if setting is None:  # It is read last, since a batch's jobs expire no later than it does.
            raise _unknown("batch")
        size = len(body) + len(setting) + sum(len(member.request or b"") for member in members)
        return await run(size, kept.with_kept_batch, kind, body, setting, members, self._max_sets)

    async def _follow(self, id: str, deadline: float) -> StoredJob:
        with self.backend.notices.watch(id) as watch:
            job = await self.job(id)
            return job if time.monotonic() >= deadline else await self._await_end(job, watch, deadline)

    async def _await_end(self, job: StoredJob, watch: Watch, deadline: float) -> StoredJob:
        while not job.ended and (left := self._left(deadline)) > 0:
            await watch.wait(min(left, _SECOND_LOOK))
            try:
                job = await self.job(job.id)
            except Refusal as refusal:
                if refusal.status == 404 and self._http.method == "POST":
                    raise try_later(503, "Redis has lost the job, as a failover can. Send it again.", 1) from None
                if refusal.status != 503:  # The job is accepted, and will be there when Redis is back.
                    raise
        return job

    async def _csv(self, job: StoredJob, headers: dict[str, str]) -> Response | None:
        if job.result is None or not self.wants_csv:
            return None
        documents = job.result, await self.request(job.id)
        is_large = sum(map(len, documents)) > 8 * INLINE_BYTES
        return Response(await self.present(_to_csv, *documents) if is_large else _to_csv(*documents), 200, headers, CSV)

    def _accepted(self, job: StoredJob) -> Response:
        return Response(job.json(), 202, {"Location": f"{self.prefix}/v1/jobs/{job.id}"}, JSON)


async def key_holder(request: Request) -> KeyHolder:
    return KeyHolder(request)


Caller = Annotated[KeyHolder, Depends(key_holder)]
