"""Caches by content, bounded in bytes. What they hold is a pure function of its key."""

import pickle
from collections.abc import Callable
from hashlib import blake2b
from io import BytesIO
from threading import Lock
from types import MappingProxyType
from typing import Any, ParamSpec, TypeVar, cast

from cachetools import LRUCache, cached

Arguments = ParamSpec("Arguments")
Result = TypeVar("Result")

_ENTRY_BYTES = 2048
"""An allowance for the key and the objects around the arrays."""


def content_key(*inputs: object) -> bytes:
    pickler = pickle.Pickler(buffer := BytesIO())
    pickler.dispatch_table = {MappingProxyType: lambda view: (dict, (dict(view),))}
    pickler.dump(inputs)
    return blake2b(buffer.getvalue()).digest()


def remembered(megabytes: int, **options: Any) -> Callable[[Callable[Arguments, Result]], Callable[Arguments, Result]]:
    """Keeps the latest results, which must have `nbytes` and never be changed. `options` go to `cachetools.cached`."""

    def decorate(function: Callable[Arguments, Result]) -> Callable[Arguments, Result]:
        cache: LRUCache[Any, Any] = LRUCache(megabytes << 20, getsizeof=lambda result: result.nbytes + _ENTRY_BYTES)
        return cast("Callable[Arguments, Result]", cached(cache, lock=Lock(), **options)(function))

    return decorate
