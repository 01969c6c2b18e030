"""Word from Redis that a job has changed, so that no reply waits on a poll."""

import asyncio
import logging
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field

import orjson
from redis.asyncio import Redis
from redis.exceptions import RedisError

from cva_service.jobs.store import EVENTS
from cva_service.logs import log

_PING_SECONDS = 5.0


@dataclass(eq=False)
class Watch:
    """A notice is only a hint to read the job again, so a lost or a spare one does no harm."""

    progress: bool
    changed: asyncio.Event = field(default_factory=asyncio.Event)

    async def wait(self, seconds: float) -> None:
        timer = asyncio.get_running_loop().call_later(seconds, self.changed.set)
        try:
            await self.changed.wait()
        finally:
            timer.cancel()
            self.changed.clear()


class Notices:
    """One subscription for the whole process."""

    def __init__(self, redis: Redis) -> None:
        self._redis = redis
        self._watches: dict[str, set[Watch]] = {}

    @contextmanager
    def watch(self, id: str, *, progress: bool = False) -> Iterator[Watch]:
        """Watches for the job's end, or for any change. Enter it before reading or submitting the job."""
        watch = Watch(progress)
        self._watches.setdefault(id, set()).add(watch)
        try:
            yield watch
        finally:
            self._watches[id].discard(watch)
            if not self._watches[id]:
                del self._watches[id]

    def wake_all(self) -> None:
        for watches in self._watches.values():
            for watch in watches:
                watch.changed.set()

    async def listen(self) -> None:
        """Runs until cancelled, and subscribes again whenever Redis comes back."""
        answering: bool | None = None
        while True:
            subscription = self._redis.pubsub()
            try:
                await subscription.subscribe(EVENTS)
                while True:
                    message = await subscription.get_message(timeout=_PING_SECONDS)
                    if message is None:
                        await subscription.ping()
                    elif message["type"] == "message":
                        self._deliver(**orjson.loads(message["data"]))
                    elif message["type"] == "subscribe":
                        if answering is False:
                            log("redis answers again")
                        answering = True
                        self.wake_all()
            except (RedisError, OSError) as error:
                if answering is not False:
                    log("redis does not answer", level=logging.ERROR, cause=type(error).__name__)
                answering = False
            finally:
                with suppress(RedisError, OSError):
                    await subscription.aclose()
            await asyncio.sleep(0.2)

    def _deliver(self, id: str, ended: bool, **_: object) -> None:
        for watch in self._watches.get(id, ()):
            if ended or watch.progress:
                watch.changed.set()
