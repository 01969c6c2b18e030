"""CSV and its relatives, in any encoding and with any separator."""

import codecs
import csv
import io
import re
from collections.abc import Callable, Iterator, Sequence
from itertools import islice

from cva_service.files.source import MOST_CELLS, Broken, Cell, File, Sheet, Unreadable, quoted
from cva_service.files.words import tidy

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_SEPARATORS = ",;\t|"
_UNDECODED = re.compile("[\udc80-\udcff]")
_WESTERN = re.compile(r"[\x00-\x7fÀ-ÖØ-öø-ÿŒœŠšŽž€£¥§°–—‘’“”«»…\xa0]*")
_WESTERN_RUN = re.compile(r"[À-ÿŒœŠšŽž]{3}|(?<![A-Za-z])[À-ÿŒœŠšŽž]{2}(?![A-Za-z])")


Score = Callable[[Sequence[Sequence[Cell]]], tuple[int, ...]]


def read_delimited(file: File, encoding: str | None, score: Score) -> Sheet:
    """Splits on the separator under which the early rows get the best `score` for a header."""
    text = _decode(file.content, encoding)
    if declared := re.match(r'"?sep=(.)"?[,;\t ]*(?=[\r\n])', text, re.IGNORECASE):
        separator = declared[1]
    else:
        separator = max(_SEPARATORS, key=lambda each: _best_header(text, each, score))
    if text.count(separator) + max(text.count("\n"), text.count("\r")) > MOST_CELLS:
        raise Unreadable(f"it has more than {MOST_CELLS:,} cells")
    rows: list[list[Cell]] = []
    try:
        for row in _split(text, separator, strict=True):
            rows.append([tidy(cell) for cell in row])
    except csv.Error as error:
        raise Unreadable(
            f"row {len(rows) + 1} has a quotation mark that is misplaced or not closed ({error})"
        ) from None
    note = _read_code_page(rows, text) if _UNDECODED.search(text) else None
    return Sheet(file.name, rows, separator=separator, note=note)


def _split(text: str, separator: str, strict: bool) -> Iterator[list[str]]:
    if strict and '" ' in text:
        # Padding after a closing quotation mark is harmless, but the strict reader would stop at it.
        text = re.sub(r'("(?:[^"]|"")*+") *', r"\1", text) if text.count('"') % 2 == 0 else text
    return csv.reader(io.StringIO(text, newline=""), delimiter=separator, skipinitialspace=True, strict=strict)


def _best_header(text: str, separator: str, score: Score) -> tuple[int, ...]:
    start = _UNDECODED.sub("?", text[:100_000])
    try:
        return (
            *score(rows := list(islice(_split(start, separator, strict=False), 100))),
            max(map(len, rows), default=0),
        )
    except csv.Error:
        return ()


def _decode(content: bytes, encoding: str | None) -> str:
    """Bytes that are not UTF-8, in a file that names no encoding, are kept as surrogates."""
    if content.startswith(codecs.BOM_UTF8):
        return content.decode("utf-8-sig", "surrogateescape")
    encoding = next((name for mark, name in _MARKS if content.startswith(mark)), encoding)
    start = content[:200]
    if encoding is None and start.count(0) > len(start) / 3:
        encoding = "utf-16-le" if start[1::2].count(0) > start[::2].count(0) else "utf-16-be"
    if encoding is None:
        return content.decode("utf-8", "surrogateescape")
    try:
        return content.decode(encoding)
    except UnicodeDecodeError as error:
        line = content.count(b"\n", 0, error.start) + 1
        raise Unreadable(f"line {line} is not valid {encoding} text: check the encoding, or save it as UTF-8") from None
    except (LookupError, ValueError):
        raise Unreadable(f"{quoted(encoding)} is not a known encoding; examples are cp1252, cp1250 and gbk") from None


def _read_code_page(rows: list[list[Cell]], text: str) -> str | None:
    """Reads the undecoded cells as Windows-1252 if all then look like Western text. Otherwise marks them broken."""
    cells = {
        (row, column): tidy(cell.encode("utf-8", "surrogateescape").decode("cp1252", "replace"))
        for row, line in enumerate(rows)
        for column, cell in enumerate(line)
        if isinstance(cell, str) and _UNDECODED.search(cell)
    }
    partly_utf8 = not _UNDECODED.sub("", text).isascii()
    western = not partly_utf8 and all(_WESTERN.fullmatch(t) and not _WESTERN_RUN.search(t) for t in cells.values())
    cause = "its text is not UTF-8: save the file as UTF-8, or set the encoding option, such as cp1252 or gbk"
    for (row, column), cell in cells.items():
        rows[row][column] = cell if western else Broken(cause)
    if not western or not cells:
        return None
    (row, _), example = next(iter(cells.items()))
    return (
        f"it is not UTF-8 and was read as Windows-1252, which gives {quoted(example)} in row {row + 1}. "
        "If that is wrong, set the encoding option"
    )
