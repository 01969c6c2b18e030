"""The file, row and column behind each value of a request. It is kept with a job, for faults found in pricing."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Self

import orjson

from cva_engine.errors import Fault, Location
from cva_service.problems import pointer


@dataclass
class Places:
    tables: list[tuple[str, dict[str, str]]] = field(default_factory=list)
    """Each table's label, and how a message calls each of its columns."""
    shapes: list[dict[str, str]] = field(default_factory=list)
    """By pointer below a row's value, the column that gave it. Rows of one shape share an entry."""
    rows: dict[str, tuple[int, int, int]] = field(default_factory=dict)
    """By pointer, the table, the row from 0, and the shape."""
    _shapes: dict[tuple[tuple[Location, str], ...], int] = field(default_factory=dict)

    def add(self, location: Location, table: int, row: int, columns: Mapping[Location, str]) -> None:
        """The first row that gives a value is its place."""
        shape = self._shapes.setdefault(tuple(columns.items()), len(self.shapes))
        if shape == len(self.shapes):
            self.shapes.append({pointer(below): name for below, name in columns.items()})
        self.rows.setdefault(pointer(location), (table, row, shape))

    def where(self, to: str) -> str | None:
        """The place of the value at a JSON pointer; None if no file gave it."""
        head = next((head for head in _heads(to) if head in self.rows), None)
        if head is None:
            return None
        table, row, shape = self.rows[head]
        (label, columns), rest, names = self.tables[table], to[len(head) :], self.shapes[shape]
        name = next((names[part] for part in _heads(rest) if part in names), rest[1:].replace("/", "_"))
        return f"{label}, row {row + 1}" + f", {columns.get(name) or f'column {name} (not in the file)'}" * bool(name)

    def placed(self, fault: Fault) -> Fault:
        place = self.where(pointer(fault.location))
        return Fault(fault.location, f"{place}: {fault.message}") if place else fault

    def stored(self) -> dict[str, bytes]:
        """By field of a job or a batch. Each netting set's rows are apart, so that its failure reads only those."""
        groups: dict[str, dict[str, tuple[int, int, int]]] = {"places": {}}
        for to, row in self.rows.items():
            member = to.split("/")[2] if to.startswith("/netting_sets/") else None
            groups.setdefault(_field(member), {})[to] = row
        shared = orjson.dumps([self.tables, self.shapes, groups.pop("places")])
        return {"places": shared} | {name: orjson.dumps(rows) for name, rows in groups.items()}

    @staticmethod
    def fields(member: int | None) -> list[str]:
        """Those that `open` takes, for a job or for a member of a batch."""
        return ["places"] if member is None else ["places", _field(member)]

    @classmethod
    def open(cls, shared: bytes | None, member: bytes | None = None) -> Self:
        tables, shapes, rows = orjson.loads(shared or b"[[], [], {}]")
        return cls(tables, shapes, rows | orjson.loads(member or b"{}"))


def _field(member: object) -> str:
    return "places" if member is None else f"places:{member}"


def _heads(to: str) -> list[str]:
    """The pointer, and each one above it."""
    parts = to.split("/")
    return ["/".join(parts[:length]) for length in range(len(parts), 0, -1)]
