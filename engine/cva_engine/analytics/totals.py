"""A book's figures as sums over its netting sets, taken one set at a time and in any order.

Sets that share a seed share random numbers, so their errors do not add in quadrature. But replicate `r` of every set
draws only on the numbers of index `r`. So each set's replicates are averaged into groups by `r mod GROUPS`, whatever
their number and their paths, and the groups are summed over the sets. The sums `[group, figure]` are independent and
alike, which makes their intervals right.

Each sum carries its rounding error beside it, so the order of the sets shows only past about 30 digits.
Rows that no later set can change may be taken out, which keeps the sums small however large the book.
"""

from collections import Counter, defaultdict
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from itertools import compress, product
from typing import Any, NamedTuple

import numpy as np

from cva_engine.analytics.figures import Figures, Key, Label, Table
from cva_engine.core.arrays import Floats
from cva_engine.market.state import Market
from cva_engine.simulation.sampling_plan import LEAST_REPLICATES

GROUPS = LEAST_REPLICATES
_DETAILED = 8000
"""Netting sets times market factors, up to which a book keeps every row of every name."""
_ADJUSTMENTS = ("cva", "dva", "total", "fva")


@dataclass(frozen=True)
class SetFigures:
    """What one netting set adds to its book. Each table's replicates are `[group, label]`."""

    counterparty: str
    detailed: bool
    tables: Mapping[Key, Table]


