"""A file, the options for reading it, and the raw cells that come out."""

from dataclasses import dataclass
from datetime import date
from typing import Literal

MOST_CELLS = 5_000_000


@dataclass(frozen=True)
class File:
    """A file's bytes, and the name by which messages call it."""

    name: str
    content: bytes


@dataclass(frozen=True)
class ReadOptions:
    """Answers to what a file may leave open. Each is found from the file itself if absent."""

    date_order: Literal["dmy", "mdy"] | None = None
    decimal: Literal["point", "comma"] | None = None
    encoding: str | None = None
    sheet: str | None = None


@dataclass(frozen=True)
class Numeric:
    """A workbook's number. `unit` is what its format shows, and `value` is in that unit."""

    value: str
    unit: str = ""

    def __str__(self) -> str:
        return self.value + self.unit


@dataclass(frozen=True)
class Broken:
    """A cell that has no usable value. That is a fault only if the cell is needed."""

    cause: str

    def __str__(self) -> str:
        return "?"


Cell = str | Numeric | date | Broken
"""An empty cell is the empty string."""


@dataclass(frozen=True)
class Sheet:
    """Rows of cells. Row `n` of a spreadsheet is `rows[n - 1]`."""

    label: str
    rows: list[list[Cell]]
    name: str = ""
    separator: str | None = None
    """None in a workbook."""
    day_zero: date = date(1899, 12, 30)
    """The date of serial number 0."""
    note: str | None = None
    """An assumption that was made in reading it."""


class Unreadable(ValueError):
    """Why a file or a cell cannot be read. Whoever catches it adds the place."""


def quoted(cell: object) -> str:
    """A user's value in a message: short, and with control codes spelt out."""
    text = str(cell)
    return repr(text if len(text) <= 60 else text[:57] + "...")
