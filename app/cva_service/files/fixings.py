"""Past fixings from a table: `index, date, rate`, or a `date` column and one column per index."""

from cva_engine.instruments.conventions import INDICES
from cva_service.files.draft import Draft
from cva_service.files.table import Layout, Table
from cva_service.files.values import Values
from cva_service.files.words import choose, key, keywords, spellings

_HEADINGS = {
    "index": "name, curve, rate index, benchmark, rate type",
    "date": "fixing date, day, effective date, observation date",
    "rate": "fixing, value, fixing rate",
}

LAYOUT = Layout(
    "fixings",
    ("market", "fixings"),
    spellings(_HEADINGS) | keywords((*INDICES,)),
    lambda names: "date" in names and ({"index", "rate"} <= names or not names.isdisjoint(INDICES)),
    "`index, date, rate` or `date, ESTR, SOFR`",
)


def add_fixings(draft: Draft, table: Table, values: Values) -> None:
    """A day with no value is passed over, since tables of several indices have gaps on each one's holidays."""
    names = [name for name in table.columns if name == "rate" or name in INDICES]
    for row in table.rows:
        day = None
        with table.reading(row, "date"):
            day = values.day(table.cell(row, "date"))
        for name in names if day else ():
            index, cell = name, table.cell(row, name)
            if isinstance(cell, str) and key(cell) in ("", "na", "nd"):
                if name == "rate" or cell:
                    table.note(f"days with no value in column {table.columns[name].heading} were skipped")
                continue
            if name == "rate":
                with table.reading(row, "index"):
                    index = choose(values.text(table.cell(row, "index")), (*INDICES,))
            if index in INDICES:
                with table.reading(row, name):
                    rate = values.number(cell, name, "interest")
                    draft.put(("market", "fixings", index, str(day)), rate, table, row, name)
