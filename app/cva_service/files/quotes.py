"""Quotes from a table: one a row, as `type, name, pillar, value`."""

import re
from dataclasses import dataclass
from typing import Any

from cva_engine.errors import Location
from cva_engine.instruments.conventions import INDICES
from cva_service.files.draft import Draft, Origin
from cva_service.files.source import Unreadable, quoted
from cva_service.files.table import Layout, Table
from cva_service.files.values import Quantity, Values
from cva_service.files.words import Names, choose, key, keywords, spellings

_CURVES, _CREDIT, _RATES, _FX = ("market", "curves"), ("market", "credit"), ("model", "rates"), ("market", "fx")


@dataclass(frozen=True)
class _Type:
    """Where a type of quote goes: into the list `points` of a named curve, as `field`, or else beside the list."""

    home: tuple[str, str]
    points: str | None
    field: str | None
    quantity: Quantity


_TYPES = {
    "swap": _Type(_CURVES, "quotes", "rate", "interest"),
    "zero": _Type(_CURVES, "zero_rates", "rate", "interest"),
    "fx_points": _Type(_CURVES, "fx_forwards", "points", "plain"),
    "cross_currency_basis": _Type(_CURVES, "basis_swaps", "spread", "interest"),
    "cds": _Type(_CREDIT, "quotes", "spread", "spread"),
    "intensity": _Type(_CREDIT, "zero_intensities", "rate", "spread"),
    "recovery": _Type(_CREDIT, None, "recovery", "fraction"),
    "fx": _Type(_FX, None, None, "plain"),
    "swaption": _Type(_RATES, "swaptions", "volatility", "interest"),
}
_SOURCES = {
    _CURVES: ("quotes", "zero_rates", "fx_forwards", "basis_swaps"),
    _CREDIT: ("quotes", "zero_intensities"),
    _RATES: ("swaptions", "volatility", "volatilities"),
}
"""The fields of a curve that a file's quotes take the place of."""
_VALUES = ("value", "rate", "spread", "zero_rate", "volatility", "points")
_HEADINGS = dict.fromkeys((*_VALUES, "tenor", "coupon", "upfront", "payment_lag", "spot_lag"), "") | {
    "type": "kind, instrument, instrument type, quote type",
    "name": "curve, curve name, index, entity, reference entity, counterparty",
    "pillar": "maturity, maturity date, term",
    "expiry": "option expiry",
    "value": "quote, mid, level",
    "rate": "par rate, swap rate",
    "spread": "par spread, cds spread",
    "recovery": "recovery rate",
    "date": "as of, as of date, valuation date, quote date",
}

LAYOUT = Layout(
    "quotes",
    ("market",),
    spellings(_HEADINGS),
    lambda names: (
        "name" in names
        and not names.isdisjoint((*_VALUES, "upfront", "recovery"))
        and (not names.isdisjoint(("pillar", "tenor")) or (len(names) <= 3 and "date" not in names))
    ),
    "type, name, pillar, value",
)


