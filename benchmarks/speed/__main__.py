import os
import platform
import sys
from importlib import import_module
from pathlib import Path

from cva_service.processes import limit_blas_threads

PARTS = ("peer", "greeks", "scale", "compilation")


def main(parts: list[str]) -> None:
    if unknown := set(parts) - set(PARTS):
        sys.exit(f"no part called {', '.join(sorted(unknown))}: choose from {', '.join(PARTS)}")
    limit_blas_threads()
    os.environ.setdefault("JAX_COMPILATION_CACHE_DIR", str(Path(__file__).parents[2] / ".jax_cache"))
    os.environ.setdefault("JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS", "0")
    print(f"{platform.platform()}, {os.cpu_count()} cores, load {os.getloadavg()[0]:.1f}")
    for part in parts or PARTS:
        module = import_module(f"benchmarks.speed.{part}")
        print(f"\n## {module.__doc__}", flush=True)
        module.main()


if __name__ == "__main__":
    main(sys.argv[1:])
