"""A result as CSV that is safe to open in a spreadsheet."""

import csv
import io
import re
from collections.abc import Iterator, Mapping
from functools import lru_cache
from itertools import islice
from typing import Any

from cva_service.report.rows import COLUMNS, flat_rows
from cva_service.report.subject import Subject

# A spreadsheet set to another list separator starts a new cell at a semicolon, a tab or a line break, quoted or not.
_FORMULA_START = re.compile(r"""(?:^|(?<=[;\t\r\n]))(?=[\s"\x00]*[=+\-@＝＋－＠])""")
_CHUNK_ROWS = 1000


def result_csv(result: Mapping[str, Any], request: Mapping[str, Any] | None = None) -> str:
    """Any kind of result as one table. With its request, each row says whose netting set it is, and on what date.

    Numbers keep every digit; an apostrophe guards text like a formula.
    """
    return "".join(csv_chunks(result, request))


def csv_chunks(result: Mapping[str, Any], request: Mapping[str, Any] | None = None) -> Iterator[str]:
    """The same, some whole lines at a time."""
    rows = flat_rows(result, Subject.of(request).labels)
    lines = ([_guarded(cell) if isinstance(cell, str) else cell for cell in row.values()] for row in rows)
    chunk = [list(COLUMNS)]
    while chunk:
        csv.writer(out := io.StringIO()).writerows(chunk)
        yield out.getvalue()
        chunk = list(islice(lines, _CHUNK_ROWS))


@lru_cache(maxsize=4096)
def _guarded(text: str) -> str:
    return _FORMULA_START.sub("'", text)
