"""Processes that are started again when they die."""

import ctypes
import logging
import signal
import subprocess
import sys
import time
from collections.abc import Callable, Mapping, Sequence

from cva_service.logs import log

_PR_SET_PDEATHSIG = 1
_STEADY_SECONDS = 30


def _signal_on_parent_death() -> Callable[[], object] | None:
    if sys.platform != "linux":
        return None
    prctl = ctypes.CDLL(None).prctl
    return lambda: prctl(_PR_SET_PDEATHSIG, int(signal.SIGTERM))


class Child:
    """Valid on the main thread only, since Linux takes the end of the spawning thread for the parent's death."""

    def __init__(self, name: str, command: Sequence[str], environment: Mapping[str, str] | None = None) -> None:
        self._name, self._command, self._environment = name, command, environment
        self._restart_at: float | None = None
        self._quick_exits = 0
        self._start()

    def _start(self) -> None:
        # In a session of its own a child does not hear Ctrl-C, so the supervisor can stop things in order.
        self._process = subprocess.Popen(
            self._command,
            env=self._environment,
            stdin=subprocess.DEVNULL,
            start_new_session=True,
            preexec_fn=_signal_on_parent_death(),
        )
        self._started, self._restart_at = time.monotonic(), None
        log("child started", child=self._name, child_pid=self._process.pid)

    @property
    def is_running(self) -> bool:
        return self._process.poll() is None

    def keep_running(self) -> None:
        if self.is_running:
            return
        now = time.monotonic()
        if self._restart_at is None:
            code = self._process.returncode
            log("child exited", level=logging.WARNING, child=self._name, child_pid=self._process.pid, code=code)
            # One that keeps failing by itself is tried ever less often. One that was killed is replaced at once.
            self._quick_exits = self._quick_exits + 1 if code > 0 and now < self._started + _STEADY_SECONDS else 0
            self._restart_at = now + min(2**self._quick_exits - 1, _STEADY_SECONDS)
        if now >= self._restart_at:
            self._start()

    def terminate(self) -> None:
        self._process.terminate()

    def wait(self, deadline: float) -> None:
        """Waits until a monotonic time for the end that `terminate` asked for, and then forces it."""
        try:
            self._process.wait(max(0, deadline - time.monotonic()))
        except subprocess.TimeoutExpired:
            pass
        finally:
            self._process.kill()
            self._process.wait()
