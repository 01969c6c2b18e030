"""Exits with the reason if jaxlib, at its version in constraints.txt, has no wheel for the Python that runs this.

It runs before anything is installed, on any Python 3.
"""

import platform
import struct
import sys

PYTHONS = [(3, 11), (3, 12), (3, 13), (3, 14)]
MACHINES = {"Linux": ("x86_64", "aarch64"), "Darwin": ("arm64",), "Windows": ("AMD64",)}
LEAST_GLIBC = (2, 28)


def obstacle(implementation, python, system, machine, libc):
    if implementation != "CPython" or python not in PYTHONS:
        found = ".".join(map(str, python))
        return "CPython 3.11 to 3.14 is needed, not " + implementation + " " + found + ". Name one with PYTHON=PATH."
    if (system, machine) == ("Darwin", "x86_64"):
        return "JAX has no build for Intel Macs. Use Docker or, on Apple silicon, a Python built for arm64."
    if machine not in MACHINES.get(system, ()):
        return "JAX has no build for " + system + " on " + machine + ". Use a 64-bit x86 or ARM Linux."
    if system == "Linux" and (libc[0] != "glibc" or tuple(map(int, libc[1].split(".")[:2])) < LEAST_GLIBC):
        return "Linux needs glibc 2.28 or later, which Alpine and CentOS 7 lack. Use Docker."
    return None


if __name__ == "__main__":
    machine = platform.machine() if struct.calcsize("P") == 8 else "32 bits"
    python = platform.python_implementation(), sys.version_info[:2]
    sys.exit(obstacle(*python, platform.system(), machine, platform.libc_ver()))
