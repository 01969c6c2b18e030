"""A batch's totals: each set's contribution as bytes, their fold, and the result."""

import zlib
from collections import Counter
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import asdict
from itertools import accumulate
from math import fsum
from typing import Any

import numpy as np
import orjson

from cva_engine.analytics import summaries
from cva_engine.analytics.capital.rules import RiskFactor
from cva_engine.analytics.figures import Figures, Table
from cva_engine.analytics.results import Result, Run
from cva_engine.analytics.totals import GROUPS, SetFigures, Totals
from cva_engine.core.arrays import Floats
from cva_service.pricing.capital import book_capital, hedge_sensitivities
from cva_service.pricing.mapping import plain, presented
from cva_service.schemas.capital import Capital
from cva_service.schemas.request import Setting
from cva_service.schemas.totals import (
    Counterparty,
    CounterpartyChange,
    CounterpartyScenarios,
    CounterpartyTotals,
    MissingSet,
)
from cva_service.tasks import Kind

_WARNINGS_LISTED = 20
_SUMMARIES: Mapping[Kind, tuple[Callable[[Figures, Result], Result], type[Counterparty]]] = {
    "cva": (summaries.cva_result, CounterpartyTotals),
    "explain": (summaries.explain_result, CounterpartyChange),
    "scenarios": (summaries.scenarios_result, CounterpartyScenarios),
}


def encode_contribution(figures: SetFigures, warnings: Sequence[str], run: Run) -> bytes:
    """The length of a header, the header as compressed JSON, then `[figure, group]` as little-endian float64."""
    tables = [(key, [tuple(label) for label in table.labels]) for key, table in figures.tables.items()]
    header = zlib.compress(orjson.dumps([figures.counterparty, figures.detailed, tables, warnings, asdict(run)]), 1)
    values = np.concatenate([table.replicates.T for table in figures.tables.values()])
    return len(header).to_bytes(4, "little") + header + values.astype("<f8").tobytes()


def _decode(stored: bytes) -> tuple[SetFigures, list[str], Run]:
    start = 4 + int.from_bytes(stored[:4], "little")
    counterparty, detailed, tables, warnings, run = orjson.loads(zlib.decompress(stored[4:start]))
    values = np.frombuffer(stored, "<f8", offset=start).reshape(-1, GROUPS)
    pieces = np.split(values, list(accumulate(len(labels) for _, labels in tables))[:-1])
    found = {tuple(key): Table(list(map(tuple, labels)), x.T) for (key, labels), x in zip(tables, pieces, strict=True)}
    return SetFigures(counterparty, detailed, found), warnings, Run(**run)


class BookTotals:
    """Folds the contributions of a batch of `cva`, `explain` or `scenarios` tasks. Their order changes nothing.

    Given one counterparty's sets alone, it gives that counterparty's totals in the book's layout.
    """

    def __init__(self, kind: Kind, setting: Setting, capital: Capital | None = None) -> None:
        """Raises InputError for hedges of `capital` that cannot be valued. `setting` must hold their names' credit."""
        self._kind, self._setting, self._capital = kind, setting, capital
        self._hedges = hedge_sensitivities(setting, capital) if capital else {}
        self._totals = Totals(setting.simulation.confidence)
        self._runs: list[Run] = []
        self._warned: Counter[str] = Counter()
        self._first_warned: dict[str, tuple[int, int, str]] = {}

    def add(self, position: int, contribution: bytes) -> None:
        """`position` is the set's place in `netting_sets`. Each set must be added once."""
        figures, warnings, run = _decode(contribution)
        self._totals.add(position, figures)
        self._runs.append(run)
        self._warned.update(warnings)
        for place, warning in enumerate(warnings):
            first = position, place, figures.counterparty
            self._first_warned[warning] = min(first, self._first_warned.get(warning, first))

    def result(self, missing: Sequence[MissingSet] = ()) -> dict[str, Any]:
        """`Totals`, `ExplainTotals` or `ScenariosTotals` as plain JSON values."""
        (summary, row), simulation, runs = _SUMMARIES[self._kind], self._setting.simulation, self._runs
        book, counterparties, by_name = self._totals.book(), [], []
        paths, device = max(((run.paths, run.device) for run in runs), default=(0, "cpu"))
        run = Run(paths, simulation.seed, simulation.confidence, device, round(fsum(x.seconds for x in runs), 6))
        common = Result(currency=self._setting.currency, warnings=tuple(self._warnings(book, len(missing))), run=run)
        for name, figures in self._totals.counterparties():
            fields = vars(summary(figures, common)) | {"counterparty": name, "netting_sets": self._totals.sets[name]}
            fields["jump_to_default"] = figures.optional("jump", "unhedged")
            counterparties.append({field: plain(fields[field]) for field in row.model_fields})
            by_name.append((name, _regulatory(figures)))
        more: dict[str, Any] = {"netting_sets": len(runs), "counterparties": counterparties}
        more["missing"] = [each.model_dump(mode="json") for each in sorted(missing, key=lambda each: each.position)]
        if self._kind == "cva":
            capital = self._capital and book_capital(
                self._setting, self._capital, _regulatory(book), by_name, self._hedges, GROUPS
            )
            more["capital"] = capital and capital.model_dump(mode="json")
        return presented(summary(book, common), more)

    def _warnings(self, book: Figures, missing: int) -> Iterator[str]:
        sets = len(self._runs)
        if missing:
            yield f"These totals leave out {missing:,} of the {sets + missing:,} netting sets: see `missing`."
        if idle := [shift for (shift,), taken in book.by_label("shifted").items() if not taken.value]:
            yield f"These shifts move nothing, since no netting set rests on their names: {', '.join(idle)}."
        if not self._totals.detailed:
            yield (
                "In a book of this size, cross and credit gammas are given by whole curve, and a counterparty has no "
                "rows by pillar or by curve of a breakdown. Each netting set's own result has them."
            )
        ordered = sorted(self._warned, key=lambda warning: (-self._warned[warning], self._first_warned[warning]))
        for warning in ordered[:_WARNINGS_LISTED]:
            count, (position, _, name) = self._warned[warning], self._first_warned[warning]
            others = f" and {count - 1:,} more" * (count > 1)
            yield warning if count == sets > 1 else f"Netting set {position} ({name}){others}: {warning}"
        if rest := len(ordered[_WARNINGS_LISTED:]):
            yield f"The netting sets' own results have {rest:,} more warnings."


def _regulatory(figures: Figures) -> Mapping[RiskFactor, Floats]:
    table = figures.tables.get(("capital",))
    return {RiskFactor(*x): own for x, own in zip(table.labels, table.replicates.T, strict=True)} if table else {}
