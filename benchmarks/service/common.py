"""What the service's benchmarks share. Each starts its own processes, on loopback, and ends them."""

import hashlib
import json
import tempfile
import time
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from cva_service.examples import catalogue
from tests.service.running import CVA, Rig, rig


@contextmanager
def engine_rig(workers: int, **settings: Any) -> Iterator[Rig]:
    """Redis, the API and real workers, as separate processes."""
    settings = {"CVA_SPARE": True} | settings
    with tempfile.TemporaryDirectory() as directory, rig(directory, [*CVA, "worker"], workers, **settings) as parts:
        yield parts


def one_swap(paths: int, seed: int = 1) -> dict[str, Any]:
    return catalogue()["quotes"].request | {"simulation": {"paths": paths, "seed": seed}}


def fingerprint(result: dict[str, Any]) -> str:
    """Equal for two results exactly when every figure is."""
    figures = {name: value for name, value in result.items() if name not in ("run", "report")}
    return hashlib.sha256(json.dumps(figures).encode()).hexdigest()


def timed(parts: Rig, request: dict[str, Any]) -> tuple[float, str]:
    """Seconds to the result, and its fingerprint."""
    started = time.perf_counter()
    reply = parts.http.post("/v1/cva", json=request, headers={"Prefer": "wait=600"})
    seconds = time.perf_counter() - started
    assert reply.status_code == 200, reply.text
    return seconds, fingerprint(reply.json())
