"""What surrounds every request: an id, a line in the log, a latency, and limits on its body."""

import asyncio
import logging
import re
import secrets
import time

from starlette.datastructures import Headers
from starlette.exceptions import HTTPException
from starlette.requests import ClientDisconnect
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from cva_service.api.errors import METHODS, problem_response
from cva_service.api.metrics import Metrics
from cva_service.api.offload import INLINE_BYTES
from cva_service.logs import log
from cva_service.problems import Refusal

_is_request_id = re.compile(r"[A-Za-z0-9._-]{1,64}").fullmatch
_POLLED = ("/health/live", "/health/ready", "/metrics")
_CLIENT_LEFT = 499
_BODIES_HELD = 8
_SILENCE_SECONDS = 60


class Observed:
    def __init__(self, app: ASGIApp, metrics: Metrics) -> None:
        self._app, self._metrics = app, metrics

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] != "http":
            return await self._app(scope, receive, send)
        started, status = time.perf_counter(), 0
        given = Headers(scope=scope).get("x-request-id", "")
        state = scope.setdefault("state", {})
        request_id = state["request_id"] = given if _is_request_id(given) else secrets.token_hex(8)

        async def send_with_id(message: Message) -> None:
            nonlocal status
            if message["type"] == "http.response.start":
                status = message["status"]
                message["headers"] = [*message.get("headers", ()), (b"x-request-id", request_id.encode())]
            await send(message)

        try:
            await self._app(scope, receive, send_with_id)
        except ClientDisconnect:
            status = _CLIENT_LEFT
        except Exception as error:
            log("request raised", level=logging.ERROR, error=error, request_id=request_id)
            if not status:
                refusal = Refusal(500, f"The service failed. Its log has the stack of request {request_id}.")
                await problem_response(refusal)(scope, receive, send_with_id)

        # The route's template stands in for the path, which is the user's text.
        route = getattr(scope.get("route"), "path", "other")
        method, seconds = scope["method"] if scope["method"] in METHODS else "other", time.perf_counter() - started
        self._metrics.observe(method, route, status, seconds)
        log(
            "request",
            level=logging.DEBUG if route in _POLLED else logging.INFO,
            request_id=request_id,
            job_id=state.get("job_id"),
            method=method,
            route=route,
            status=status,
            milliseconds=round(seconds * 1000, 2),
        )


class BodyLimits:
    """Counts a body as it arrives, so the limit holds for chunked ones and for uploads too.

    It raises `HTTPException`, the only kind that FastAPI's form parser lets through.
    """

    def __init__(self, app: ASGIApp, max_bytes: int) -> None:
        self._app, self._max_bytes = app, max_bytes
        self._held = 0

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] != "http" or scope["method"] != "POST":
            return await self._app(scope, receive, send)
        declared, received, complete = int(Headers(scope=scope).get("content-length", 0)), 0, False

        async def receive_within_limits() -> Message:
            nonlocal received, complete
            if complete:
                return await receive()
            self._check(max(declared, received))
            try:
                async with asyncio.timeout(_SILENCE_SECONDS):
                    message = await receive()
            except TimeoutError:
                raise HTTPException(408, f"No part of the body arrived for {_SILENCE_SECONDS} s.") from None
            size, complete = len(message.get("body", b"")), not message.get("more_body")
            received += size
            self._held += size
            self._check(received)
            return message

        try:
            await self._app(scope, receive_within_limits, send)
        finally:
            self._held -= received

    def _check(self, size: int) -> None:
        if size > self._max_bytes:
            raise HTTPException(413, f"The body is over the limit of {self._max_bytes} bytes.")
        if size > INLINE_BYTES and self._held > _BODIES_HELD * self._max_bytes:
            raise HTTPException(429, "Too many large requests are under way.", {"Retry-After": "5"})
