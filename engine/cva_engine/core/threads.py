"""The engine's one pool of threads. NumPy and the kernels release the interpreter's lock while they work."""

from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
from functools import cache
from typing import TypeVar

from cva_engine.core.cores import usable_cores

T = TypeVar("T")
R = TypeVar("R")

_MOST_THREADS = 4


@cache
def _pool() -> ThreadPoolExecutor | None:
    threads = min(usable_cores(), _MOST_THREADS)
    return ThreadPoolExecutor(threads, "engine") if threads > 1 else None


def in_threads(function: Callable[[T], R], items: Iterable[T]) -> list[R]:
    """Like `map`. `function` must not call this in turn."""
    items, pool = list(items), _pool()
    return list(pool.map(function, items) if pool and len(items) > 1 else map(function, items))
