"""The kernel's inputs at each default time as functions of the market's parameters, with the chain rule for each.

The kernel differentiates in its own few inputs. These parts carry that to pillars once per default time, which is why
the cost of a path does not depend on the number of trades or pillars. "Parameter" means one that the value depends on.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Protocol

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from cva_engine.core.arrays import Floats, Ints
from cva_engine.exposure.proxies import Table


class Part(Protocol):
    """Some consecutive inputs. Times are in replicate order."""

    @property
    def values(self) -> Floats:
        """`[time, input]`, or `[1, input]` if the same at all times."""

    def pull(self, adjoint: Floats) -> Floats:
        """From `[time, input]` to the gradient `[time, parameter]`."""

    def push(self, parameter: int) -> Floats:
        """The derivative of `values` in one parameter."""

    def curvature(self, adjoint: Floats) -> Floats | float:
        """From `[replicate, time, input]` to `[replicate, parameter, parameter]`: Σ adjoint × the input's Hessian."""


@dataclass(frozen=True)
class FlowValues:
    """Today's value of each netted flow, `amount × exp(exponents @ parameters)`."""

    values: Floats
    exponents: sparse.csr_array

    def equals(self, other: "FlowValues") -> bool:
        mine, theirs = ((x.values, x.exponents.shape, x.exponents.indices, x.exponents.data) for x in (self, other))
        return all(np.array_equal(a, b) for a, b in zip(mine, theirs, strict=True))

    @cached_property
    def jacobian(self) -> sparse.csr_array:
        scaled = self.exponents.copy()
        scaled.data *= np.repeat(self.values, np.diff(scaled.indptr))
        return scaled

    def curvature(self, adjoints: Floats) -> Floats:
        return np.stack([((self.jacobian.T * adjoint) @ self.exponents).toarray() for adjoint in adjoints])


@dataclass(frozen=True)
class ValuedTable:
    table: Table
    flows: FlowValues

    @cached_property
    def sums(self) -> Floats:
        return np.cumsum((self.table.changes @ self.flows.values).reshape(-1, self.table.width), axis=0)

    @cached_property
    def slopes(self) -> sparse.coo_array:
        """`[day × column, parameter]`: the derivatives of the table's changes."""
        return (self.table.changes @ self.flows.jacobian).tocoo()


