"""The table in a file: its header, its columns and its rows of data."""

import difflib
import re
import unicodedata
from collections import Counter
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field

from cva_engine.errors import Fault, InputError, Location
from cva_service.files.delimited import read_delimited
from cva_service.files.numbers import AMOUNT_UNITS, CURRENCY_SIGNS, RATE_UNITS, is_number
from cva_service.files.source import Cell, File, ReadOptions, Sheet, Unreadable, quoted
from cva_service.files.words import key
from cva_service.files.workbook import read_workbook

MOST_FAULTS = 100
_HEADER_WITHIN = 100
_UNITS = RATE_UNITS | AMOUNT_UNITS
_UNIT_WORD = "|".join(map(re.escape, _UNITS))
_HEADING = re.compile(rf"(.*?)(?: ?[(\[](.*)[)\]]|[ _,]+(?:in[ _])?({_UNIT_WORD})|(%))")
_NO_UNIT = re.compile(r"-*|date|text|tenor|ccy|days|[ymd]{2,4}[-/.][ymd]{2,3}[-/.][ymd]{2,4}")
_TITLE_UNIT = re.compile(r"(?:\bin (?:[a-z]{3} )?|\()(%|percent\b|bps?\b|basis points|thousands|millions|mm\b|mio\b)")
_TOTAL = re.compile(r"(?:grand|sub)?totals?|sum|summe|gesamt|totale")


@dataclass(frozen=True)
class Layout:
    """What one kind of file looks like."""

    kind: str
    location: Location
    """Where its data goes in a request."""
    names: Mapping[str, str]
    """The column that each heading's key stands for."""
    is_header: Callable[[set[str]], bool]
    example: str


@dataclass
class Log:
    """What reading has found wrong, and what it wants the user to know."""

    faults: list[Fault] = field(default_factory=list)
    notes: dict[str, None] = field(default_factory=dict)

    def note(self, message: str) -> None:
        self.notes[message] = None

    def fault(self, location: Location, message: str) -> None:
        self.faults.append(Fault(location, message))
        if len(self.faults) >= MOST_FAULTS:
            raise InputError(*self.faults, Fault(location, f"reading stopped after {MOST_FAULTS} faults"))


@dataclass
class Column:
    """A column that is read. `unit` and `currency` are those of its heading."""

    index: int
    heading: str
    unit: str = ""
    currency: str = ""


class Table:
    """Rows are counted from 0 here, and from 1 in messages."""

    def __init__(self, sheet: Sheet, header: int, layout: Layout, log: Log) -> None:
        self.sheet, self.layout, self.log, self._header = sheet, layout, log, header
        self.columns: dict[str, Column] = {}
        self.unread: list[str] = []
        self.stated_units = {
            unit: row
            for row, line in enumerate(sheet.rows[:header])
            for unit in _TITLE_UNIT.findall(" ".join(map(str, line)).lower())
        }
        """Units that a title mentions, with its row."""
        if sheet.note:
            self.note(sheet.note)
        self._read_header()
        self.rows = self._data_rows()
        self._check_unread()

    def cell(self, row: int, name: str) -> Cell:
        line, column = self.sheet.rows[row], self.columns.get(name)
        return line[column.index] if column and column.index < len(line) else ""

    def place(self, row: int, name: str | None = None) -> str:
        """Such as `trades.csv, row 7, column C (Notional)`."""
        place = f"{self.sheet.label}, row {row + 1}"
        if name in self.columns:
            return f"{place}, column {_letters(self.columns[name].index)} ({self.columns[name].heading})"
        return f"{place}, column {name} (not in the file)" if name else place

    def fault(self, row: int, name: str | None, cause: str) -> None:
        self.log.fault(self.layout.location, f"{self.place(row, name)}: {cause}")

    def note(self, message: str) -> None:
        self.log.note(f"{self.sheet.label}: {message}.")

    @contextmanager
    def reading(self, row: int, name: str | None = None) -> Iterator[None]:
        """Turns `Unreadable` into a fault at this cell, and carries on."""
        try:
            yield
        except Unreadable as error:
            self.fault(row, name, str(error))

    def _read_header(self) -> None:
        for index, cell in enumerate(self.sheet.rows[self._header]):
            name, unit = _heading(cell, self.layout)
            if name in self.columns:
                self.fault(self._header, name, f"column {_letters(index)} ({cell}) gives the same thing: keep one")
            elif name:
                self.columns[name] = Column(index, " ".join(str(cell).split()))
                if not _set_unit(self.columns[name], unit):
                    self.fault(self._header, name, f"{quoted(unit)} is not one of the units {', '.join(_UNITS)}")

    def _data_rows(self) -> list[int]:
        lines, header = self.sheet.rows, self.sheet.rows[self._header]
        rows = [row for row in range(self._header + 1, len(lines)) if any(lines[row]) and lines[row] != header]
        if rows and all(_set_unit(Column(0, ""), str(self.cell(rows[0], name))) for name in self.columns):
            units = rows.pop(0)
            for name, column in self.columns.items():
                _set_unit(column, str(self.cell(units, name)))
        rows = [row for row in rows if not self._is_remark(row)]
        if not rows:
            raise Unreadable(f"there are no {self.layout.kind} below the header in row {self._header + 1}")
        usual = Counter(len(lines[row]) for row in rows).most_common(1)[0][0]
        last = max(index for index, cell in enumerate(header) if cell)
        for row in rows if self.sheet.separator else ():
            if any(lines[row][last + 1 :]) or len(lines[row]) > max(usual, len(header)):
                cause = f"it has more cells than the header: put a value with {self.sheet.separator!r} in quotes"
                self.fault(row, None, cause)
        shapes = {self._shape(row) for row in rows[:1000]}
        for row in range(self._header):
            if self._shape(row) in shapes and "digit" in self._shape(row) and len(self.columns) > 2:
                self.fault(row, None, f"it looks like data, but stands above the header in row {self._header + 1}")
        return rows

    def _shape(self, row: int) -> tuple[str, ...]:
        texts = (str(self.cell(row, name)).lstrip("-") for name in self.columns)
        return tuple(text and ("digit" if text[0].isdigit() else "word") for text in texts)

    def _is_remark(self, row: int) -> bool:
        filled = [cell for cell in self.sheet.rows[row] if cell]
        first = str(filled[0])
        footnote = len(filled) == 1 and re.match(r"#|```|(?:source|notes?) ?:", first, re.IGNORECASE)
        labels = [cell for cell in filled if isinstance(cell, str) and _TOTAL.fullmatch(key(cell))]
        if footnote or (labels and all(cell in labels or is_number(str(cell)) for cell in filled)):
            self.note(f"row {row + 1} was skipped as {'a remark' if footnote else 'a total'}")
            return True
        return False

    def _check_unread(self) -> None:
        header, read = self.sheet.rows[self._header], {column.index for column in self.columns.values()}
        filled = {index for row in self.rows for index, cell in enumerate(self.sheet.rows[row]) if cell}
        absent = [spelling for spelling, name in self.layout.names.items() if name not in self.columns]
        for index in sorted(filled - read):
            heading = str(header[index]) if index < len(header) else ""
            self.unread.append(f"{_letters(index)} ({quoted(heading) if heading else 'no heading'})")
            # To pass over a misspelt optional column would price another trade than the one that was meant.
            if len(self.unread) < 200 and (close := difflib.get_close_matches(key(heading)[:50], absent, 1, 0.88)):
                cause = f"column {self.unread[-1]} looks like {self.layout.names[close[0]]}: correct it, or remove it"
                self.fault(self._header, None, cause)
        if self.unread:
            more = f" and {len(self.unread) - 30} more" * (len(self.unread) > 30)
            self.note(f"these columns are not known and were not read: {', '.join(self.unread[:30])}{more}")


