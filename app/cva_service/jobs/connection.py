"""Connections to Redis, directly or through Sentinel, that find the primary again after a failover."""

import asyncio
from contextlib import suppress
from typing import Any
from urllib.parse import urlsplit

from redis.asyncio import Redis
from redis.asyncio.connection import SSLConnection, parse_url
from redis.asyncio.retry import Retry
from redis.asyncio.sentinel import Sentinel, SentinelConnectionPool, SentinelManagedConnection
from redis.backoff import ConstantBackoff, NoBackoff
from redis.exceptions import ConnectionError, ReadOnlyError, RedisError, TimeoutError

from cva_service.logs import log
from cva_service.settings import sentinel_address

# A primary that has become a replica keeps its connections. A new one goes to wherever the address now leads.
_RECONNECT_AFTER = (ConnectionError, TimeoutError, ReadOnlyError)
_SENTINEL_SECONDS = 0.5


class _ToPrimary(SentinelManagedConnection):
    async def _connect(self) -> None:
        """The library asks the Sentinels as a connection leaves the pool, but not when a command is tried again."""
        self.host, self.port = await self.connection_pool.get_master_address()
        await super()._connect()


class _ToPrimaryOverTls(_ToPrimary, SSLConnection):
    pass


def connect(url: str, *, patient: bool = False) -> Redis:
    """A patient client waits for as long as Redis is down. The other kind reconnects once, and then raises."""
    backoff, retries = (ConstantBackoff(0.2), -1) if patient else (NoBackoff(), 1)
    options: dict[str, Any] = {
        "retry": Retry(backoff, retries, _RECONNECT_AFTER),
        "socket_connect_timeout": 1,
        # Over TCP a peer can vanish without a word, and a patient caller has no deadline of its own.
        "socket_timeout": 60 if patient and not url.startswith("unix:") else None,
        "socket_read_size": 2**20,
        "max_connections": 5000,
    }
    client: Redis = _through_sentinel(url, options) if sentinel_address(url) else Redis.from_url(url, **options)
    return client


def _through_sentinel(url: str, options: dict[str, Any]) -> Any:
    parts, address = urlsplit(url), sentinel_address(url)
    assert address
    credentials = parts.netloc.rpartition("@")[0]
    given: dict[str, Any] = dict(parse_url(f"redis://{credentials}@/{address.database}?{parts.query}"))
    is_tls = parts.scheme.startswith("rediss")
    given["connection_class"] = _ToPrimaryOverTls if is_tls else _ToPrimary
    of_sentinels = {name: given.pop(f"sentinel_{name}", None) for name in ("username", "password")}
    of_sentinels |= {name: value for name, value in given.items() if name.startswith("ssl")}
    of_sentinels |= {"ssl": is_tls, "socket_timeout": _SENTINEL_SECONDS, "retry": Retry(NoBackoff(), 0)}
    return Sentinel(address.sentinels, sentinel_kwargs=of_sentinels).master_for(address.name, **options | given)


async def unknown_primary(redis: Redis) -> str | None:
    """The primary's name, if Sentinels answer and none of them has heard of it."""
    if not isinstance(pool := redis.connection_pool, SentinelConnectionPool):
        return None
    asked = (sentinel.sentinel_masters() for sentinel in pool.sentinel_manager.sentinels)
    answers = [each for each in await asyncio.gather(*asked, return_exceptions=True) if isinstance(each, dict)]
    return pool.service_name if answers and not any(pool.service_name in each for each in answers) else None


async def follow_master(redis: Redis) -> None:
    """Drops every connection once the Sentinels name another primary. Without Sentinel it returns at once.

    The old primary may be silent, or may go on for some seconds taking writes that it is about to lose.
    """
    pool, known = redis.connection_pool, None
    while isinstance(pool, SentinelConnectionPool):
        with suppress(RedisError, OSError):
            known = known or pool.master_address
            named = await pool.get_master_address()
            if known not in (None, named):
                log("redis has a new primary", host=named[0], port=named[1])
                await pool.disconnect()
            known = named
        await asyncio.sleep(_SENTINEL_SECONDS)
