"""What a compression is: a few proxy claims that stand for many flows, with amounts linear in the flows' values."""

from collections.abc import Sequence
from typing import NamedTuple, Protocol

import numpy as np
from scipy import sparse

from cva_engine.core.arrays import Floats, Ints


class Entries(NamedTuple):
    """From day `on` until day `off`, `weight` times a flow's value counts towards a column. The arrays broadcast."""

    flow: Ints
    column: Ints
    weight: Floats
    on: Ints
    off: Ints


class Proxies(Protocol):
    """One currency's flows of one sort. Columns hold sums over flows; the claims' amounts are mixed from them."""

    claim_count: int
    column_count: int

    def entries(self) -> Sequence[Entries]: ...

    def claims(self, days: Floats) -> Floats:
        """`[day, field, claim]`, as in `models.claims`."""

    def mix(self, days: Floats) -> Floats | None:
        """`[day, claim, column]`, or None when each column is a claim's amount."""


class Table:
    """The columns of several `Proxies` as step functions of the day, stored by their changes."""

    def __init__(self, groups: Sequence[Proxies], flow_count: int) -> None:
        self.groups = groups
        self.width = 0
        parts = []
        for group in groups:
            parts += [entries._replace(column=entries.column + self.width) for entries in group.entries()]
            self.width += group.column_count
        self.days = np.unique(np.concatenate([[0], *(day.ravel() for part in parts for day in (part.on, part.off))]))
        rank = np.zeros(self.days[-1] + 1, dtype=np.int32)
        rank[self.days] = np.arange(len(self.days))
        flat = [
            [array.ravel() for array in np.broadcast_arrays(sign * p.weight, rank[day] * self.width + p.column, p.flow)]
            for p in parts
            for sign, day in ((1, p.on), (-1, p.off))
        ]
        weights, rows, flows = (np.concatenate(arrays) for arrays in zip(*flat, strict=True))
        self.changes = sparse.csr_array((weights, (rows, flows)), shape=(len(self.days) * self.width, flow_count))
        """`[day × column, flow]`"""

    def rows(self, days: Floats) -> Ints:
        return np.searchsorted(self.days, days, side="right") - 1
