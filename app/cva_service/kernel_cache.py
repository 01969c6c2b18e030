"""Repair of the compiled kernels on disk.

JAX writes an entry in place and never overwrites one. So an entry that a kill or a full disk cut short would be
compiled again by every process, for ever.
"""

import logging
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

import jax
from jax._src import compilation_cache

from cva_service.logs import log


@cache
def repair_on_read() -> None:
    """From now on an entry that cannot be loaded is deleted, so that JAX stores the kernel that it compiles instead."""
    read = compilation_cache.get_executable_and_time

    def read_or_delete(key: str, *arguments: Any, **options: Any) -> Any:
        try:
            return read(key, *arguments, **options)
        except Exception as error:
            if isinstance(error, MemoryError) or not (folder := jax.config.values["jax_compilation_cache_dir"]):
                raise
            log("kernel cache entry dropped", level=logging.INFO, entry=key, cause=type(error).__name__)
            with suppress(OSError):
                Path(folder, f"{key}-cache").unlink()
            return None, None

    compilation_cache.get_executable_and_time = read_or_delete  # type: ignore[assignment]