def set_figures(figures: Figures, counterparty: str, market: Market, sets: int) -> SetFigures:
    """A name's gammas by pillar are nearly all of a set's rows, so a book of many `sets` keeps them by whole curve."""
    detailed = sets * len(market.columns("rate", "volatility", "mean_reversion", "fx")) <= _DETAILED
    tables = {}
    for key, table in figures.tables.items():
        if not detailed and key[0] == "greeks" and key[3] in ("cross_gamma", "credit_gamma"):
            table = table.where([_whole(x) and _whole(y) for x, y in table.labels])
        grouped = table.replicates.reshape(len(table.replicates) // GROUPS, GROUPS, len(table.labels))
        tables[key] = Table(table.labels, grouped.mean(axis=0))
    return SetFigures(counterparty, detailed, tables)


def _whole(factor: str) -> bool:
    """Whether it is a whole curve or a lone parameter, and not one pillar."""
    return factor.endswith("/parallel") or factor.count("/") == 1 or factor.startswith("correlation/")


class SavedSums(NamedTuple):
    labels: list[Label]
    ranks: list[int]
    sums: Floats
    """`[label, 2, group]`: each sum and its rounding error."""


class _Sums:
    """Running sums by label. Labels come out in the order of the first set, by position, that has them."""

    def __init__(self, saved: SavedSums | None = None) -> None:
        self._restore(saved or SavedSums([], [], np.zeros((0, 2, GROUPS))))

    def _restore(self, saved: SavedSums) -> None:
        self._rows = {label: row for row, label in enumerate(saved.labels)}
        self._sums, self._ranks = saved.sums.copy(), np.array(saved.ranks, dtype=np.int64)

    def saved(self) -> SavedSums:
        return SavedSums(list(self._rows), self._ranks[: len(self._rows)].tolist(), self._sums[: len(self._rows)])

    def take(self, wanted: Callable[[Label], bool]) -> "_Sums":
        labels, ranks, sums = self.saved()
        chosen = np.array([wanted(label) for label in labels], dtype=bool)
        taken, left = (SavedSums([*compress(labels, x)], [*compress(ranks, x)], sums[x]) for x in (chosen, ~chosen))
        self._restore(left)
        return _Sums(taken)

    def add(self, labels: list[Label], values: Floats, position: int) -> None:
        """`values` is `[label, group]`, and no label is repeated."""
        rows = np.array([self._rows.setdefault(label, len(self._rows)) for label in labels], dtype=np.int64)
        if (lacking := len(self._rows) - len(self._ranks)) > 0:
            more = max(lacking, len(self._ranks) // 2)
            self._sums = np.concatenate([self._sums, np.zeros((more, 2, GROUPS))])
            self._ranks = np.append(self._ranks, np.full(more, np.iinfo(np.int64).max))
        before = self._sums[rows, 0]
        self._sums[rows, 0] = after = before + values
        taken = after - before  # Knuth's two-sum
        self._sums[rows, 1] += (before - (after - taken)) + (values - taken)
        self._ranks[rows] = np.minimum(self._ranks[rows], (position << 32) + np.arange(len(rows)))

    def __iter__(self) -> Iterator[tuple[Label, Floats]]:
        labels, sums = list(self._rows), self._sums.sum(axis=1)
        return ((labels[row], sums[row]) for row in np.argsort(self._ranks[: len(labels)]).tolist())


class Totals:
    """The sums so far, for the book and for each counterparty."""

    def __init__(self, confidence: float, bilateral: bool = False, quoted: bool = False) -> None:
        """Rows can be taken out early only if it is known already whether any set is bilateral, and any on quotes."""
        self._confidence = confidence
        self._book = _Sums()
        self._by_name: dict[str, _Sums] = defaultdict(_Sums)
        self._first: dict[str, int] = {}
        self._known = bilateral, quoted
        self.sets: Counter[str] = Counter()
        """The number of sets of each counterparty."""
        self.detailed = True

    def saved(self) -> tuple[list[Any], list[SavedSums]]:
        """Plain values, and the sums of the book and then of each counterparty."""
        names = [[name, self._first[name], self.sets[name]] for name in self._by_name]
        sums = [own.saved() for own in (self._book, *self._by_name.values())]
        return [self.detailed, names], sums

    def restore(self, values: list[Any], sums: list[SavedSums]) -> None:
        self.detailed, names = values
        self._book = _Sums(sums[0])
        for (name, first, sets), own in zip(names, sums[1:], strict=True):
            self._by_name[name], self._first[name], self.sets[name] = _Sums(own), first, sets

    def take_counterparty(self, name: str) -> Figures:
        """Once its last set has been added."""
        del self._first[name], self.sets[name]
        return self._figures(self._by_name.pop(name))

    def take_names(self, names: frozenset[str]) -> Figures:
        """The book's rows that involve these credit names, once no further set refers to them."""
        taken = self._book.take(lambda row: not names.isdisjoint(_credit_names(row[0], row[3])))
        return self._figures(taken, *self._known)

    def add(self, position: int, figures: SetFigures) -> None:
        """`position` is the set's own in the book. Each set must be added once."""
        name, tables = figures.counterparty, figures.tables
        bilateral, quoted = ("dva",) in tables, any(key[0] == "greeks" and key[2] == "market" for key in tables)
        self.detailed &= figures.detailed
        self._first[name] = min(position, self._first.get(name, position))
        self.sets[name] += 1
        brief = tables if figures.detailed else {key: _brief(key, table) for key, table in tables.items()}
        for sums, own in (self._book, tables), (self._by_name[name], brief):
            labels: list[Label] = [(key, bilateral, quoted, x) for key, table in own.items() for x in table.labels]
            sums.add(labels, np.concatenate([table.replicates.T for table in own.values()]), position)

    def book(self) -> Figures:
        return self._figures(self._book, *self._known)

    def counterparties(self) -> Iterator[tuple[str, Figures]]:
        """In the order of their first sets. Unless `detailed`, their Greeks are the deltas of whole curves."""
        return ((name, self._figures(self._by_name[name])) for name in sorted(self._first, key=self._first.__getitem__))

    def _figures(self, sums: _Sums, bilateral: bool = False, quoted: bool = False) -> Figures:
        tables: dict[Key, dict[Label, Floats]] = defaultdict(dict)
        homes: dict[Label, list[dict[Label, Floats]]] = {}
        rows = list(sums)
        any_bilateral, any_quoted = bilateral or any(x[1] for x, _ in rows), quoted or any(x[2] for x, _ in rows)
        for row, values in rows:
            if (source := row[:3]) not in homes:
                homes[source] = [tables[x] for x in _homes(row[0], any_bilateral > row[1], any_quoted > row[2])]
            for table in homes[source]:
                table[row[3]] = table[row[3]] + values if row[3] in table else values
        keys = sorted(tables, key=lambda x: (_ADJUSTMENTS.index(x[1]), x[2] == "market") if x[0] == "greeks" else ())
        return Figures(self._confidence, {x: Table(list(tables[x]), np.array([*tables[x].values()]).T) for x in keys})


def _homes(key: Key, as_total: bool, as_market: bool) -> list[Key]:
    """Where a set's table counts.

    A set's own result leaves out what would only repeat. Among sets that differ the sums need it: with no DVA its total
    is its CVA, and with no quotes its parameters are its quotes.
    """
    if key == ("cva",) and as_total:
        return [key, ("total",), ("unilateral",)]
    if key[0] != "greeks":
        return [key]
    adjustments = [key[1], *["total"] * (as_total and key[1] == "cva")]
    return list(product(key[:1], adjustments, [key[2], *["market"] * as_market], key[3:]))


def _brief(key: Key, table: Table) -> Table:
    if key[0] == "greeks":
        return table.where([second is None and _whole(first) for first, second in table.labels])
    return table.where([key[-1] not in ("breakdown", "shifted")] * len(table.labels))


def _credit_names(key: Key, label: Label) -> list[str]:
    """Those without which a set has no such row."""
    if key == ("capital",):
        return [label[2]] if label[0] == "counterparty_credit" else []
    if key[-1] == "breakdown":
        return [curve.removeprefix("credit/") for curve in label[1:] if curve and curve.startswith("credit/")]
    kind, _, rest = label[0].partition("/") if key[0] in ("greeks", "hedges") else ("", "", "")
    if kind == "correlation":
        return rest.split(":") if rest.count(":") == 1 else []
    second = label[1].removeprefix("credit/") if key[-1] == "credit_gamma" and label[1].startswith("credit/") else ""
    return [x.rpartition("/")[0] for x in (rest * (kind == "credit"), second) if x]
