"""The engine's one pool of threads. NumPy and the kernels release the interpreter's lock while they work."""

from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
from functools import cache
from threading import current_thread
from typing import TypeVar

from cva_engine.core.cores import usable_cores

T = TypeVar("T")
R = TypeVar("R")

_MOST_THREADS = 4
_NAME = "cva-engine"


@cache
def _pool() -> ThreadPoolExecutor | None:
    threads = min(usable_cores(), _MOST_THREADS)
    return ThreadPoolExecutor(threads, _NAME) if threads > 1 else None


def in_threads(function: Callable[[T], R], items: Iterable[T]) -> list[R]:
    """Like `map`. Inside one of the pool's threads it is just that."""
    items, pool = list(items), None if current_thread().name.startswith(_NAME) else _pool()
    return list(pool.map(function, items) if pool and len(items) > 1 else map(function, items))
