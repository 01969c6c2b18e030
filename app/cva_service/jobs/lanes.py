"""Three SAQ queues in order of priority."""

import asyncio
import json
import time
from collections.abc import Callable
from dataclasses import dataclass
from typing import Self

from redis.asyncio import Redis
from saq import Job, Status
from saq.queue.redis import RedisQueue
from saq.utils import now

LANES = {"small": "cva-small", "large": "cva-large", "batch": "cva-batch"}
"""Small requests; large requests and the blocks of split jobs; the netting sets of batches."""

TURN_SECONDS = 2.0
"""After this much work on a lane while later ones wait, they get a share of the time, so that none starves."""
_SHARE = 8
"""Seconds for a lane, to one for all that are behind it."""
_IDLE_WAIT = 0.25
_SECOND_LOOK = 1.0
_WAKE = "wake"


@dataclass(frozen=True)
class StepKey:
    """`JOB` starts a job, `JOB.BLOCK.RUN` is one of its blocks, and `wake.N` only makes a worker look at the lanes."""

    text: str
    job: str
    block: int | None = None
    run: int = 0
    """How often the job had been started again. Version 0.1 left it out."""

    @classmethod
    def parse(cls, text: str) -> Self:
        job, *numbers = text.split(".")
        return cls(text, job, *map(int, numbers))

    @property
    def is_wake(self) -> bool:
        return self.job == _WAKE


def step_template(heartbeat_timeout: int) -> str:
    """A SAQ job as JSON, but for its key and its queue."""
    # The step itself bounds its attempts and its time, because it must also tell the job's owner why it gave up.
    step = Job("step", timeout=0, heartbeat=heartbeat_timeout, retries=10**6, ttl=-1, status=Status.QUEUED)
    return json.dumps({name: value for name, value in step.to_dict().items() if name != "key"}, separators=(",", ":"))


def first_heartbeat(step: Job) -> bytes:
    """What SAQ's `update` would store for a step that begins. It goes with the claim, which saves a round trip."""
    step.status, step.touched = Status.ACTIVE, now()
    return json.dumps(step.to_dict()).encode()


class Lane(RedisQueue):
    async def take(self, wait: float = 0.0) -> Job | None:
        """SAQ's own always asks for INFO and always blocks, which before Redis 7.0.8 is for ever if it is for 1 ms."""
        lists, redis = (self._queued, self._active), self.redis
        id = await (redis.blmove(*lists, wait) if wait else redis.lmove(*lists))  # type: ignore[arg-type]
        return self.deserialize(await redis.get(id)) if id else None

    async def notify(self, job: Job) -> None:
        """Nobody listens to steps, and each notice would cost a request a round trip."""

    async def sweep(self, lock: int = 60, abort: float = 5.0) -> list[str]:
        """Retries the steps whose heartbeat has stopped, or that were delivered and never started.

        SAQ's own sweep takes a step off every list and puts it back some seconds later, so the step is lost if the
        sweeper dies in between. This one goes straight to SAQ's retry, which is a single transaction.
        """
        if not await self.redis.set(self._sweep, 1, ex=lock, nx=True):
            return []
        suspects = {id: state for id, state in (await self._taken()).items() if self._is_suspect(state)}
        if not suspects:
            return []
        await asyncio.sleep(_SECOND_LOOK)  # Long enough for a live worker to start the step or to beat again.
        lost = [(id, state) for id, state in (await self._taken()).items() if suspects.get(id, b"") == state]
        for id, state in lost:
            if step := self.deserialize(state):
                await self.retry(step, self.swept_error_message)
            else:
                await self.redis.lrem(self._active, 0, id)  # type: ignore[misc]
        return [self.job_key_from_id(id) for id, state in lost if state]

    async def _taken(self) -> dict[str, bytes | None]:
        ids = [id.decode() for id in await self.redis.lrange(self._active, 0, -1)]  # type: ignore[misc]
        return dict(zip(ids, await self.redis.mget(ids), strict=True)) if ids else {}

    def _is_suspect(self, state: bytes | None) -> bool:
        step = self.deserialize(state)
        return step is None or step.status != Status.ACTIVE or step.stuck


class Lanes(Lane):
    """The first lane, which hands out the other lanes' steps when it has none of its own."""

    def __init__(self, redis: Redis, stopping: Callable[[], bool]) -> None:
        first, *others = LANES.values()
        super().__init__(redis, first)
        self.all: list[Lane] = [self, *(Lane(redis, name) for name in others)]
        self._stopping = stopping
        self._turns = [0.0] * len(self.all)
        self._serving: tuple[int, float] | None = None

    async def next_small(self) -> Job | None:
        return None if self._stopping() else await self.take()

    async def small_ones_wait(self) -> bool:
        ids = await self.redis.lrange(self._queued, 0, 255)  # type: ignore[misc]
        return any(not StepKey.parse(self.job_key_from_id(id.decode())).is_wake for id in ids)

    async def next(self) -> Job | None:
        if self._serving:
            rank, since = self._serving
            seconds = time.monotonic() - since
            self._turns[rank] = min(self._turns[rank] + seconds, 2 * TURN_SECONDS)
            self._turns[:rank] = [max(0.0, turn - _SHARE * seconds) for turn in self._turns[:rank]]
            self._serving = None
        rank = await self._choose()
        if self._stopping():
            return None
        # An idle worker waits on the first lane, where a small request reaches it with no polling.
        step = await self.all[rank].take(0 if rank else _IDLE_WAIT)
        if step:
            self._serving = rank, time.monotonic()
        return step

    async def _choose(self) -> int:
        async with self.redis.pipeline(transaction=False) as pipeline:
            for lane in self.all:
                pipeline.llen(lane._queued)
            lengths = await pipeline.execute()
        *ahead, last = [rank for rank, length in enumerate(lengths) if length] or [0]
        self._turns = [turn if rank in ahead else 0.0 for rank, turn in enumerate(self._turns)]
        return next((rank for rank in ahead if self._turns[rank] <= TURN_SECONDS), last)
