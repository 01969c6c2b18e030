"""A worker's handle on one calculator: calls to it, the jobs that it holds, and its end."""

import asyncio
import os
import pickle
import sys
import time
from collections import Counter
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any, Concatenate, Literal, ParamSpec, Self, TypeVar

import psutil

from cva_service.jobs.calls import LENGTH, Call, Reply, framed
from cva_service.jobs.records import StoredRequest
from cva_service.jobs.work import Work
from cva_service.settings import Settings
from cva_service.tasks import Kind

Arguments = ParamSpec("Arguments")
T = TypeVar("T")

Cause = Literal["died", "timeout", "memory", "displaced", "unwanted"]
"""Why a calculator ended. `displaced` made room for other steps, and `unwanted` had nothing left that was needed."""

_JOBS_HELD = 8

ALLOCATOR = {"MALLOC_MMAP_THRESHOLD_": str(2**25), "MALLOC_TRIM_THRESHOLD_": str(2**26), "MALLOC_TOP_PAD_": str(2**24)}
"""For glibc, which would otherwise hand each kernel's arrays back to the system, at a sixth of a simulation's time."""


class Interrupted(Exception):
    """The calculator ended before it answered."""

    def __init__(self, cause: Cause) -> None:
        super().__init__(cause)
        self.cause = cause


@dataclass
class Held:
    """A job that a calculator keeps, so that each further block finds its market and trades prepared."""

    unsent: tuple[Kind, StoredRequest] | None
    blocks: set[int] = field(default_factory=set)
    """The finished blocks that it has been given."""
    used: float = field(default_factory=time.monotonic)
    estimate_due: float = field(default_factory=lambda: time.monotonic() + 0.1)


def private_bytes(process: psutil.Process) -> int:
    """Resident memory, less the libraries' pages, which processes share and the system can take back."""
    try:
        memory = process.memory_info()
    except psutil.Error:
        return 0
    return int(memory.rss - getattr(memory, "shared", 0))


class Calculator:
    def __init__(self, process: asyncio.subprocess.Process, settings: Settings, tallies: Counter[str]) -> None:
        self._process, self._settings, self._tallies = process, settings, tallies
        self._gauge = psutil.Process(process.pid)
        self._remote: frozenset[str] = frozenset()
        self._warm_bytes = 0
        self.pid = process.pid
        self.held: dict[str, Held] = {}
        """In the order of their last use."""
        self.jobs_begun = 0
        self.taken_at: float | None = None
        """When the step that has the use of it began."""
        self.is_computing = False
        self.end: Cause | None = None

    @classmethod
    async def spawn(cls, prepare: str, settings: Settings, tallies: Counter[str]) -> Self:
        """`prepare` names a `compute.Prepare`, as `module:function`."""
        command = [sys.executable, "-P", "-m", "cva_service.jobs.compute", prepare, str(os.getpid())]
        environment, pipe = ALLOCATOR | os.environ | {"PYTHONPATH": os.pathsep.join(sys.path)}, asyncio.subprocess.PIPE
        process = await asyncio.create_subprocess_exec(*command, stdin=pipe, stdout=pipe, env=environment, limit=2**22)
        return cls(process, settings, tallies)

    async def warm_up(self) -> None:
        await self._exchange(self._settings)
        self._warm_bytes = self.memory()

    def memory(self) -> int:
        return private_bytes(self._gauge)

    def growth(self) -> int:
        """The bytes that it has gained since it was warm."""
        return self.memory() - self._warm_bytes

    def busy_seconds(self) -> float:
        return 0.0 if self.taken_at is None else time.monotonic() - self.taken_at

    def hold(self, id: str, kind: Kind, request: StoredRequest | None) -> Held:
        """`request` is needed unless the job is held."""
        held = self.held.pop(id) if request is None else Held((kind, request))
        self.jobs_begun += request is not None
        self.held = dict(list(self.held.items())[1 - _JOBS_HELD :]) | {id: held}
        return held

    async def compute(
        self,
        id: str,
        method: Callable[Concatenate[Work, Arguments], T],
        *arguments: Arguments.args,
        **_: Arguments.kwargs,
    ) -> T:
        """Calls a method of a held job. Raises what it raises, as `InputError`, `MemoryError` or `Raised`."""
        held = self.held[id]
        request, held.unsent = held.unsent, None
        try:
            value: T = await self._call(Call(frozenset(self.held), id, request, method.__name__, arguments))
        finally:
            held.used = time.monotonic()
        return value

    async def apply(self, function: str, *arguments: object) -> Any:
        """Calls a function that needs no held job, named as `module:function` so that the worker need not import it."""
        return await self._call(Call(frozenset(self.held), function=function, arguments=arguments))

    def release(self, id: str) -> None:
        """For a job whose end the calculator has seen for itself."""
        self.held.pop(id, None)
        self._remote -= {id}

    @property
    def has_leftovers(self) -> bool:
        return not self._remote <= self.held.keys()

    async def shed(self) -> None:
        """Frees the jobs that are no longer in `held`, and gives what memory it can back to the system."""
        with suppress(Interrupted):
            await self._call(Call(frozenset(self.held)))

    def kill(self, cause: Cause) -> None:
        self.end = self.end or cause
        with suppress(ProcessLookupError):
            self._process.kill()

    async def wait(self) -> int:
        code = await self._process.wait()
        self.end = self.end or "died"
        return code

    async def _call(self, call: Call) -> Any:
        alarm = asyncio.get_running_loop().call_later(self._settings.step_timeout, self.kill, "timeout")
        self._remote, self.is_computing = call.keep, True
        try:
            return await self._exchange(call)
        finally:
            self.is_computing = False
            alarm.cancel()

    async def _exchange(self, message: object) -> Any:
        calls, replies = self._process.stdin, self._process.stdout
        assert calls and replies
        if self.end or calls.is_closing():
            self.kill("died")
            raise Interrupted(self.end or "died")
        try:
            calls.writelines(framed(message))
            (size,) = LENGTH.unpack(await replies.readexactly(LENGTH.size))
            reply: Reply = pickle.loads(await replies.readexactly(size))
        except (EOFError, OSError):
            self.kill("died")
            raise Interrupted(self.end or "died") from None
        self._tallies.update(reply.tallies)
        if isinstance(reply.value, Exception):
            raise reply.value
        return reply.value
