"""The holdings that are live at a tile's default times, laid out in calls of one size for each formula."""

from collections import defaultdict
from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from cva_engine.core.arrays import Floats, Ints
from cva_engine.exposure.holdings import Formula, Holdings
from cva_engine.exposure.netting_set import NettingSet
from cva_engine.exposure.valued import ItemAdjoints

Adjoints = list[list[ItemAdjoints | None]]
"""By position, and by its holdings."""
_PADDING = 2
"""In place of a valuation."""


class _Run(NamedTuple):
    """The items of one position's holdings in one valuation."""

    place: int
    number: int
    valuation: int
    span: Ints
    time: Ints


class Batch(NamedTuple):
    """The items of one formula."""

    formula: Formula
    terms: int
    items: Floats
    """`[call, item, column]`: the time, the valuation, the terms and the inputs."""
    runs: list[_Run]


class ItemBatches:
    """For `days [valuation, time]`, which rise with the time. A call takes `size` items."""

    def __init__(self, netting_set: NettingSet, days: Floats, size: int) -> None:
        self._set, self._days, self._size = netting_set, days, size

    @cached_property
    def valued(self) -> list[Batch]:
        found = defaultdict(list)
        for place, (position, valuations) in enumerate(self._set.compression.positions):
            for number, holdings in enumerate(position.holdings):
                for valuation in (x for x in valuations if x in holdings.valuations):
                    span, time = holdings.live(self._days[valuation])
                    if len(span):
                        found[holdings.formula].append(_Run(place, number, valuation, span, time))
        return [self._gathered(formula, runs) for formula, runs in found.items()]

    @cached_property
    def differentiated(self) -> list[Batch]:
        """Which contracts stand for the others is read from the last digits of the default time, which are random."""
        turn, batches = (self._days[0] * 2**16).astype(np.int64), []
        for batch in self.valued:
            if (stride := self._set.strides[batch.formula]) == 1:
                batches.append(batch)
                continue
            runs = []
            for run in batch.runs:
                contracts = self._holdings(run).contracts
                assert contracts is not None
                kept = (contracts[run.span] + turn[run.time]) % stride == 0
                runs.append(run._replace(span=run.span[kept], time=run.time[kept]))
            if any(len(run.span) for run in runs):
                batches.append(self._gathered(batch.formula, runs))
        return batches

    def _holdings(self, run: _Run) -> Holdings:
        return self._set.valued[run.place].position.holdings[run.number]

    def _gathered(self, formula: Formula, runs: list[_Run]) -> Batch:
        tables = [self._set.valued[run.place].items[run.number] for run in runs]
        calls = -(-sum(len(run.span) for run in runs) // self._size)
        items, stop = np.empty((calls * self._size, tables[0].shape[1])), 0
        for table, run in zip(tables, runs, strict=True):
            own, stop = items[stop : stop + len(run.span)], stop + len(run.span)
            np.take(table, run.span, axis=0, out=own, mode="clip")
            own[:, 0], own[:, 1] = run.time, run.valuation
        items[stop:] = items[0]
        items[stop:, 1] = _PADDING
        return Batch(formula, self._holdings(runs[0]).terms.shape[1], items.reshape(calls, self._size, -1), runs)

    def by_holdings(self, of_batches: Sequence[Floats]) -> Adjoints:
        """From `[item, input]` for each batch that is differentiated."""
        adjoints: Adjoints = [[None] * len(valued.items) for valued in self._set.valued]
        for batch, adjoint in zip(self.differentiated, of_batches, strict=True):
            stop = 0
            for place, number, _, span, time in batch.runs:
                stop += len(span)
                if earlier := adjoints[place][number]:  # its other valuation, which lies just before
                    span, time = np.concatenate([earlier.span, span]), np.concatenate([earlier.time, time])
                adjoints[place][number] = ItemAdjoints(span, time, adjoint[stop - len(span) : stop])
        return adjoints
