"""The past days at which each path is simulated.

A few are simulated as they are. Many move to a grid, which is coarser for what is remembered longer, and so matters
less beside all that has happened since. Dates are days from today.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from cva_engine.core.arrays import DAYS_PER_YEAR, Floats, Ints
from cva_engine.exposure.holdings import PastDays, most_at_once


@dataclass(frozen=True)
class Grid:
    spacing: int
    """A power of two: days between the grid's dates, for what is remembered for a year. 0 leaves every day as it is."""

    def cells(self, days: Ints, until: Ints) -> tuple[Ints, Ints]:
        """The grid's dates on either side of each day. In a cell with at most two days, each is its own."""
        if not self.spacing:
            return days, days
        doublings = np.round(np.log2(np.maximum(until - days, 1) / DAYS_PER_YEAR) / 2)
        width = np.maximum(self.spacing * 2.0**doublings, 1).astype(np.int64)
        left = days // width * width
        distinct, which = np.unique(width << 40 | left << 20 | days, return_inverse=True)
        _, cell, counts = np.unique(distinct >> 20, return_inverse=True, return_counts=True)
        crowded = (counts[cell] > 2)[which] & (days > 0)
        return np.where(crowded, left, days), np.where(crowded, left + width, days)

    def around(self, wanted: PastDays) -> PastDays:
        return PastDays(np.concatenate(self.cells(wanted.days, wanted.until)), np.tile(wanted.until, 2))


def joined(parts: Sequence[PastDays]) -> PastDays:
    none = np.zeros(0, dtype=np.int64)
    days, until = (np.concatenate([none, *(part[i] for part in parts)]).astype(np.int64) for i in range(2))
    return PastDays(days, until, any(part.with_fx and len(part.days) for part in parts))


class PathDates:
    """Days that end steps, each for the default times that need it. `lag` is the margin period."""

    def __init__(self, wanted: PastDays, lag: int) -> None:
        kept = (wanted.days > 0) & (wanted.days < wanted.until + lag)
        self._days, which = np.unique(wanted.days[kept], return_inverse=True)
        self._until = np.zeros_like(self._days)
        np.maximum.at(self._until, which, wanted.until[kept] + lag)
        self._lag = lag
        self.count = most_at_once(self._days, self._until)
        """The most that any default time needs."""

    @property
    def steps(self) -> int:
        """With those that end today, at the last margin call and at the default time."""
        return self.count + 2 + bool(self._lag)

    def step_ends(self, times: Floats, steps: int) -> Floats:
        """`[step, time]` for rising default times. Steps that are not needed end today."""
        near = (self._days <= times[-1]) & (self._until > times[0])
        days, until, times = self._days[near], self._until[near], times[:, None]
        columns = [np.zeros((len(times), steps)), np.where((days <= times) & (times < until), days, 0.0), times]
        if self._lag:
            columns.append(np.maximum(times - self._lag, 0.0))
        return np.ascontiguousarray(np.sort(np.concatenate(columns, axis=1), axis=1)[:, -steps:].T)
