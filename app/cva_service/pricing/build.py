"""The worker's two entry points: a task from a request, and compilation ahead of the first one."""

import os
from collections.abc import Callable
from importlib.metadata import version
from pathlib import Path
from typing import Any

import jax

from cva_service.examples import catalogue
from cva_service.kernel_cache import repair_on_read
from cva_service.pricing.cva import CvaTask
from cva_service.pricing.explain import ExplainTask, ScenariosTask
from cva_service.pricing.what_if import WhatIfTask
from cva_service.schemas.request import CvaRequest
from cva_service.tasks import Kind, Task, complete

_TASKS: dict[Kind, Callable[[Any], Task]] = {
    "cva": CvaTask,
    "explain": ExplainTask,
    "scenarios": ScenariosTask,
    "what_if": WhatIfTask,
}


def task(kind: Kind, request: Any) -> Task:
    """Checks and calibrates a validated request of that kind. Raises InputError."""
    return _TASKS[kind](request)


def keep_compiled(cache_dir: Path) -> None:
    """Keeps every compiled kernel on disk, apart for each version of jaxlib, unless JAX has been given a folder."""
    if not os.environ.get("JAX_COMPILATION_CACHE_DIR"):
        jax.config.update("jax_compilation_cache_dir", str(cache_dir / f"jaxlib-{version('jaxlib')}"))
    jax.config.update("jax_persistent_cache_min_compile_time_secs", 0)
    repair_on_read()


def warm_up(cache_dir: Path) -> None:
    """Prices three small books, so that the kernels for one swap, a few and most books of swaps are ready."""
    keep_compiled(cache_dir)
    example = catalogue()["quotes"].request
    for months, lag in ((1, 0), (1, 1), (4, 0)):
        dates = ({"start": f"2022-{m:02}-14", "end": f"2032-{m:02}-14"} for m in range(4, 4 + months))
        trades = [example["trades"][0] | own | {"id": own["start"], "payment_lag": lag} for own in dates]
        complete(task("cva", CvaRequest.model_validate(example | {"trades": trades, "simulation": {"paths": 1}})))
