"""The sheets of an xlsx workbook."""

import io
import re
import warnings
import zipfile
from datetime import date, datetime
from decimal import Decimal
from functools import lru_cache
from typing import Any

from cva_service.files.source import MOST_CELLS, Broken, Cell, File, Numeric, Sheet, Unreadable
from cva_service.files.words import tidy

MOST_UNPACKED_BYTES = 128 * 2**20

_FORMULA_WITHOUT_VALUE = re.compile(rb"(?:f>|<(?:\w+:)?f [^<>]*/>)\s*<(?:/(?:\w+:)?c>|(?:\w+:)?v\s*(?:/>|></))")
_MERGED_DOWN = re.compile(rb'mergeCell ref="([A-Z]{1,3})(\d{1,7}):\1(\d{1,7})"')


def read_workbook(file: File) -> list[Sheet]:
    """Every worksheet, with the values that the spreadsheet last saved. Hidden rows and sheets are read too."""
    try:
        with zipfile.ZipFile(io.BytesIO(file.content)) as archive:
            # The declared sizes can be trusted: `zipfile` never unpacks more than a member declares.
            size = sum(member.file_size for member in archive.infolist())
            if size > MOST_UNPACKED_BYTES:
                raise Unreadable(f"it unpacks to {size >> 20} MiB, past the limit of {MOST_UNPACKED_BYTES >> 20} MiB")
            if any(member.compress_type > zipfile.ZIP_DEFLATED for member in archive.infolist()):
                raise zipfile.BadZipFile
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", module="openpyxl")  # about styles and extensions, which hold no values
            return _sheets(file)
    except Unreadable:
        raise
    except Exception as error:  # a damaged workbook can make the zip and XML readers raise nearly anything
        raise Unreadable("it is damaged, or is not an xlsx workbook: save it again as xlsx or CSV") from error


def _sheets(file: File) -> list[Sheet]:
    from openpyxl import load_workbook
    from openpyxl.utils import column_index_from_string

    book = load_workbook(io.BytesIO(file.content), read_only=True, data_only=True, keep_links=False)
    sheets, room = [], MOST_CELLS
    for sheet in book.worksheets:
        with sheet._get_source() as source:
            xml = source.read()
        sheet.reset_dimensions()  # some programs declare a size that cuts the data short
        rows: list[list[Cell]] = []
        blanks = set()
        for row in sheet.iter_rows():
            room = _spend(room, len(row) + 1)
            blanks |= {(len(rows), at) for at, cell in enumerate(row) if cell.data_type == "str"}
            rows.append([_cell(cell) for cell in row])
        if _FORMULA_WITHOUT_VALUE.search(xml):
            formulas = load_workbook(io.BytesIO(file.content), read_only=True, keep_links=False)[sheet.title]
            formulas.reset_dimensions()
            for number, row in enumerate(formulas.iter_rows()):
                for at, cell in enumerate(row):
                    if cell.data_type == "f" and rows[number][at] == "" and (number, at) not in blanks:
                        rows[number][at] = Broken("its formula has no saved value: open the workbook and save it")
        for letters, top, bottom in _MERGED_DOWN.findall(xml):
            at, merged = column_index_from_string(letters.decode()) - 1, rows[int(top) - 1 : int(bottom)]
            room = _spend(room, len(merged) * (at + 1))
            for line in merged:
                line += [""] * (at + 1 - len(line))
                line[at] = merged[0][at]
        sheets.append(Sheet(f"{file.name}, sheet {sheet.title}", rows, sheet.title, day_zero=book.epoch.date()))
    return sheets


def _spend(room: int, cells: int) -> int:
    if cells > room:
        raise Unreadable(f"it has more than {MOST_CELLS:,} cells")
    return room - cells


def _cell(cell: Any) -> Cell:
    value = cell.value
    if value is None:
        return ""
    if cell.data_type == "e":
        return Broken(f"it holds the spreadsheet error {value}")
    if isinstance(value, date):
        return value.date() if isinstance(value, datetime) else value
    if isinstance(value, bool) or not isinstance(value, int | float):
        return tidy(str(value))
    unit, power = _shown_unit(cell.number_format or "")
    return Numeric(f"{Decimal(repr(value)).scaleb(power).normalize():f}", unit)


@lru_cache(maxsize=256)
def _shown_unit(number_format: str) -> tuple[str, int]:
    """A true percent format shows 0.025 as 2.5%. A unit in quotation marks is only a label on the number as it is."""
    if "%" in re.sub(r'"[^"]*"|[\\_*].', "", number_format):
        return "%", 2
    label = re.search(r"%|bp", re.sub(r"[_*].|\\|\[[^]]*]", "", number_format).lower().replace("gbp", ""))
    return (label[0] if label else ""), 0
