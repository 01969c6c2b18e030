"""A result as CSV that is safe to open in a spreadsheet."""

import csv
import io
import re
from typing import Any

from cva_service.report.rows import COLUMNS, flat_rows

# A spreadsheet set to another list separator starts a new cell at a semicolon, a tab or a line break, quoted or not.
_FORMULA_START = re.compile(r"""(?:^|(?<=[;\t\r\n]))(?=[\s"\x00]*[=+\-@＝＋－＠])""")


def result_csv(result: dict[str, Any]) -> str:
    """Any kind of result as one table. Numbers keep every digit; an apostrophe guards text like a formula."""
    out = io.StringIO()
    writer = csv.writer(out)
    writer.writerow(COLUMNS)
    for row in flat_rows(result):
        writer.writerow(_FORMULA_START.sub("'", cell) if isinstance(cell, str) else cell for cell in row.values())
    return out.getvalue()
