"""A batch's totals, sent a page of rows at a time, so that the API never holds the whole book."""

from collections.abc import AsyncIterator, Callable, Mapping
from dataclasses import dataclass
from typing import TypeVar

import orjson

from cva_service.api.backend import Backend
from cva_service.api.offload import INLINE_BYTES
from cva_service.jobs.folds import pieces
from cva_service.jobs.records import StoredJob
from cva_service.report.csv import csv_chunks, csv_lines
from cva_service.report.rows import Row, blank_row

T = TypeVar("T")

_PAGE_BYTES = 2**24
"""The size that a page is given the time for."""


@dataclass(frozen=True)
class StoredTotals:
    backend: Backend
    job: StoredJob
    """The one that added the batch up. It is done."""

    async def json(self, instead: Mapping[str, str | None] | None = None) -> AsyncIterator[bytes]:
        """`instead` gives sections to put in place of others, or None to leave one out."""
        is_first = False
        for piece in pieces(self.job.result or b""):
            if isinstance(piece, bytes):
                is_first = piece.endswith(b"[") if piece else is_first
                yield piece
            elif section := (instead or {}).get(piece, piece):
                async for page in self._pages(section):
                    yield page if is_first else b"," + page
                    is_first = False

    async def csv(self) -> AsyncIterator[bytes]:
        split = list(pieces(self.job.result or b""))
        rest = b"".join(piece for piece in split if isinstance(piece, bytes))
        blank, text = await self._convert(_first_lines, rest)
        yield text
        for section in (piece for piece in split if isinstance(piece, str)):
            async for page in self._pages(section):
                yield await self._convert(_more_lines, page, section.partition("#")[0], blank)

    async def _convert(self, function: Callable[..., T], text: bytes, *more: object) -> T:
        if len(text) <= INLINE_BYTES:
            return function(text, *more)
        return await self.backend.helpers.run(function, text, *more, is_capped=False)

    async def _pages(self, section: str) -> AsyncIterator[bytes]:
        link, prefix = b'"report":"%b/v1/', self.backend.settings.root_path.encode()
        for fold in range(self.job.folds - 1):
            if page := await self.backend.ask(self.backend.store.page(self.job.id, section, fold), size=_PAGE_BYTES):
                yield page.replace(link % b"", link % prefix) if prefix else page


def _first_lines(text: bytes) -> tuple[Row, bytes]:
    totals = orjson.loads(text)
    return blank_row(totals), "".join(csv_chunks(totals)).encode()


def _more_lines(page: bytes, item: str, blank: Row) -> bytes:
    return "".join(csv_lines({item: orjson.loads(b"[%b]" % page)}, blank)).encode()
