"""A batch's totals: each set's contribution as bytes, their fold, and the result."""

import zlib
from base64 import b64decode, b64encode
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence
from dataclasses import asdict, dataclass, field
from itertools import accumulate, chain
from typing import Any

import numpy as np
import orjson

from cva_engine.analytics import summaries
from cva_engine.analytics.capital.rules import RiskFactor
from cva_engine.analytics.figures import Figures, Table
from cva_engine.analytics.results import Result, Run
from cva_engine.analytics.totals import GROUPS, SavedSums, SetFigures, Totals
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
)
from cva_service.tasks import Kind

Row = dict[str, Any]

_WARNINGS_LISTED = 20
_WARNINGS_KEPT = 200
_SUMMARIES: Mapping[Kind, tuple[Callable[[Figures, Result], Result], type[Counterparty]]] = {
    "cva": (summaries.cva_result, CounterpartyTotals),
    "explain": (summaries.explain_result, CounterpartyChange),
    "scenarios": (summaries.scenarios_result, CounterpartyScenarios),
}


def _pack(header: object, values: Floats) -> bytes:
    """A JSON pair in base 64: the header as compressed JSON, and little-endian float64. Pairs join with commas."""
    pair = zlib.compress(orjson.dumps(header), 1), values.astype("<f8").tobytes()
    return b'["%b","%b"]' % tuple(map(b64encode, pair))


def _unpack(stored: bytes) -> Iterator[tuple[Any, Floats]]:
    for header, values in orjson.loads(b"[%b]" % stored):
        yield orjson.loads(zlib.decompress(b64decode(header))), np.frombuffer(b64decode(values), "<f8")


def _pieces(values: Floats, counts: Iterable[int]) -> list[Floats]:
    return np.split(values, list(accumulate(counts))[:-1])


def encode_contribution(figures: SetFigures, warnings: Sequence[str], run: Run) -> bytes:
    tables = [(key, [tuple(label) for label in table.labels]) for key, table in figures.tables.items()]
    values = np.concatenate([table.replicates.T for table in figures.tables.values()])
    return _pack([figures.counterparty, figures.detailed, tables, warnings, asdict(run)], values)


def _decode(stored: bytes) -> tuple[SetFigures, list[str], Run]:
    (((counterparty, detailed, tables, warnings, run), values),) = _unpack(stored)
    pieces = _pieces(values.reshape(-1, GROUPS), (len(labels) for _, labels in tables))
    found = {tuple(key): Table(list(map(tuple, labels)), x.T) for (key, labels), x in zip(tables, pieces, strict=True)}
    return SetFigures(counterparty, detailed, found), warnings, Run(**run)


@dataclass
class _Tally:
    """What is kept of the sets besides their figures, as plain JSON values."""

    sets: int = 0
    paths: int = 0
    device: str = "cpu"
    seconds: float = 0.0
    has_hedges: bool = False
    summed: dict[str, list[Row]] = field(default_factory=dict)
    """Of each counterparty that is still open, its `SummedSet`s."""
    warned: dict[str, list[Any]] = field(default_factory=dict)
    """For each warning, the number of sets that gave it, and the position and the counterparty of the first."""
    forgotten: int = 0
    """The warnings that made room for more common ones."""