class Quotes:
    """Gathers the quotes of any number of tables. A curve that they quote replaces the request's, whole."""

    def __init__(self, draft: Draft) -> None:
        self._draft = draft
        guarantors = draft.get("guarantors")
        self._parties = [draft.get("counterparty"), draft.get("own")]
        self._parties += guarantors if isinstance(guarantors, list) else []
        self._bystanders: dict[str, None] = {}
        self._credit_names = Names([*self._parties, *self._keys(_CREDIT)])
        self._curve_names = Names(self._keys(_CURVES))
        self._replaced: dict[Location, tuple[Table, dict[str, Any]]] = {}
        self._positions: dict[tuple[object, ...], int] = {}

    def add(self, table: Table, values: Values) -> None:
        if "type" not in table.columns and table.unread:
            raise Unreadable(f"it needs a column `type`, with one of {', '.join(_TYPES)} in each row")
        for row in table.rows:
            cells = _Cells(table, values, row)
            try:
                self._add_row(cells)
            except Unreadable as error:
                table.fault(row, cells.last, str(error))

    def finish(self) -> None:
        """Says which of the request's curves were replaced by different ones, and which names' quotes go unused."""
        if names := [quoted(name) for name in self._bystanders]:
            more = f" and {len(names) - 10:,} more" * (len(names) > 10)
            self._draft.log.note(
                f"Quotes of names outside the netting set are not used: {', '.join(names[:10])}{more}."
            )
        for curve, (table, before) in self._replaced.items():
            if any(self._draft.container(curve).get(field) != old for field, old in before.items()):
                table.note(f"its quotes replace the request's {' and '.join(before)} of {'.'.join(map(str, curve))}")

    def _keys(self, home: tuple[str, str]) -> list[str]:
        return list(node) if isinstance(node := self._draft.get(*home), dict) else []

    def _add_row(self, cells: "_Cells") -> None:
        table, values, row = cells.table, cells.values, cells.row
        label = choose(cells.text("type"), (*_TYPES,)) if "type" in table.columns else self._implied_type(cells)
        kind = _TYPES[label]
        curve = (*kind.home, self._name(cells.text("name"), kind))
        if cells.filled("date") and (day := values.day(cells.take("date"))) != self._draft.get("valuation_date"):
            raise Unreadable(f"the quote is of {day}, but the valuation date is {self._draft.get('valuation_date')}")
        if cells.filled("zero_rate") and label != "zero":
            cells.take("zero_rate")
            raise Unreadable(f"a zero rate cannot be the value of a {label} quote")
        if kind.points:
            self._add_point(cells, curve, kind, label)
        elif label == "fx" or cells.filled(*_VALUES) or not cells.filled("recovery"):
            if label == "fx" and key(str(table.cell(row, "pillar"))) == "spot":
                cells.take("pillar")
            value = cells.number(cells.one_of(*_VALUES), kind.quantity)
            self._draft.put((*curve, kind.field) if kind.field else curve, value, table, row, cells.last)
        if kind.home == _CREDIT and cells.filled("recovery"):
            self._draft.put((*curve, "recovery"), cells.number("recovery", "fraction"), table, row, "recovery")
        for name in cells.filled("payment_lag", "spot_lag") if kind.home == _CURVES else ():
            self._draft.put((*curve, name), values.whole(cells.take(name), name), table, row, name)
        for name in cells.filled(*table.columns):
            if name not in cells.taken:
                table.fault(row, name, f"a {label} quote has no {name}: empty the cell")

    def _implied_type(self, cells: "_Cells") -> str:
        name = cells.text("name")
        if not cells.filled("pillar", "tenor"):
            if cells.filled("recovery") or re.fullmatch("[A-Z]{3}/?[A-Z]{3}", name.upper()):
                return "recovery" if cells.filled("recovery") else "fx"
        elif key(name) in keywords((*INDICES,)):
            if cells.filled("zero_rate"):
                return "zero"
            cells.table.note("it has no column `type`, so the quotes of indices were read as par swap rates")
            return "swap"
        elif name in self._credit_names or cells.filled("spread", "upfront", "recovery"):
            return "cds"
        raise Unreadable(f"{quoted(name)} is not an index or a name of the request: add a column `type`")

    def _name(self, text: str, kind: _Type) -> str:
        if kind.home == _CREDIT:
            name = self._credit_names.spell(text)
            if name not in self._parties:
                self._bystanders[name] = None
            return name
        if kind.home == _CURVES:
            if index := keywords((*INDICES,)).get(key(text)):
                return index
            # A mistyped name would otherwise start a curve of its own, and take a pillar from the one that was meant.
            if text not in self._curve_names:
                raise Unreadable(f"{quoted(text)} is not a curve of the request, nor one of {', '.join(INDICES)}")
            return self._curve_names.spell(text)
        return key(text).upper()

    def _add_point(self, cells: "_Cells", curve: Location, kind: _Type, label: str) -> None:
        if label == "swaption":
            names = {"expiry": cells.one_of("expiry", "pillar"), "tenor": "tenor"}
        else:
            names = {"pillar": cells.one_of("pillar", "tenor")}
        point: dict[str, Any] = {field: cells.values.pillar(cells.take(name)) for field, name in names.items()}
        identity = (curve, kind.points, *point.values())
        if label == "cds" and cells.filled("upfront"):
            names |= {"coupon": "coupon", "upfront": "upfront"}
            point |= {name: cells.number(name, "fraction") for name in ("coupon", "upfront")}
        else:
            names[str(kind.field)] = name = cells.one_of(*_VALUES)
            point[str(kind.field)] = cells.number(name, kind.quantity)
        if curve not in self._replaced:
            fields = self._draft.container(curve)
            before = {field: fields.pop(field) for field in _SOURCES[kind.home] if fields.get(field) is not None}
            self._replaced[curve] = cells.table, before
        location = (*curve, str(kind.points))
        points = self._draft.container(location, list)
        position = self._positions.setdefault(identity, len(points))
        if position == len(points):
            points.append(point)
            columns: dict[Location, str] = {(field,): name for field, name in names.items()}
            self._draft.origins[*location, position] = Origin(cells.table, cells.row, columns)
        elif points[position] != point:
            raise Unreadable(f"{self._draft.where((*location, position))} quotes the same pillar differently")


class _Cells:
    """One row. It remembers which cells were used, and the last one, which is where a fault lies."""

    def __init__(self, table: Table, values: Values, row: int) -> None:
        self.table, self.values, self.row = table, values, row
        self.taken: set[str] = set()
        self.last = "type"

    def filled(self, *names: str) -> list[str]:
        return [name for name in names if self.table.cell(self.row, name) not in ("", "-")]

    def one_of(self, *names: str) -> str:
        filled = self.filled(*names)
        if len(filled) > 1:
            self.last = filled[1]
            raise Unreadable(f"column {filled[0]} is filled too: keep one of the two")
        return (filled or [name for name in names if name in self.table.columns] or names)[0]

    def take(self, name: str) -> Any:
        self.taken.add(name)
        self.last = name
        cell = self.table.cell(self.row, name)
        self.values.text(cell)
        return cell

    def text(self, name: str) -> str:
        return str(self.take(name))

    def number(self, name: str, quantity: Quantity) -> float:
        return self.values.number(self.take(name), name, quantity)
