"""A result read from its JSON in bounded memory. Its sensitivities are nearly all of it, and stay as text."""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import orjson

# Inside a JSON string a quotation mark is escaped, so no name that a user gives can hold these.
_ROWS, _BETWEEN_ROWS = b'"sensitivities":[{"of":', b'},{"of":'
_LAST_ROW = re.compile(rb'"half_width":[-+.e0-9]+}(?=])')
_CHUNK_BYTES = 2**16


@dataclass(frozen=True)
class StoredRows:
    """The rows of `text[start:end]`, parsed a few at a time, as often as they are iterated."""

    text: bytes
    start: int
    end: int

    def __iter__(self) -> Iterator[dict[str, Any]]:
        start = self.start
        while start < self.end:
            cut = self.text.find(_BETWEEN_ROWS, start + _CHUNK_BYTES, self.end) + 1 or self.end
            yield from orjson.loads(b"[%b]" % self.text[start:cut])
            start = cut + 1


def read_result(stored: bytes) -> dict[str, Any]:
    """From compact JSON, as the service writes it. Any other is parsed whole."""
    found = stored.find(_ROWS)
    if found >= 0 and (last := _LAST_ROW.search(stored, found)):
        start, end = found + _ROWS.index(b"{"), last.end()
        result: dict[str, Any] = orjson.loads(stored[:start] + stored[end:])
        if result.get("sensitivities") == []:
            return result | {"sensitivities": StoredRows(stored, start, end)}
    return dict(orjson.loads(stored))
