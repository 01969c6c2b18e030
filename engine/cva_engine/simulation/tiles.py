"""Cuts the default times into tiles, and spreads a kernel's calls over the local devices or cores."""

import os
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from functools import cache
from typing import Any

import jax
import numpy as np

from cva_engine.exposure.shape import Shape

_TILE_NANOSECONDS = {"cpu": 1e6, "gpu": 1e8}
"""Work per pass over a tile, at a CPU's speed: what stays in a core's cache, or what keeps a GPU busy."""
_LARGEST_TILE = {"cpu": 256, "gpu": 8192}
_MOST_THREADS = 4


def device() -> str:
    return "cpu" if jax.default_backend() == "cpu" else "gpu"


def tile_size(shape: Shape, lanes: int, platform: str) -> int:
    fits = _TILE_NANOSECONDS[platform] / (shape.cost * max(lanes, 16))
    return int(np.clip(2 ** np.floor(np.log2(fits)), 4, _LARGEST_TILE[platform]))


@cache
def _threads() -> ThreadPoolExecutor | None:
    """A tile to each core beats XLA's own split of each loop, whose pieces are too short to pay for the hand-over."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    return ThreadPoolExecutor(min(cores, _MOST_THREADS), "tile") if device() == "cpu" and cores > 1 else None


def tiled(function: Callable[..., Any], arguments: tuple[Any, ...], size: int) -> Any:
    """Calls `function` on `size` rows of every array at a time, and joins the results.

    On a GPU every tile is queued before any result is read, so the device never waits for the host.
    """
    leaves, structure = jax.tree.flatten(arguments)
    count, devices = len(leaves[0]), jax.local_devices()
    if count % size:
        leaves = [x[np.minimum(np.arange(count + -count % size), count - 1)] for x in leaves]

    def start(tile: int) -> Any:
        own = jax.tree.unflatten(structure, [x[tile * size : (tile + 1) * size] for x in leaves])
        return function(*(jax.device_put(own, devices[tile % len(devices)]) if len(devices) > 1 else own))

    first, rest = start(0), range(1, len(leaves[0]) // size)  # any compilation is on the caller's thread and stack
    if threads := _threads():
        results = [first, *threads.map(lambda tile: jax.block_until_ready(start(tile)), rest)]
    else:
        results = [first, *map(start, rest)]
    return jax.tree.map(lambda *tiles: np.concatenate(tiles)[:count], *results)
