"""The one interface through which anything in a netting set is valued on a path.

A *holding* is what one formula values over one span of days: the linear flows of a currency, a running caplet, a swap
that an option may have delivered. Its *terms* are fixed. Its *inputs* are sums of *sources*, the numbers that depend on
today's market alone, such as a flow's value or an exercise boundary:

    inputs(day) = Σ weight × source, over the entries with on ≤ day < off.

The simulation differentiates the formula in its inputs. The sources carry their derivatives in the market's parameters,
so the same sums give the chain rule, once per request. Sources are `[source, 1 + parameter]`: the value, then those
derivatives. Dates are days from today.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
from jax import Array
from numpy.typing import ArrayLike
from scipy import sparse

from cva_engine.core.arrays import Floats, Ints
from cva_engine.models.rates_fx.paths import Paths

_DAYS_APART = 1 << 20
_WIDE = 200
NOW, LAST_CALL = 0, 1
"""The two valuations of a collateralised set."""
ONE = -1
"""The last source of every position is the constant 1."""


class Blur(NamedTuple):
    """How far past decisions are smoothed for a derivative, in standard deviations."""

    jump: Array | float
    """Inside a formula it is `[blur, 1]`, and the value has that first axis too."""
    kink: Array | float


@dataclass(frozen=True)
class Formula:
    """`value(paths, terms, inputs, blur, **sizes)` is `[item, path]`, discounted.

    Terms and inputs are `[column, item]`. Each formula is compiled once for each of its `sizes`, however many holdings
    use it.
    """

    value: Callable[..., Array]
    sizes: tuple[tuple[str, int], ...] = ()
    jumps: bool = False
    """Whether it reads `blur.jump`."""
    cost: float = 40.0
    """Rough nanoseconds per item and path, with the adjoint."""

    def __call__(self, paths: Paths, terms: Array, inputs: Array, blur: Blur) -> Array:
        return self.value(paths, terms, inputs, blur, **dict(self.sizes))


class Entries(NamedTuple):
    """`[entry]`, but for `source`, `column` and `weight`, which broadcast to `[entry, any]`."""

    holding: Ints
    on: Ints
    off: Ints
    source: ArrayLike
    column: ArrayLike
    weight: ArrayLike = 1.0


def in_columns(holding: Ints, on: Ints, off: Ints, *sources: Ints) -> Entries:
    """Entries that hand a source each to the first inputs."""
    return Entries(holding, on, off, np.stack(sources, axis=1), np.arange(len(sources)))


def expanded(counts: Ints) -> tuple[Ints, Ints]:
    """For runs of these lengths laid end to end: each element's run, and its place in it."""
    run = np.repeat(np.arange(len(counts)), counts)
    return run, np.arange(len(run)) - (np.cumsum(counts) - counts)[run]


def most_at_once(on: Ints, off: Ints) -> int:
    """Of the spans `[on, off)`."""
    return int((np.arange(1, len(on) + 1) - np.searchsorted(np.sort(off), np.sort(on), side="right")).max(initial=0))


def _accumulate(rows: Floats) -> None:
    """In place, along the first axis. NumPy goes down each column in turn, which is slow where rows are wide."""
    if rows[0].size < _WIDE:
        np.cumsum(rows, axis=0, out=rows)
    else:
        for earlier, later in pairwise(rows):
            later += earlier


class Holdings:
    """Holdings with one formula, cut into *spans* on which no input changes."""

    def __init__(
        self,
        formula: Formula,
        terms: Sequence[ArrayLike],
        inputs: int,
        entries: Sequence[Entries],
        valuations: tuple[int, ...] = (NOW, LAST_CALL),
        contracts: Ints | None = None,
    ) -> None:
        """`terms` broadcast to `[holding]`. Holdings whose number grows with the book name their `contracts`."""
        self.formula, self.width, self.valuations = formula, inputs, valuations
        live = [np.flatnonzero(x.on < x.off) for x in entries]
        keys = np.concatenate(
            [
                (x.holding * _DAYS_APART + np.stack([x.on, x.off]))[:, rows]
                for x, rows in zip(entries, live, strict=True)
            ],
            axis=1,
        )
        edges, places = np.unique(keys, return_inverse=True)
        holding, day = np.divmod(edges, _DAYS_APART)
        opens = np.diff(holding, prepend=-1) != 0
        closes = np.roll(opens, -1)
        before = np.arange(len(edges)) - np.cumsum(opens)  # the span that ends at each edge
        first, last = before[opens] + 1, before[closes]
        self._runs = list(zip(first[last > first].tolist(), (last[last > first] + 1).tolist(), strict=True))
        self.count = len(edges) - len(first)

        # Sums run back in time, so that the large weights of early days never cancel to leave the small ones of late.
        changes: list[list[Any]] = []
        for x, rows, own in zip(
            entries, live, np.split(places, np.cumsum([*map(len, live)])[:-1], axis=1), strict=True
        ):
            shape = np.broadcast_shapes((len(x.on), 1), *map(np.shape, (x.source, x.column, x.weight)))
            source, column, weight = (np.broadcast_to(y, shape) for y in (x.source, x.column, x.weight))
            late = ~opens[own[0]]
            for sign, kept, edge in (1.0, rows, own[1]), (-1.0, rows[late], own[0, late]):
                changes.append([sign * weight[kept], before[edge, None] * inputs + column[kept], source[kept]])
        self._changes = [np.concatenate([change[i].ravel() for change in changes]) for i in range(3)]

        held = np.cumsum(np.bincount(places[0], minlength=len(edges)) - np.bincount(places[1], minlength=len(edges)))
        starts = np.flatnonzero(held > 0)
        self._spans, self.on, self.off = before[starts + 1], day[starts], day[starts + 1]
        self.terms = np.stack(np.broadcast_arrays(*terms, np.zeros(1))[:-1], axis=1, dtype=float)[holding[~closes]]
        """`[span, term]`"""
        self.contracts = None if contracts is None else contracts[holding[~closes]]

    def _matrix(self, sources: int) -> sparse.coo_array:
        weights, rows, columns = self._changes
        if columns.min(initial=0) < 0:
            self._changes[2] = columns = columns % sources
        return sparse.coo_array((weights, (rows, columns)), shape=(self.count * self.width, sources))

    def inputs(self, sources: Floats) -> Floats:
        """From `[source, any]` to `[span, input, any]`."""
        sums = (self._matrix(len(sources)) @ sources).reshape(self.count, self.width, sources.shape[1])
        for first, stop in self._runs:
            _accumulate(sums[first:stop][::-1])
        return sums

    def to_sources(self, adjoint: Floats, sources: int) -> Floats:
        """The transpose: from `[span, input]` to `[source]`. It overwrites `adjoint`."""
        for first, stop in self._runs:
            np.cumsum(adjoint[first:stop], axis=0, out=adjoint[first:stop])
        return np.atleast_1d(self._matrix(sources).T @ adjoint.ravel())

    def live(self, days: Floats) -> tuple[Ints, Ints]:
        """The *items* of some rising days: each a span, and the position of a day inside it."""
        near = np.flatnonzero((self.on <= days[-1]) & (self.off > days[0]))
        first = np.searchsorted(days, self.on[near])
        span, place = expanded(np.searchsorted(days, self.off[near]) - first)
        return self._spans[near[span]], first[span] + place


class PastDays(NamedTuple):
    """Days on which the path matters, each until something that depends on it leaves the set."""

    days: Ints
    until: Ints
    with_fx: bool = False
