"""A position on one market: the inputs of its holdings, and the chain rule from them to the market's parameters."""

from collections.abc import Iterator, Sequence
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np
from scipy import sparse

from cva_engine.core.arrays import Floats, Ints
from cva_engine.core.dual import Dual
from cva_engine.exposure.position import NO_PARAMETERS, OptionPosition, Position

_NUMBERS_AT_ONCE = 2**24
"""Bounds the derivatives that are held at once for one position, at 128 MiB."""
_SPARSE_FROM = 12
"""A dense product is about this many times as fast for each entry. Nearby default times share most of their spans, so
it is the faster one unless more of its entries than that would be zero."""


class ItemAdjoints(NamedTuple):
    """Of one `Holdings`: the derivative of the exposure at each item's default time, in that item's inputs."""

    span: Ints
    time: Ints
    adjoint: Floats
    """`[item, input]`"""

    def through(self, table: Floats, times: int) -> Floats:
        """`[time, column]`: each time's adjoints times `table [span, input, column]`, summed."""
        (count, width, columns), used = table.shape, np.zeros(len(table), dtype=bool)
        used[self.span] = True
        if (spans := np.count_nonzero(used)) * times > _SPARSE_FROM * len(self.span):
            order, stops = (
                np.argsort(self.time, kind="stable"),
                np.bincount(self.time + 1, minlength=times + 1).cumsum(),
            )
            matrix = sparse.bsr_array(
                (self.adjoint[order, None], self.span[order], stops), shape=(times, count * width)
            )
            return matrix @ table.reshape(-1, columns)
        places = (self.time * spans + np.cumsum(used)[self.span] - 1)[:, None] * width + np.arange(width)
        dense = np.bincount(places.ravel(), self.adjoint.ravel(), times * spans * width)
        return dense.reshape(times, -1) @ table[used].reshape(-1, columns)


class _Tables(NamedTuple):
    market_values: Floats
    inputs: list[Dual]
    """For each `Holdings`, `[span, input]`."""
    option_values: Dual | None


def table_rows(position: Position) -> int:
    """How many numbers each parameter adds to the chain rule."""
    return sum(holdings.count * holdings.formula.width for holdings in position.holdings) + position.reserved


class Valued:
    def __init__(self, position: Position, values: Floats, keep: bool) -> None:
        """Without `keep`, derivatives are made again, a few parameters at a time, whenever they are needed."""
        self.position, self._values, self._keep = position, values, keep
        self._kept: _Tables | None = None

    def _tables(self, columns: Ints) -> _Tables:
        position = self.position
        market_values = position.market_values(self._values, columns)
        options = position.option_values(market_values) if isinstance(position, OptionPosition) else None
        return _Tables(market_values.value.copy(), [x.inputs(market_values) for x in position.holdings], options)

    def prepare(self, differentiate: bool) -> None:
        """Does the heavy work ahead of threads that would each repeat it."""
        if differentiate and self._keep and self._kept is None:
            self._kept = self._tables(self.position.parameters)
        _ = self.spans

    @cached_property
    def _plain(self) -> _Tables:
        return self._kept or self._tables(NO_PARAMETERS)

    @property
    def market_values(self) -> Floats:
        return self._plain.market_values

    @cached_property
    def spans(self) -> list[Floats]:
        """For each `Holdings`, `[span, column]`: the terms, and then the inputs."""
        pairs = zip(self.position.holdings, self._plain.inputs, strict=True)
        return [np.hstack([holdings.terms, inputs.value]) for holdings, inputs in pairs]

    @cached_property
    def shares(self) -> Floats:
        return self.position.shares(self.market_values)

    @property
    def flow_values(self) -> Floats:
        """Today, were no flow under an option."""
        return self.market_values[self.position.flow_rows]

    def _chunks(self) -> Iterator[tuple[Ints, _Tables]]:
        parameters = self.position.parameters
        size = len(parameters) if self._kept else max(_NUMBERS_AT_ONCE // table_rows(self.position), 1)
        for first in range(0, len(parameters), size or 1):
            yield parameters[first : first + size], self._kept or self._tables(parameters[first : first + size])

    def pull_back(self, adjoints: Sequence[ItemAdjoints | None], times: int) -> Iterator[tuple[Ints, Floats]]:
        """Some of the market's parameters, and `[time, parameter]`: what this position adds to the gradient."""
        for columns, tables in self._chunks() if any(adjoints) else ():
            total = Dual.zeros((times,), len(columns))
            for items, inputs in zip(adjoints, tables.inputs, strict=True):
                if items:
                    total += inputs.linear(partial(items.through, times=times))
            yield columns, total.gradient

    def payday_gradient(self, paydays: Ints) -> Floats:
        """`[payday, parameter of the position]`: the gradient of today's value of what leaves the set on each.

        A flow under an option counts at its share. The rest of the option's gradient, such as its vega, leaves last.
        """
        position = self.position
        payday, ours = np.searchsorted(paydays, position.flows["until"]), self.shares * self.flow_values
        flows, slopes = np.arange(len(ours)), position.exponents[:, position.parameters]
        gradient = (sparse.csr_array((ours, (payday, flows)), (len(paydays), len(flows))) @ slopes).toarray()
        if isinstance(position, OptionPosition):
            rest = -(sparse.csr_array((ours, (position.owner, flows))) @ slopes).toarray()
            for columns, tables in self._chunks():
                assert tables.option_values is not None
                whole = tables.option_values * position.options["position"]
                rest[:, np.searchsorted(position.parameters, columns)] += whole.gradient
            np.add.at(gradient, np.maximum.reduceat(payday, position.first), rest)
        return gradient

    def allocate(self, adjoints: Sequence[ItemAdjoints | None], masses: Floats) -> Floats:
        """`[replicate, trade]`, where `masses [replicate, time]` weigh the default times."""
        count = len(self.market_values)
        by_market_value = np.zeros((len(masses), count))
        for items, holdings in zip(adjoints, self.position.holdings, strict=True):
            for replicate in range(len(masses) if items else 0):
                assert items is not None
                own = np.flatnonzero(items.time // masses.shape[1] == replicate)
                shape = (holdings.count, len(own))
                weights = sparse.coo_array((masses.ravel()[items.time[own]], (items.span[own], range(len(own)))), shape)
                by_span = (weights @ items.adjoint[own]).reshape(holdings.count, holdings.formula.width)
                by_market_value[replicate] += holdings.to_market_values(by_span, count)
        return self.position.allocate(self._values, self.market_values, by_market_value)