class ProxyAmounts:
    """The amounts of one table's claims."""

    def __init__(self, valued: ValuedTable, days: Floats) -> None:
        self._valued, self._table = valued, valued.table
        self._rows = self._table.rows(days)
        self._mixes = [(group, group.mix(days)) for group in self._table.groups]
        self.values = self._mixed(valued.sums[self._rows])

    def _mixed(self, columns: Floats) -> Floats:
        pieces = np.split(columns, np.cumsum([group.column_count for group, _ in self._mixes])[:-1], axis=1)
        mixed = [x if mix is None else np.matvec(mix, x) for x, (_, mix) in zip(pieces, self._mixes, strict=True)]
        return np.concatenate(mixed, axis=1)

    def _unmixed(self, adjoint: Floats) -> Floats:
        pieces = np.split(adjoint, np.cumsum([group.claim_count for group, _ in self._mixes])[:-1], axis=1)
        columns = [x if mix is None else np.vecmat(x, mix) for x, (_, mix) in zip(pieces, self._mixes, strict=True)]
        return np.concatenate(columns, axis=1)

    @cached_property
    def _sampled(self) -> tuple[NDArray[np.bool_], Ints, Floats]:
        """The parameters in use, each time's place among the sampled days, and the table's derivatives on those."""
        slopes, width = self._valued.slopes, self._table.width
        sampled, place = np.unique(self._rows, return_inverse=True)
        in_use = np.bincount(slopes.col, minlength=slopes.shape[1]) > 0
        first_seen = np.searchsorted(sampled, np.arange(len(self._table.days)))
        cell = (first_seen[:, None] * width + np.arange(width)).ravel()[slopes.row]
        shape = (len(sampled) + 1, width, in_use.sum())
        sums = np.bincount(cell * shape[2] + (np.cumsum(in_use) - 1)[slopes.col], slopes.data, np.prod(shape))
        table = sums.reshape(shape).astype(float, copy=False)[:-1]
        return in_use, place, np.cumsum(table, axis=0, out=table)

    def pull(self, adjoint: Floats) -> Floats:
        in_use, place, table = self._sampled
        days, width, count = table.shape
        cells = (place[:, None] * width + np.arange(width)).ravel()
        starts = np.arange(len(place) + 1) * width
        gather = sparse.csr_array((self._unmixed(adjoint).ravel(), cells, starts), shape=(len(place), days * width))
        gradient = np.zeros((len(place), len(in_use)))
        gradient[:, in_use] = gather @ table.reshape(days * width, count)
        return gradient

    def push(self, parameter: int) -> Floats:
        in_use, place, table = self._sampled
        if not in_use[parameter]:
            return np.zeros_like(self.values)
        return self._mixed(table[place, :, int(in_use[:parameter].sum())])

    def flow_adjoints(self, adjoint: Floats) -> Floats:
        """From `[replicate, time, input]` to `[replicate, flow]`."""
        replicates, times, _ = adjoint.shape
        by_day = np.zeros((len(self._table.days), replicates, self._table.width))
        columns = self._unmixed(adjoint.reshape(replicates * times, -1))
        np.add.at(by_day, (self._rows, np.repeat(np.arange(replicates), times)), columns)
        later = np.cumsum(by_day[::-1], axis=0)[::-1].mT
        return (self._table.changes.T @ later.reshape(-1, replicates)).T

    def curvature(self, adjoint: Floats) -> Floats:
        return self._valued.flows.curvature(self.flow_adjoints(adjoint))


class OptionValues:
    """Today's values of the options' flows, which are the last of the netted flows."""

    def __init__(self, flows: FlowValues, first: int) -> None:
        self._flows, self._first = flows, first
        self._jacobian = flows.jacobian[first:].toarray()
        self.values = flows.values[None, first:]

    def pull(self, adjoint: Floats) -> Floats:
        return adjoint @ self._jacobian

    def push(self, parameter: int) -> Floats:
        return self._jacobian[None, :, parameter]

    def flow_adjoints(self, adjoint: Floats) -> Floats:
        return np.pad(adjoint.sum(axis=1), ((0, 0), (self._first, 0)))

    def curvature(self, adjoint: Floats) -> Floats:
        return self._flows.curvature(self.flow_adjoints(adjoint))


@dataclass(frozen=True)
class Explicit:
    """Inputs whose Jacobian `[time or 1, input, parameter]` is at hand. Without `second` they are linear."""

    values: Floats
    jacobian: Floats
    second: Callable[[Floats], Floats] | None = None

    def pull(self, adjoint: Floats) -> Floats:
        return adjoint @ self.jacobian[0] if len(self.jacobian) == 1 else np.vecmat(adjoint, self.jacobian)

    def push(self, parameter: int) -> Floats:
        return self.jacobian[..., parameter]

    def curvature(self, adjoint: Floats) -> Floats | float:
        return self.second(adjoint) if self.second else 0.0


def exponentials(exponents: Floats, parameters: Floats) -> Explicit:
    """The inputs `exp(exponents @ parameters)`, for exponents `[time, input, parameter]`."""
    values = np.exp(exponents @ parameters)
    jacobian = values[..., None] * exponents

    def second(adjoint: Floats) -> Floats:
        left, right = (x.reshape(len(adjoint), -1, len(parameters)) for x in (jacobian, exponents))
        return (left * adjoint.reshape(len(adjoint), -1, 1)).mT @ right

    return Explicit(values, jacobian, second)
