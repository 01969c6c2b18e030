"""All that a route may do with jobs, on behalf of one API key."""

import asyncio
import hashlib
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
from cva_service.api.responses import JSON, PROBLEM
from cva_service.jobs import batches, intake
from cva_service.jobs.encoding import read_result
from cva_service.jobs.records import StoredBatch, StoredJob
from cva_service.jobs.store import Attached, Submission
from cva_service.problems import Refusal, try_later
from cva_service.schemas.batches import MAX_NETTING_SETS
from cva_service.tasks import Kind

T = TypeVar("T")

DEFAULT_WAIT = 30
_SECOND_LOOK = 1.0
"""Seconds after which a job is read again without a notice, in case the notice was lost."""
_SLOW_READ = 1.0
"""Seconds after which a result is measured, so that a large one is given the time that it needs."""
_is_id = re.compile(r"[0-9a-f]{32}(-[0-9]{1,6})?").fullmatch


def _to_csv(result: bytes) -> bytes:
    from cva_service.report.csv import result_csv

    return result_csv(read_result(result)).encode()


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
        if job is None or job.owner != self._owner:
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
        """The job's request as JSON. For a member of a batch, a whole CVA request."""
        await self.job(id, with_result=False)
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
            return await self._csv(job.result, headers) or Response(job.result, 200, headers, JSON)
        if job.error is not None:
            return Response(job.error, orjson.loads(job.error)["status"], headers, PROBLEM)
        if job.status == "cancelled":
            raise Refusal(409, "The job was cancelled.", headers=headers)
        return self._accepted(job)

    async def show(self, id: str) -> Response:
        """The job, after any wait that is preferred. A result is given as CSV if that is asked for."""
        job = await self._follow(id, time.monotonic() + wait_seconds(self._http.headers, 0))
        headers = {"Vary": "Accept", "Cache-Control": "no-store"}
        return (await self._csv(job.result, headers) if job.result else None) or Response(
            job.json(), 200, headers, JSON
        )

    async def cancel(self, id: str) -> StoredJob:
        if _is_id(id):
            await self.backend.ask(self._store.cancel_job(id, self._owner))
        return await self.job(id)

    async def submit_batch(self, body: bytes, attached: Attached = None) -> str:
        submission = await self._submission("batch", body, secrets.token_hex(16))
        max_sets = min(MAX_NETTING_SETS, self.backend.settings.max_batch_jobs)
        batch = await self.backend.helpers.run_if_large(len(body), batches.split, body, max_sets)
        return await self.backend.ask(self._store.submit_batch(submission, batch, attached), size=len(body))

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
        await self.backend.helpers.run_if_large(len(body), intake.check, kind, body)
        storing = self._store.submit_job(submission, kind, intake.storable(body), attached)
        id = await self.backend.ask(storing, size=len(body))
        self._http.state.job_id = id
        return id

    async def _follow(self, id: str, deadline: float) -> StoredJob:
        with self.backend.notices.watch(id) as watch:
            job = await self.job(id)
            return job if time.monotonic() >= deadline else await self._await_end(job, watch, deadline)

    async def _await_end(self, job: StoredJob, watch: Watch, deadline: float) -> StoredJob:
        while not job.ended and (left := min(deadline, self.backend.closes_at) - time.monotonic()) > 0:
            await watch.wait(min(left, _SECOND_LOOK))
            try:
                job = await self.job(job.id)
            except Refusal as refusal:
                if refusal.status == 404 and self._http.method == "POST":
                    raise try_later(503, "Redis has lost the job, as a failover can. Send it again.", 1) from None
                if refusal.status != 503:  # The job is accepted, and will be there when Redis is back.
                    raise
        return job

    async def _csv(self, result: bytes, headers: dict[str, str]) -> Response | None:
        if not wants_csv(self._http.headers):
            return None
        text = await self.present(_to_csv, result) if len(result) > 8 * INLINE_BYTES else _to_csv(result)
        return Response(text, 200, headers, "text/csv; charset=utf-8")

    def _accepted(self, job: StoredJob) -> Response:
        return Response(job.json(), 202, {"Location": f"{self.prefix}/v1/jobs/{job.id}"}, JSON)


async def key_holder(request: Request) -> KeyHolder:
    return KeyHolder(request)


Caller = Annotated[KeyHolder, Depends(key_holder)]
