"""What a worker does with one step. A step may be delivered again at any point, so each is safe to repeat."""

import asyncio
import logging
import time
from collections import Counter
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import Any, TypeVar

from redis.exceptions import RedisError

from cva_engine.errors import InputError
from cva_service.jobs.batches import in_batch
from cva_service.jobs.records import VERSION
from cva_service.jobs.store import Claim, Reason, Store
from cva_service.jobs.work import BuildTask, Finished, Unfinished, Work
from cva_service.logs import log
from cva_service.problems import Refusal, invalid
from cva_service.settings import Settings

T = TypeVar("T")

_JOBS_HELD = 8
_SECONDS_HELD = 60.0


class _TimedOut(Exception):
    pass


class Steps:
    def __init__(
        self, store: Store, settings: Settings, build: BuildTask, thread: ThreadPoolExecutor, tallies: Counter[str]
    ) -> None:
        """`tallies` holds the counts that have yet to be added to the metrics in Redis."""
        self._store, self._settings, self._build, self._thread = store, settings, build, thread
        self._held: dict[str, Work] = {}
        self._tallies = tallies
        self.is_stuck = False
        """A computation overran. A thread cannot be stopped, so the process must end."""

    async def take(self, key: str, attempt: int) -> None:
        id, _, suffix = key.partition(".")
        block = int(suffix) if suffix else None
        claim: Claim | None = None
        try:
            claim = await self._store.claim(id, block, with_request=id not in self._held)
            if claim is None:
                self._held.pop(id, None)
            elif claim.record.get("version", VERSION) != VERSION:
                # Another version may cut a job into other blocks, and a mixture would give a wrong figure.
                detail = "Workers of two versions took part in the job, during an upgrade. Send the request again."
                await self._fail(id, claim, Refusal(500, detail), "internal")
            elif attempt > self._settings.max_attempts:
                detail = (
                    f"The job was given up because its worker died or was stopped in each of {attempt - 1} attempts. "
                    "It may need more memory than a worker has."
                )
                await self._fail(id, claim, Refusal(500, detail), "attempts")
            else:
                if attempt > 1:
                    self._tallies["retries"] += 1
                    log("step retried", level=logging.WARNING, block=block, attempt=attempt, **_ids(id, claim))
                await self._step(id, block, claim)
        except RedisError:
            await asyncio.sleep(1)  # Redis refused a write. SAQ retries the step.
            raise
        except InputError as error:
            index = claim.record.get("index") if claim else None
            faults = error.faults if index is None else [in_batch(fault, index) for fault in error.faults]
            await self._fail(id, claim, invalid(faults), "input")
        except _TimedOut:
            self.is_stuck = True
            detail = f"The job was given up because one step of it took over {self._settings.step_timeout:g} s."
            await self._fail(id, claim, Refusal(500, detail), "timeout")
        except MemoryError:
            await self._fail(id, claim, Refusal(500, "The job needs more memory than a worker has."), "memory")
        except Refusal as refusal:
            await self._fail(id, claim, Refusal(500, refusal.detail), "internal")
        except Exception as error:
            log("step raised", level=logging.ERROR, error=error, block=block, **_ids(id, claim))
            detail = f"The computation failed with {type(error).__name__}. The worker's log has the stack of job {id}."
            await self._fail(id, claim, Refusal(500, detail), "internal")

    def release_idle(self) -> None:
        """Forgets the split jobs that other workers have presumably finished."""
        self._held = {id: work for id, work in self._held.items() if work.used > time.monotonic() - _SECONDS_HELD}

    async def _step(self, id: str, block: int | None, claim: Claim) -> None:
        work = self._hold(id, claim)
        if block is None and not claim.record["wanted"]:
            await self._conclude(id, claim, await self._compute(work.start), 1)
            return
        counts: tuple[int, int] | None = claim.record["done"], claim.record["wanted"]
        if block is not None and not claim.block_is_done:
            counts = await self._store.advance(id, block=block, partial=await self._compute(work.run, block))
        work.used = time.monotonic()
        if counts is None:
            self._held.pop(id, None)
        elif counts[0] == counts[1]:
            stored = await self._store.partials(id, but=work.partials)
            if outcome := await self._compute(work.end_round, stored, counts[0]):
                await self._conclude(id, claim, outcome, counts[0])
        elif time.monotonic() >= work.estimate_due:
            stored = await self._store.partials(id, but=work.partials)
            if estimate := await self._compute(work.estimate, stored):
                await self._store.set_estimate(id, estimate, len(work.partials))

    def _hold(self, id: str, claim: Claim) -> Work:
        """Keeps the jobs last worked on, so that each further block finds its market and trades prepared."""
        work = (
            self._held.pop(id) if claim.request is None else Work(id, claim.record["kind"], claim.request, self._build)
        )
        while len(self._held) >= _JOBS_HELD:
            del self._held[next(iter(self._held))]
        self._held[id] = work
        return work

    async def _conclude(self, id: str, claim: Claim, outcome: Finished | Unfinished, done: int) -> None:
        if isinstance(outcome, Finished):
            self._held.pop(id, None)
            await self.report_tallies()
            if await self._store.finish(id, outcome.result, outcome.estimate):
                log("job done", kind=claim.record["kind"], blocks=done, **_ids(id, claim))
            return
        if outcome.estimate:
            await self._store.set_estimate(id, outcome.estimate, done)
        if outcome.first:
            await self._store.advance(id, wanted=outcome.wanted, block=0, partial=outcome.first)
        else:
            await self._store.advance(id, wanted=outcome.wanted)

    async def _fail(self, id: str, claim: Claim | None, refusal: Refusal, reason: Reason) -> None:
        self._held.pop(id, None)
        await self.report_tallies()
        if await self._store.fail(id, refusal, reason):
            level = logging.INFO if reason == "input" else logging.ERROR
            log("job failed", level=level, reason=reason, **_ids(id, claim))

    async def report_tallies(self) -> None:
        while self._tallies:
            await self._store.count(*self._tallies.popitem())

    async def _compute(self, function: Callable[..., T], *arguments: object) -> T:
        """Runs on the computing thread, which leaves the event loop free for heartbeats."""
        deadline = asyncio.timeout(self._settings.step_timeout)
        try:
            async with deadline:
                return await asyncio.get_running_loop().run_in_executor(self._thread, function, *arguments)
        except TimeoutError:
            if deadline.expired():
                raise _TimedOut from None
            raise


def _ids(id: str, claim: Claim | None) -> dict[str, Any]:
    return {"job_id": id, "request_id": claim.record["request_id"] if claim else None}
