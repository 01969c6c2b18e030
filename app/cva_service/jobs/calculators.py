"""A worker's calculators, kept warm and within their memory.

The main one takes every kind of step. While one of those runs long, the spare takes small requests. When the main one
is killed the spare takes its place at once, and a new spare warms up behind it.
"""

import asyncio
import logging
import math
import time
from collections import Counter
from contextlib import suppress

import psutil

from cva_engine.core.cores import memory_quota, usable_cores
from cva_service.jobs.calculator import Calculator, Interrupted, private_bytes
from cva_service.jobs.calls import Raised
from cva_service.logs import log
from cva_service.settings import Settings

_ROOM_BYTES = 2**29
"""About what a warm calculator needs. A spare is started only if as much again is left for the work."""
_SECONDS_HELD = 60.0
_JOBS_HELD_WHEN_SWOLLEN = 2
_SWOLLEN_SECONDS = 300.0
"""How long jobs under way can put off the replacement of a calculator that keeps too much."""
_FALSE_STARTS = 3


class Calculators:
    def __init__(self, prepare: str, settings: Settings) -> None:
        self._prepare, self._settings = prepare, settings
        self._living: list[Calculator] = []
        self._warm: list[Calculator] = []
        self._spawning = asyncio.Lock()
        self._changed = asyncio.Event()
        self._swollen_since: dict[Calculator, float] = {}
        self._own = psutil.Process()
        machine = psutil.virtual_memory().total
        self.max_bytes = settings.max_worker_bytes or int(0.9 * min(memory_quota() or machine, machine))
        self.tallies: Counter[str] = Counter()
        """The counts that have yet to be added to the metrics in Redis."""
        self.warm_up_seconds = 0.0

    @property
    def ready(self) -> list[Calculator]:
        """The main one and then the spare, as far as they are warm."""
        return [calculator for calculator in self._warm if not calculator.end]

    def notify(self) -> None:
        self._changed.set()

    async def change(self, seconds: float) -> None:
        """Waits until a calculator has become free, warm or dead, or for that long."""
        timer = asyncio.get_running_loop().call_later(seconds, self._changed.set)
        try:
            await self._changed.wait()
        finally:
            timer.cancel()
            self._changed.clear()

    async def run(self) -> None:
        """Replaces calculators as they end. Raises `Raised` if they cannot start."""
        await asyncio.gather(self._watch_memory(), *(self._keep_one() for _ in range(1 + self._settings.spare)))

    async def close(self) -> None:
        """Valid once `run` has been cancelled."""
        for calculator in self._living:
            calculator.kill("unwanted")
        await asyncio.gather(*(calculator.wait() for calculator in self._living))

    async def _keep_one(self) -> None:
        false_starts = 0
        while false_starts < _FALSE_STARTS:
            async with self._spawning:
                while self._living and not self._can_add():
                    await asyncio.sleep(0.2)
                started = time.monotonic()
                self._living.append(calculator := await Calculator.spawn(self._prepare, self._settings, self.tallies))
            with suppress(Interrupted):
                await calculator.warm_up()
                false_starts, self.warm_up_seconds = 0, time.monotonic() - started
                log("calculator ready", child_pid=calculator.pid, seconds=round(self.warm_up_seconds, 2))
                self._warm.append(calculator)
                self.notify()
            code = await calculator.wait()
            self._living.remove(calculator)
            self._swollen_since.pop(calculator, None)
            if calculator in self._warm:
                self._warm.remove(calculator)
            else:
                false_starts += calculator.end == "died"
            self.tallies["calculators_replaced"] += 1
            level = logging.WARNING if calculator.end in ("died", "memory", "timeout") else logging.INFO
            log("calculator ended", level=level, child_pid=calculator.pid, cause=calculator.end, code=code)
            self.notify()
        raise Raised("SystemExit", [], f"The engine died each time it started, with code {code}. It may lack memory.")

    def _can_add(self) -> bool:
        if not self.ready and usable_cores() == 1:  # Two warm-ups on one core would double the wait for the first.
            return False
        taken = sum(max(calculator.memory(), _ROOM_BYTES) for calculator in self._living)
        return taken + 2 * _ROOM_BYTES <= self.max_bytes

    async def _watch_memory(self) -> None:
        """Past the bound, the spare goes first. A step is stopped only when it has the worker's memory to itself."""
        while True:
            await asyncio.sleep(0.1)
            ready = self.ready
            if not ready or any(calculator.end for calculator in self._living):
                continue
            if private_bytes(self._own) + sum(calculator.memory() for calculator in self._living) > self.max_bytes:
                if others := [calculator for calculator in self._living if calculator is not ready[0]]:
                    others[0].kill("displaced")
                elif ready[0].is_computing:
                    ready[0].kill("memory")

    async def tidy(self) -> None:
        """Between steps, frees the jobs that have gone quiet, and replaces a calculator that still keeps too much."""
        for rank, calculator in enumerate(self.ready):
            if calculator.taken_at is not None or not calculator.jobs_begun:
                continue
            now, allowed = time.monotonic(), self._settings.max_kept_bytes // (3 if rank else 1)
            is_swollen = calculator.growth() > allowed
            recent = [(id, held) for id, held in calculator.held.items() if held.used > now - _SECONDS_HELD]
            calculator.held = {} if rank else dict(recent[-_JOBS_HELD_WHEN_SWOLLEN:] if is_swollen else recent)
            since = self._swollen_since.pop(calculator, math.inf)
            if is_swollen:
                self._swollen_since[calculator] = min(since, now)
            can_go = is_swollen and (not calculator.held or since < now - _SWOLLEN_SECONDS)
            # While another is warming up, this one is all that the worker has.
            can_go = can_go and len(self.ready) == len(self._living)
            if can_go or calculator.has_leftovers:
                await calculator.shed()
            if can_go and calculator.growth() > allowed:
                calculator.kill("unwanted")
