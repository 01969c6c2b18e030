"""Word from Redis that a job has changed, so that no reply waits on a poll."""

import asyncio
import logging
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field

import orjson
from redis.asyncio import Redis
from redis.exceptions import NoPermissionError, RedisError

from cva_service.jobs.store import EVENTS
from cva_service.logs import log

_PING_SECONDS = 5.0
_POLL_SECONDS = (0.005, 0.25)
"""The least and the most between reads of a job, for a user who gets no notices."""


@dataclass(eq=False)
class Watch:
    """A notice is only a hint to read the job again, so a lost or a spare one does no harm."""

    progress: bool
    is_deaf: Callable[[], bool]
    since: float = field(default_factory=time.monotonic)
    changed: asyncio.Event = field(default_factory=asyncio.Event)

    async def wait(self, seconds: float) -> None:
        if self.is_deaf():
            least, most = _POLL_SECONDS
            seconds = min(seconds, most, max(least, (time.monotonic() - self.since) / 5))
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
        self._is_refused = False

    @contextmanager
    def watch(self, id: str, *, progress: bool = False) -> Iterator[Watch]:
        """Watches for the job's end, or for any change. Enter it before reading or submitting the job."""
        watch = Watch(progress, lambda: self._is_refused)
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
                        answering, self._is_refused = True, False
                        self.wake_all()
            except NoPermissionError:
                self._is_refused = True
            except (RedisError, OSError) as error:
                if answering is not False:
                    log("redis does not answer", level=logging.ERROR, cause=type(error).__name__)
                answering = False
            finally:
                with suppress(RedisError, OSError):
                    await subscription.aclose()
            await asyncio.sleep(_PING_SECONDS if self._is_refused else 0.2)

    def _deliver(self, id: str, ended: bool, **_: object) -> None:
        for watch in self._watches.get(id, ()):
            if ended or watch.progress:
                watch.changed.set()