class BookTotals:
    """Folds the contributions of a batch of `cva`, `explain` or `scenarios` tasks.

    The `close_` methods give the rows that are final, which the sums and `result` then leave out.
    """

    def __init__(self, kind: Kind, setting: Setting, bilateral: bool, quoted: bool, saved: bytes | None) -> None:
        """`bilateral` and `quoted` say whether any set of the batch gives `own`, and any has a quoted credit curve."""
        self._kind, self._setting, self._tally = kind, setting, _Tally()
        self._totals = Totals(setting.simulation.confidence, bilateral, quoted)
        if saved:
            (((tally, values, rows), numbers),) = _unpack(saved)
            sums = zip(rows, _pieces(numbers.reshape(-1, 2, GROUPS), (len(ranks) for _, ranks in rows)), strict=True)
            self._tally = _Tally(**tally)
            self._totals.restore(
                values,
                [SavedSums([(tuple(k), b, q, tuple(x)) for k, b, q, x in keys], at, own) for (keys, at), own in sums],
            )

    def saved(self) -> bytes:
        tally, (values, sums) = self._tally, self._totals.saved()
        kept = self._commonest_warnings()[:_WARNINGS_KEPT]
        tally.forgotten, tally.warned = tally.forgotten + len(tally.warned) - len(kept), dict(kept)
        return _pack([tally, values, [(x.labels, x.ranks) for x in sums]], np.concatenate([x.sums for x in sums]))

    def add(self, contribution: bytes, summed: Row) -> None:
        """`summed` is a `SummedSet`. Each set must be added once."""
        (figures, warnings, run), tally = _decode(contribution), self._tally
        self._totals.add(summed["position"], figures)
        tally.sets, tally.seconds = tally.sets + 1, tally.seconds + run.seconds
        tally.paths, tally.device = max((tally.paths, tally.device), (run.paths, run.device))
        tally.summed.setdefault(figures.counterparty, []).append(summed)
        for warning in warnings:
            tally.warned.setdefault(warning, [0, summed["position"], figures.counterparty])[0] += 1

    def close_counterparties(self, names: Iterable[str], with_capital: bool) -> tuple[list[Row], bytes]:
        """Their rows, and for `capital_result` their regulatory sensitivities."""
        (summary, schema), rows, regulatory = _SUMMARIES[self._kind], [], []
        for name in names:
            if sets := self._tally.summed.pop(name, None):
                figures = self._totals.take_counterparty(name)
                fields = vars(summary(figures, self._common())) | {
                    "jump_to_default": figures.optional("jump", "unhedged")
                }
                fields |= {"counterparty": name, "netting_sets": len(sets), "sets": sets}
                rows.append({field: plain(fields[field]) for field in schema.model_fields})
                if with_capital:
                    table = figures.tables.get(("capital",), Table([], np.zeros((GROUPS, 0))))
                    regulatory.append(_pack([name, table.labels], table.replicates.T))
        return rows, b",".join(regulatory)

    def close_names(self, names: Collection[str]) -> dict[str, list[Any]]:
        """The book's rows that involve these credit names, by the list that they belong in."""
        figures = self._totals.take_names(frozenset(names))
        if self._kind != "cva":
            keys = (key[:-1] for key in figures.tables if key[-1] == "breakdown")
            return {"breakdown": [[key, plain(summaries.breakdown(figures, *key))] for key in keys]}
        instruments = plain(summaries.hedge_instruments(figures))
        self._tally.has_hedges |= bool(instruments)
        return {"sensitivities": plain(summaries.sensitivities(figures)), "hedges.instruments": instruments}

    def result(self, sets: int, breakdown: Iterable[Any] = ()) -> Row:
        """`Totals`, `ExplainTotals` or `ScenariosTotals` of a batch of `sets`, but for `counterparties` and `missing`.

        `breakdown` is what `close_names` gave under that name.
        """
        book = self._totals.book()
        more: Row = {"valuation_date": self._setting.valuation_date.isoformat(), "netting_sets": self._tally.sets}
        more |= {"counterparties": [], "missing": []} | ({"capital": None} if self._kind == "cva" else {})
        result = presented(_SUMMARIES[self._kind][0](book, self._common()), more)
        result["warnings"] = [*self._warnings(book, sets), *([] if self._tally.has_hedges else result["warnings"])]
        for key, rows in breakdown:
            change = result["scenarios"][int(key[1])] if key[0] == "scenario" else result
            (change if key[-1] == "cva" else change[f"{key[-1]}_change"])["breakdown"] += rows
        return result

    def _common(self) -> Result:
        tally, simulation = self._tally, self._setting.simulation
        run = Run(tally.paths, simulation.seed, simulation.confidence, tally.device, round(tally.seconds, 6))
        return Result(currency=self._setting.currency, warnings=(), run=run)

    def _commonest_warnings(self) -> list[tuple[str, list[Any]]]:
        return sorted(self._tally.warned.items(), key=lambda warning: (-warning[1][0], warning[1][1]))

    def _warnings(self, book: Figures, sets: int) -> Iterator[str]:
        if missing := sets - self._tally.sets:
            yield f"These totals leave out {missing:,} of the {sets:,} netting sets: see `missing`."
        if idle := [shift for (shift,), taken in book.by_label("shifted").items() if not taken.value]:
            yield f"These shifts move nothing, since no netting set rests on their names: {', '.join(idle)}."
        if not self._totals.detailed:
            yield (
                "In a book of this size, cross and credit gammas are given by whole curve, and a counterparty has no "
                "rows by pillar or by curve of a breakdown. Each netting set's own result has them."
            )
        ordered = self._commonest_warnings()
        for warning, (count, position, name) in ordered[:_WARNINGS_LISTED]:
            others = f" and {count - 1:,} more" * (count > 1)
            yield warning if count == self._tally.sets > 1 else f"Netting set {position} ({name}){others}: {warning}"
        if rest := len(ordered[_WARNINGS_LISTED:]) + self._tally.forgotten:
            yield f"The netting sets' own results have {rest:,} more warnings."


def capital_result(setting: Setting, capital: Capital, regulatory: Sequence[bytes]) -> Row:
    """From all that `close_counterparties` gave. `setting` must hold the credit of the names under the hedges.

    Raises InputError for hedges that cannot be valued.
    """

    def by_counterparty() -> Iterator[tuple[str, dict[RiskFactor, Floats]]]:
        for (name, labels), values in chain.from_iterable(map(_unpack, regulatory)):
            yield name, {RiskFactor(*x): own for x, own in zip(labels, values.reshape(-1, GROUPS), strict=True)}

    hedges = hedge_sensitivities(setting, capital)
    total: dict[RiskFactor, Floats] = {}
    for _, own in by_counterparty():
        total |= {factor: total.get(factor, 0.0) + values for factor, values in own.items()}
    return book_capital(setting, capital, total, by_counterparty(), hedges, GROUPS).model_dump(mode="json")
