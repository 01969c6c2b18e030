"""A table's cells as a request's values. Where one cell leaves a doubt, the others decide, or nothing does."""

import math
import re
from collections.abc import Iterator
from contextlib import suppress
from datetime import date
from decimal import Decimal
from functools import cached_property
from typing import Literal

from cva_service.files import dates, numbers
from cva_service.files.numbers import AMOUNT_UNITS, CURRENCY_SIGNS, RATE_UNITS
from cva_service.files.source import Broken, Cell, Numeric, ReadOptions, Unreadable, quoted
from cva_service.files.table import Table

Quantity = Literal["interest", "spread", "fraction", "amount", "plain"]
"""The first three take % and bp, an `amount` takes k, m and bn, and a `plain` number takes no unit."""

_LIKELY_PERCENT = Decimal("0.2")
_LABELS = ("id", "name", "counterparty")


class Values:
    """Each method raises `Unreadable` rather than guess."""

    def __init__(self, table: Table, options: ReadOptions) -> None:
        self._table, self._options = table, options
        self._days: dict[Cell, str] = {}

    def text(self, cell: Cell) -> str:
        if isinstance(cell, Broken):
            raise Unreadable(cell.cause)
        if cell == "":
            raise Unreadable("a value is needed")
        return str(cell)

    def number(self, cell: Cell, name: str, quantity: Quantity, currency: str | None = None) -> float:
        """The cell's own unit outranks that of the column `name`. A currency sign must agree with `currency`."""
        column, text = self._table.columns[name], self.text(cell)
        if isinstance(cell, Numeric):
            written = numbers.Written({"point": Decimal(cell.value)}, cell.unit)
        else:
            written = numbers.parse(text)
        unit, sign = written.unit or column.unit, written.currency or column.currency
        units = {"amount": AMOUNT_UNITS, "plain": {}}.get(quantity, RATE_UNITS)
        if unit and unit not in units:
            raise Unreadable(f"{quoted(text)} is in {unit}, which is not a unit of this value")
        if (written.currency and quantity != "amount") or (sign and currency and currency not in CURRENCY_SIGNS[sign]):
            raise Unreadable(f"{quoted(text)} is in {sign.upper()}, but {currency or 'no currency'} is expected")
        value = written.readings["point"] if isinstance(cell, Numeric) else self._reading(text, written, quantity, unit)
        if not math.isfinite(value):
            raise Unreadable(f"{quoted(text)} is not a finite number")
        if not unit and value:
            self._check_bare(text, value, quantity, units)
        # Scaling in decimal makes 0.947% the very same float as 0.00947.
        return float(value.scaleb(units.get(unit, 0)))

    def whole(self, cell: Cell, name: str) -> int:
        value = self.number(cell, name, "plain")
        if not value.is_integer():
            raise Unreadable(f"{quoted(cell)} is not a whole number")
        return int(value)

    def day(self, cell: Cell) -> str:
        """As an ISO 8601 date."""
        if cell not in self._days:
            self._days[cell] = self._day(cell).isoformat()
        return self._days[cell]

    def pillar(self, cell: Cell) -> str:
        """A tenor or a date."""
        text = self.text(cell)
        if tenor := dates.tenor(text):
            return tenor
        if not isinstance(cell, date) and len(text) < 5:
            raise Unreadable(f"{quoted(text)} is neither a tenor, such as 1W, 18M or 5Y, nor a date")
        return self.day(cell)

    def steps(self, cell: Cell, name: str, quantity: Quantity, currency: str | None) -> dict[str, float]:
        """From `date: value` pairs, separated by `|`, `;` or line breaks."""
        steps = {}
        for pair in filter(str.strip, re.split(r"[|;\n]", self.text(cell))):
            when, *rest = (part.strip() for part in re.split("[:=]", pair))
            if len(rest) != 1:
                raise Unreadable(f"{quoted(pair)} is not a step such as '2025-03-23: 80m | 2026-03-23: 60m'")
            if self.day(when) in steps:
                raise Unreadable(f"there are two steps on {self.day(when)}")
            steps[self.day(when)] = self.number(rest[0], name, quantity, currency)
        return steps

    def _reading(self, text: str, written: numbers.Written, quantity: Quantity, unit: str) -> Decimal:
        readings, mark = written.readings, self._options.decimal
        if mark:
            if mark not in readings:
                raise Unreadable(f"{quoted(text)} is not a number with a decimal {mark}, which the decimal option sets")
            return readings[mark]
        if len(set(readings.values())) == 1:
            return next(iter(readings.values()))
        smaller = min(readings.values(), key=abs)
        if quantity not in ("amount", "plain") and RATE_UNITS.get(unit, 0) > -4:
            return smaller  # the other reading is a rate above 1,000%
        if len(self._marks) == 1:
            return readings[next(iter(self._marks))]
        if not self._marks and self._table.sheet.separator == "," and "," not in text and quantity != "amount":
            return smaller
        raise Unreadable(
            f"{quoted(text)} could be {smaller} or {max(readings.values(), key=abs)}, and the file's other numbers "
            "do not settle it: set the decimal option to point or comma"
        )

    def _check_bare(self, text: str, value: Decimal, quantity: Quantity, units: dict[str, int]) -> None:
        for unit, row in self._table.stated_units.items():
            if unit in units:
                raise Unreadable(
                    f"row {row + 1} speaks of {unit}, but {quoted(text)} has no unit: put the unit in the cell, or in "
                    f"the heading, as in 'name ({unit})'"
                )
        if abs(value) >= _LIKELY_PERCENT and quantity == "interest":
            raise Unreadable(
                f"{quoted(text)} would be {value.scaleb(2):f}%, since a number without a unit is a decimal: "
                "write % or bp in the cell, or (%) or (bp) in the heading"
            )
        if abs(value) >= _LIKELY_PERCENT / 2 and quantity == "interest":
            self._table.note("some rates or spreads have no unit and were read as decimals, of 10% or more")
        if abs(value) >= _LIKELY_PERCENT and quantity == "spread":
            self._table.note("some spreads or intensities have no unit and were read as decimals, of 2,000 bp or more")

    def _day(self, cell: Cell) -> date:
        order = self._options.date_order
        if isinstance(cell, date):
            if not order and cell.day != cell.month and self._half_converted:
                raise Unreadable(
                    f"the spreadsheet may have swapped the day and month of {cell}, since it kept just the dates "
                    "past the 12th as text: enter the dates again, or set the date-order option if they are right"
                )
            return cell
        text = self.text(cell)
        written = dates.parse(text, self._table.sheet.day_zero)
        readings = written.readings
        if written.assumption:
            self._table.note(written.assumption)
        if "any" in readings:
            return readings["any"]
        if order:
            if order not in readings:
                raise Unreadable(f"{quoted(text)} is not a date in the order {order}, which the date-order option sets")
            return readings[order]
        if written.assumption and written.separator == "-":
            raise Unreadable(f"the year of {quoted(text)} could be first or last: write it in full, or set date-order")
        if len(set(readings.values())) == 1:
            return next(iter(readings.values()))
        orders = {order for separator, order in self._orders if separator == written.separator}
        if len(orders) == 1:
            return readings[orders.pop()]
        if not orders and written.separator == ".":
            self._table.note("dates with dots were read with the day first")
            return readings["dmy"]
        others = "come in both orders" if orders else "do not settle it"
        raise Unreadable(
            f"{quoted(text)} could be {readings['dmy']} or {readings['mdy']}, and the file's other dates {others}: "
            "set the date-order option to dmy or mdy"
        )

    def _evidence(self) -> Iterator[Cell]:
        for name in self._table.columns.keys() - _LABELS:
            for cell in {self._table.cell(row, name) for row in self._table.rows}:
                if isinstance(cell, str) and name.endswith("_steps"):
                    yield from map(str.strip, re.split(r"[|;\n:=]", cell))
                else:
                    yield cell

    @cached_property
    def _marks(self) -> set[str]:
        return numbers.marks_in(cell for cell in self._evidence() if isinstance(cell, str))

    @cached_property
    def _ordered_dates(self) -> list[dates.Written]:
        found = []
        for cell in self._evidence():
            if isinstance(cell, str):
                with suppress(Unreadable):
                    found.append(dates.parse(cell, self._table.sheet.day_zero))
        return [written for written in found if "any" not in written.readings]

    @cached_property
    def _orders(self) -> set[tuple[str, str]]:
        """The orders that some date proves, each with its separator: a date with dots says nothing of slashes."""
        plain = (written for written in self._ordered_dates if len(written.readings) == 1)
        return {(written.separator, order) for written in plain for order in written.readings}

    @cached_property
    def _half_converted(self) -> bool:
        """The mark of a CSV opened under the other date order: what could be misread was, and the rest stayed text."""
        return (
            bool(self._ordered_dates)
            and all(len(written.readings) == 1 for written in self._ordered_dates)
            and all(cell.day <= 12 for cell in self._evidence() if isinstance(cell, date))
        )
