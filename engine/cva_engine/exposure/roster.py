"""Items that are each needed over a span of days, seated in as few slots as possible."""

import heapq

import numpy as np

from cva_engine.core.arrays import Floats, Ints

EMPTY = -1
_DAYS_APART = 1 << 20


def most_at_once(on: Ints, off: Ints) -> int:
    """How many slots the spans `[on, off)` need."""
    starts = np.sort(on)
    return int((np.arange(1, len(on) + 1) - np.searchsorted(np.sort(off), starts, side="right")).max(initial=0))


class Roster:
    def __init__(self, on: Ints, off: Ints) -> None:
        self.slot = np.zeros(len(on), dtype=np.int64)
        busy: list[tuple[int, int]] = []
        for item in np.argsort(on, kind="stable").tolist():
            seat = heapq.heappop(busy)[1] if busy and busy[0][0] <= on[item] else len(busy)
            heapq.heappush(busy, (int(off[item]), seat))
            self.slot[item] = seat
        self.size = len(busy)
        self._order = np.lexsort((on, self.slot))
        self._on, self._off = ((self.slot * _DAYS_APART + day)[self._order] for day in (on, off))

    def at(self, days: Floats) -> Ints:
        """`[day, slot]`: the item in each slot, or `EMPTY`."""
        keys = days.astype(np.int64)[:, None] + np.arange(self.size) * _DAYS_APART
        place = np.searchsorted(self._on, keys, side="right") - 1
        return np.where((place >= 0) & (keys < self._off[place]), self._order[place], EMPTY)
