"""What one API process holds for as long as it runs."""

import asyncio
import hashlib
import math
import time
from collections.abc import AsyncIterator, Awaitable
from contextlib import asynccontextmanager
from typing import TypeVar

from redis.exceptions import OutOfMemoryError, RedisError

from cva_service.api.notices import Notices
from cva_service.api.offload import Helpers
from cva_service.jobs.store import Store, connect
from cva_service.problems import try_later
from cva_service.settings import Settings

T = TypeVar("T")

_REDIS_SECONDS = 3.0
_SLOWEST_BYTES_PER_SECOND = 2**20
_CLOSING_SECONDS = 3.0


def owner_of(key: str) -> str:
    """What stands for a key in Redis."""
    return hashlib.sha256(key.encode()).hexdigest()[:32]


class Backend:
    def __init__(self, settings: Settings, redis_url: str) -> None:
        self.settings = settings
        self.owners = {owner_of(key.get_secret_value()) for key in settings.api_keys}
        self.store = Store(connect(redis_url), settings)
        self.notices = Notices(self.store.redis)
        self.helpers = Helpers(settings.max_body_bytes)
        self.closes_at = math.inf
        """The monotonic time at which every wait ends."""

    @asynccontextmanager
    async def running(self) -> AsyncIterator[None]:
        listening = asyncio.create_task(self.notices.listen())
        try:
            yield
        finally:
            listening.cancel()
            await asyncio.wait([listening], timeout=1)
            self.helpers.close()
            await self.store.redis.aclose()

    def begin_closing(self) -> None:
        """Requests that are nearly done get their result. The rest get a 202, and their jobs go on."""
        self.closes_at = min(self.closes_at, time.monotonic() + _CLOSING_SECONDS)
        self.notices.wake_all()

    async def ask(self, call: Awaitable[T], *, size: int = 0) -> T:
        """Awaits a call to Redis that moves about `size` bytes, and turns silence or a fault into a 503."""
        try:
            async with asyncio.timeout(_REDIS_SECONDS + size / _SLOWEST_BYTES_PER_SECOND):
                return await call
        except OutOfMemoryError:
            raise try_later(503, "Redis is out of memory.", 30) from None
        except (RedisError, OSError):
            raise try_later(503, "Redis does not answer.", 2) from None
