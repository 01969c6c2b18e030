"""A worker process: SAQ's loop, with one thread that computes and heartbeats beside it."""

import asyncio
import gc
import logging
import os
import secrets
import signal
import socket
import threading
import time
from collections import Counter
from collections.abc import Awaitable, Callable
from concurrent.futures import ThreadPoolExecutor
from typing import Any, NoReturn

import saq
from redis.exceptions import RedisError

from cva_service.jobs.lanes import Lanes
from cva_service.jobs.steps import Steps
from cva_service.jobs.store import Store, connect
from cva_service.jobs.work import BuildTask
from cva_service.logs import configure_logs, log
from cva_service.processes import run_loop
from cva_service.settings import Settings

Prepare = Callable[[Settings, Callable[[str], None]], BuildTask]
"""Readies what computes the jobs. It gets the settings, and a function that adds one to a named counter."""

_BEAT_SECONDS = 0.5
_LISTED_SECONDS = 4.0
_SWEEP_SECONDS = 1


def prepare_engine(settings: Settings, tally: Callable[[str], None]) -> BuildTask:
    # Otherwise the first worker on a GPU takes three quarters of its memory, and a second one cannot start.
    os.environ.setdefault("XLA_PYTHON_CLIENT_PREALLOCATE", "false")
    import jax

    from cva_service.pricing.build import task, warm_up

    def on_duration(event: str, duration_secs: float, **_: object) -> None:
        if event == "/jax/core/compile/backend_compile_duration":
            tally("compilations")

    def on_event(event: str, **_: object) -> None:
        if event == "/jax/compilation_cache/cache_hits":
            tally("compilation_cache_hits")

    jax.monitoring.register_event_duration_secs_listener(on_duration)
    jax.monitoring.register_event_listener(on_event)
    warm_up(settings.make_cache_dir())
    log("engine warm", device=jax.default_backend(), devices=jax.device_count())
    return task


class _Loop(saq.Worker[Any]):
    SIGNALS: list[signal.Signals] = []  # noqa: RUF012

    async def upkeep(self) -> list[asyncio.Task[None]]:
        """SAQ stops its upkeep as a drain begins, but heartbeats must last as long as the step."""
        return []


class Worker:
    def __init__(self, settings: Settings, url: str) -> None:
        self._settings = settings
        self._id = f"{socket.gethostname()}:{os.getpid()}:{secrets.token_hex(4)}"
        self._store = Store(connect(url, patient=True), settings)
        self._roll = Store(connect(url), settings)
        self._lanes = Lanes(self._store.redis, lambda: self._stopping)
        self._loop = _Loop(
            self._lanes,
            [("step", self._step)],
            id=self._id,
            concurrency=1,
            shutdown_grace_period_s=settings.drain_timeout,
        )
        self._stopping = False
        self._redis_answers = True
        self._current: saq.Job | None = None
        self._touching = asyncio.Lock()

    async def run(self, prepare: Prepare) -> int:
        """Works until SIGTERM or SIGINT, then finishes its step. Returns the exit code."""
        loop, thread = asyncio.get_running_loop(), ThreadPoolExecutor(1, "compute")
        tallies: Counter[str] = Counter()

        def tally(counter: str) -> None:
            loop.call_soon_threadsafe(tallies.update, [counter])

        started = time.monotonic()
        build = await loop.run_in_executor(thread, prepare, self._settings, tally)
        self._steps = Steps(self._store, self._settings, build, thread, tallies)
        gc.freeze()  # The imports' objects live for ever, and a collection that walks them would stall a request.
        for number in (signal.SIGINT, signal.SIGTERM):
            signal.signal(number, lambda *_: loop.call_soon_threadsafe(self._stop))
        log("worker ready", worker=self._id, seconds=round(time.monotonic() - started, 2))
        chores = [
            asyncio.create_task(_repeat(self._answer_roll, 2 * _BEAT_SECONDS)),
            asyncio.create_task(_repeat(self._touch_step, _BEAT_SECONDS)),
            asyncio.create_task(_repeat(self._sweep, _SWEEP_SECONDS)),
        ]
        await self._loop.start()
        for chore in chores:
            chore.cancel()
        await self._answer_roll()
        log("worker stopped", worker=self._id)
        return int(self._steps.is_stuck)

    def _stop(self) -> None:
        if not self._stopping:
            log("worker draining", worker=self._id)
            # SAQ hands back a step that outlasts the drain, and would wait for ever to do so if Redis were down.
            asyncio.get_running_loop().call_later(self._settings.drain_timeout + 3, os._exit, 1)
        self._stopping = True
        self._loop.event.set()

    async def _step(self, context: Any) -> None:
        step: saq.Job = context["job"]
        if step.key.startswith("wake."):
            return
        self._current = step
        try:
            await self._steps.take(step.key, step.attempts)
        finally:
            async with self._touching:  # A heartbeat that landed after the step's end would write it back.
                self._current = None
        if self._steps.is_stuck:
            self._stop()

    async def _touch_step(self) -> None:
        async with self._touching:
            if self._current:
                await self._current.update(status=saq.Status.ACTIVE)
            else:
                self._steps.release_idle()
        await self._steps.report_tallies()

    async def _answer_roll(self) -> None:
        try:
            async with asyncio.timeout(_LISTED_SECONDS):
                await self._roll.beat(self._id, 0 if self._stopping else _LISTED_SECONDS)
        except (RedisError, OSError) as error:
            if self._redis_answers:
                log("redis does not answer", level=logging.ERROR, cause=type(error).__name__)
            self._redis_answers = False
            if self._stopping and self._current is None:
                os._exit(0)  # There is no step to finish, and the wait for the next one would not return.
        else:
            if not self._redis_answers:
                log("redis answers again")
            self._redis_answers = True

    async def _sweep(self) -> None:
        for lane in self._lanes.all:
            for key in await lane.sweep(lock=_SWEEP_SECONDS):
                log("step lost its worker", level=logging.WARNING, job_id=key.partition(".")[0])


async def _repeat(chore: Callable[[], Awaitable[None]], seconds: float) -> None:
    while True:
        try:
            await chore()
        except Exception as error:
            log("upkeep raised", level=logging.ERROR, error=error)
        await asyncio.sleep(seconds)


def run_worker(settings: Settings, url: str, prepare: Prepare = prepare_engine) -> NoReturn:
    configure_logs(settings.log_level)
    threading.stack_size(32 * 2**20)  # XLA compiles on the calling thread, and macOS gives a thread very little.

    async def work() -> NoReturn:
        try:
            code = await Worker(settings, url).run(prepare)
        except Exception as error:
            # No job has been read when the engine fails to start, so the message can hold no trade data.
            log("worker failed", level=logging.ERROR, error=error, cause=str(error))
            code = 1
        os._exit(code)  # A normal exit would wait for a computation that has been given up.

    run_loop(work())
    raise SystemExit(1)
