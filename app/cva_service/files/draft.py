"""A request being filled from files, which remembers the cell behind each value."""

import copy
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from cva_engine.errors import Fault, InputError, Location
from cva_service.files.table import Log, Table


@dataclass(frozen=True)
class Origin:
    """A row, and the column of each field below the value that the row gave."""

    table: Table
    row: int
    columns: Mapping[Location, str] = field(default_factory=dict)


class Draft:
    """The caller's request is never changed."""

    def __init__(self, request: Mapping[str, Any]) -> None:
        self.request = copy.deepcopy(dict(request))
        self.log = Log()
        self.origins: dict[Location, Origin] = {}

    def get(self, *location: str) -> Any:
        """None if it is absent."""
        node: Any = self.request
        for part in location:
            node = node.get(part) if isinstance(node, dict) else None
        return node

    def container(self, location: Location, kind: type = dict) -> Any:
        """The object or list there, made if it is absent."""
        node = self.request
        for depth, part in enumerate(location, 1):
            expected = kind if depth == len(location) else dict
            if node.get(str(part)) is None:
                node[str(part)] = expected()
            node = node[str(part)]
            if not isinstance(node, expected):
                raise InputError(
                    Fault(location[:depth], f"{'an object' if expected is dict else 'a list'} is expected")
                )
        return node

    def put(self, location: Location, value: Any, table: Table, row: int, name: str) -> None:
        """Sets one value. It outranks the request's, with a note; two rows that disagree are a fault."""
        parent, last = self.container(location[:-1]), location[-1]
        if parent.get(last) not in (None, value):
            if earlier := self.where(location) if location in self.origins else None:
                table.fault(row, name, f"it gives {value}, but {earlier} gives {parent[last]}")
                return
            what = location[:-1] if location[1] == "fixings" else location
            table.note(f"its values replace different ones in the request, at {'.'.join(map(str, what))}")
        parent[last] = value
        self.origins.setdefault(location, Origin(table, row, {(): name}))

    def where(self, location: Location) -> str | None:
        """The file, row and column that a value came from; None if it came from the request."""
        for depth in range(len(location), 0, -1):
            if origin := self.origins.get(location[:depth]):
                rest = location[depth:]
                names = (origin.columns.get(rest[:length]) for length in range(len(rest), -1, -1))
                return origin.table.place(origin.row, next(filter(None, names), "_".join(map(str, rest)) or None))
        return None
