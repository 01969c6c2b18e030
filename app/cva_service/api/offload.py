"""Heavy work in helper processes. A thread would not do: parsing and validation hold the GIL for seconds."""

import asyncio
import multiprocessing
import os
import signal
import sys
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from concurrent.futures.process import BrokenProcessPool
from typing import Any, TypeVar

from cva_service.problems import Refusal, try_later
from cva_service.processes import end_with_parent

T = TypeVar("T")

INLINE_BYTES = 2**16
"""Work on a document up to this size takes a few milliseconds, and stays on the event loop."""
_HELPERS = 2


def _start_helper(parent: int) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C reaches the whole group, and the API drains first.
    end_with_parent(parent)
    if sys.platform == "linux":
        os.nice(5)


def _within(memory: int | None, function: Callable[..., T], *arguments: Any) -> T:
    if memory is None or sys.platform != "linux":
        return function(*arguments)
    import resource

    soft, hard = resource.getrlimit(resource.RLIMIT_DATA)
    resource.setrlimit(resource.RLIMIT_DATA, (memory if soft == resource.RLIM_INFINITY else min(memory, soft), hard))
    try:
        return function(*arguments)
    finally:
        resource.setrlimit(resource.RLIMIT_DATA, (soft, hard))


class Helpers:
    """Started on first use. A document that swells past a helper's memory ends that helper and not the API."""

    def __init__(self, max_body_bytes: int) -> None:
        self._memory = max(2**31, 48 * max_body_bytes)
        self._pool: ProcessPoolExecutor | None = None

    async def run(self, function: Callable[..., T], *arguments: Any, is_capped: bool = True) -> T:
        """The cap is for what users send. A stored result has a bound of its own, and must always be readable."""
        memory = self._memory if is_capped else None
        # One helper's death fails the calls in the other too, so each call gets a second chance.
        for _ in range(2):
            pool = self._pool = self._pool or ProcessPoolExecutor(
                _HELPERS, multiprocessing.get_context("spawn"), _start_helper, (os.getpid(),)
            )
            try:
                return await asyncio.wrap_future(pool.submit(_within, memory, function, *arguments))
            except BrokenProcessPool:
                if self._pool is pool:
                    self.close()
            except MemoryError:
                break
        if not is_capped:
            raise try_later(503, "The API lacks the memory to present this result. It can still be read as JSON.", 30)
        raise Refusal(413, f"The content cannot be handled within {self._memory // 2**20} MiB of memory.")

    async def run_if_large(self, size: int, function: Callable[..., T], *arguments: Any) -> T:
        return await self.run(function, *arguments) if size > INLINE_BYTES else function(*arguments)

    def close(self) -> None:
        if self._pool:
            self._pool.shutdown(wait=False, cancel_futures=True)
        self._pool = None
