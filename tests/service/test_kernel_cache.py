"""A kernel on disk that was cut short is written again."""

import subprocess
import sys

from tests.service.running import environment

PROGRAM = """
import pathlib, sys, jax
from cva_service.kernel_cache import repair_on_read

repair_on_read()
hits = []
jax.monitoring.register_event_listener(lambda event, **_: hits.append(event.endswith("/cache_hits")))

def triple(x):
    return 3 * x

def loads():
    jax.clear_caches()
    hits.clear()
    assert float(jax.jit(triple)(2.0)) == 6
    return sum(hits)

print(loads(), loads())
(entry,) = pathlib.Path(sys.argv[1]).glob("*triple*")
for size in (entry.stat().st_size // 2, 0):
    entry.write_bytes(entry.read_bytes()[:size])
    print(loads(), loads())
"""


def test_a_truncated_entry_is_compiled_once_and_then_found_again(tmp_path):
    settings = environment(JAX_COMPILATION_CACHE_DIR=tmp_path, JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS=0)
    done = subprocess.run([sys.executable, "-c", PROGRAM, tmp_path], env=settings, capture_output=True, text=True)
    assert done.stdout.splitlines() == ["0 1"] * 3, done.stderr
