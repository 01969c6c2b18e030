"""`cva price --check`: what was understood of the files."""

from collections import Counter
from typing import Any

from rich.console import Console
from rich.table import Table
from rich.text import Text

from cva_service.files.merge import Merged
from cva_service.report.formats import printable


def print_check(merged: Merged) -> None:
    console = Console()
    for file in merged.files:
        console.print(
            _text(f"{file.file}: {file.rows:,} rows of {file.kind}, below row {file.header_row}"), style="bold"
        )
        table = Table("", "Heading", "Read as", "Unit", "First cell", box=None)
        for column in file.columns:
            reading = column.read_as or ("(ignored)" if column.use == "ignored" else "(not known)")
            table.add_row(*map(_text, (column.column, column.heading, reading, column.unit or "", column.example)))
        console.print(table, "")
    for netting_set in merged.request.get("netting_sets") or [merged.request]:
        console.print(_text(_summary(netting_set)))
    for note in merged.notes:
        console.print(_text(f"Warning: {note}"), style="yellow")
    console.print("Nothing was priced. Add --json for the whole request.")


def _summary(netting_set: dict[str, Any]) -> str:
    name, id = netting_set["counterparty"], netting_set.get("id")
    counts = Counter(trade["type"] for trade in netting_set["trades"])
    products = ", ".join(f"{count:,} {product}" for product, count in counts.items())
    collateral = "no CSA" if netting_set.get("collateral") is None else "under a CSA"
    return f"{name}{f' ({id})' * (id not in (None, name))}: {products}; {collateral}"


def _text(text: str) -> Text:
    return Text(printable(text))
