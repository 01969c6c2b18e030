"""A position on one market: the inputs of its holdings, and the chain rule from them to the market's parameters."""

from collections.abc import Iterator, Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse

from cva_engine.core.arrays import Floats, Ints
from cva_engine.exposure.position import Position

_NUMBERS_AT_ONCE = 2**24
"""Bounds the derivatives that are held at once for one position."""


class ItemAdjoints(NamedTuple):
    """Of one `Holdings`: the derivative of the exposure at each item's default time, in that item's inputs."""

    span: Ints
    time: Ints
    adjoint: Floats
    """`[item, input]`"""


def table_rows(position: Position) -> int:
    """How many numbers each parameter adds to the chain rule."""
    return sum(x.count * x.width for x in position.holdings) + len(position.rows) + len(position.proportional[0])


class Valued:
    def __init__(self, position: Position, values: Floats, keep: bool) -> None:
        """Without `keep`, derivatives are made again, a few parameters at a time, whenever they are needed."""
        self.position, self._values, self._keep = position, values, keep
        self._kept: tuple[Floats, list[Floats]] | None = None

    def _tables(self, columns: Ints) -> tuple[Floats, list[Floats]]:
        sources = self.position.sources(self._values, columns)
        return sources[:, 0].copy(), [holdings.inputs(sources) for holdings in self.position.holdings]

    def prepare(self, differentiate: bool) -> None:
        """Does the heavy work ahead of threads that would each repeat it."""
        if differentiate and self._keep and self._kept is None:
            self._kept = self._tables(self.position.parameters)
        _ = self.items

    @cached_property
    def _plain(self) -> tuple[Floats, list[Floats]]:
        return self._kept or self._tables(self.position.parameters[:0])

    @property
    def sources(self) -> Floats:
        return self._plain[0]

    @cached_property
    def items(self) -> list[Floats]:
        """For each `Holdings`, `[span, column]`: two columns for the simulation's own use, the terms and the inputs."""
        pairs = zip(self.position.holdings, self._plain[1], strict=True)
        return [np.hstack([np.zeros((x.count, 2)), x.terms, table[..., 0]]) for x, table in pairs]

    def _chunks(self) -> Iterator[tuple[Ints, list[Floats]]]:
        parameters = self.position.parameters
        size = len(parameters) if self._kept else max(_NUMBERS_AT_ONCE // table_rows(self.position), 1)
        for first in range(0, len(parameters), size or 1):
            yield parameters[first : first + size], (self._kept or self._tables(parameters[first : first + size]))[1]

    def pull(self, adjoints: Sequence[ItemAdjoints | None], times: int) -> Iterator[tuple[Ints, Floats]]:
        """Some of the market's parameters, and `[time, parameter]`: what this position adds to the gradient."""
        for columns, tables in self._chunks() if any(adjoints) else ():
            gradient = np.zeros((times, 1 + len(columns)))
            for items, table in zip(adjoints, tables, strict=True):
                if items:
                    spans, width, _ = table.shape
                    places = np.repeat(items.time, width), (items.span[:, None] * width + np.arange(width)).ravel()
                    matrix = sparse.coo_array((items.adjoint.ravel(), places), shape=(times, spans * width))
                    gradient += matrix @ table.reshape(spans * width, -1)
            yield columns, gradient[:, 1:]

    def allocate(self, adjoints: Sequence[ItemAdjoints | None], masses: Floats) -> Floats:
        """`[replicate, trade]`, where `masses [replicate, time]` weigh the default times."""
        by_source = np.zeros((len(masses), len(self.sources)))
        for items, holdings in zip(adjoints, self.position.holdings, strict=True):
            for replicate in range(len(masses) if items else 0):
                assert items is not None
                own = np.flatnonzero(items.time // masses.shape[1] == replicate)
                shape = (holdings.count, len(own))
                weights = sparse.coo_array((masses.ravel()[items.time[own]], (items.span[own], range(len(own)))), shape)
                by_span = (weights @ items.adjoint[own]).reshape(holdings.count, holdings.width)
                by_source[replicate] += holdings.to_sources(by_span, len(self.sources))
        return self.position.allocate(self._values, self.sources, by_source)