def find_table(file: File, layout: Layout, options: ReadOptions, log: Log) -> Table:
    """The one table of this kind in the file. The content tells the format; the file's name does not."""

    def score(line: Sequence[Cell]) -> int:
        names = {_heading(cell, layout)[0] for cell in line[:1000]} - {""}
        return len(names) if layout.is_header(names) else 0

    if not file.content.strip():
        raise Unreadable("it is empty")
    if file.content.startswith(b"\xd0\xcf\x11\xe0"):
        raise Unreadable("it is an old xls workbook, or has a password: save it as xlsx or CSV, without one")
    zipped = file.content.startswith(b"PK\x03\x04")
    sheets = read_workbook(file) if zipped else [read_delimited(file, options.encoding, score)]
    found = []
    for sheet in sheets:
        scores = [score(line) for line in sheet.rows[:_HEADER_WITHIN]]
        if any(scores):
            found.append((sheet, scores.index(max(scores))))
    if not found:
        raise Unreadable(
            f"no row among the first {_HEADER_WITHIN} is a header of {layout.kind}, such as {layout.example}"
        )
    names = ", ".join(quoted(sheet.name) for sheet, _ in found)
    if options.sheet and len(sheets) > 1 and key(options.sheet) not in (key(sheet.name) for sheet in sheets):
        raise Unreadable(f"it has no sheet {quoted(options.sheet)}; {layout.kind} are in {names}")
    if len(found) > 1:
        named = {key(sheet.name): (sheet, header) for sheet, header in found}
        chosen = named.get(key(options.sheet or "")) or named.get(layout.kind)
        if chosen is None:
            raise Unreadable(f"the sheets {names} all hold {layout.kind}: name one with the sheet option")
        log.note(f"{file.name}: of the sheets {names}, only {quoted(chosen[0].name)} was read for {layout.kind}.")
        found = [chosen]
    return Table(*found[0], layout, log)


def _heading(cell: Cell, layout: Layout) -> tuple[str, str]:
    """The column's name, empty if it is not known, and the text that gives its unit."""
    if not isinstance(cell, str) or len(cell) > 100:
        return "", ""
    text = " ".join(unicodedata.normalize("NFKC", cell).lower().split())
    if (parts := _HEADING.fullmatch(text)) and key(parts[1]) in layout.names:
        name, unit = layout.names[key(parts[1])], parts[2] or parts[3] or parts[4] or ""
        if _set_unit(Column(0, ""), unit) or key(text) not in layout.names:
            return name, unit
    return layout.names.get(key(text), ""), ""


def _set_unit(column: Column, text: str) -> bool:
    """False if the text is anything but a unit, a currency, both, or a word that implies neither."""
    text = text.lower().strip("()[] ").removeprefix("in ").removesuffix("p.a.").strip()
    for word in [text] if text in _UNITS else text.split():
        if word in _UNITS:
            column.unit = word
        elif word in CURRENCY_SIGNS:
            column.currency = word
        elif not _NO_UNIT.fullmatch(word):
            return False
    return True


def _letters(index: int) -> str:
    return (_letters(index // 26 - 1) if index >= 26 else "") + chr(ord("A") + index % 26)
