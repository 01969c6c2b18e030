"""A book's flows netted by date, and their values today as functions of the market."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from cva_engine.core.arrays import DAYS_PER_YEAR, Floats, Ints
from cva_engine.instruments.flows import NONE, Book
from cva_engine.market.state import Market

Flows = NDArray[np.void]


def begins(flows: Flows) -> Ints:
    """The day from which a flow depends on the path and not just on the state: its pay day if it never does."""
    return np.where(flows["index"] == NONE, flows["pay"], np.minimum(flows["fixing"], flows["start"])).astype(np.int64)


def is_overnight(flows: Flows) -> NDArray[np.bool_]:
    return flows["fixing"] > flows["start"]


@dataclass(frozen=True, eq=False)
class Netted:
    """The flows outside options, one per set of dates; then the options' flows, grouped by option."""

    book: Book
    linear: Flows
    optional: Flows
    row: Ints
    """For each of the book's flows, its row among `linear` followed by `optional`."""

    @cached_property
    def flows(self) -> Flows:
        return np.concatenate([self.linear, self.optional])

    @cached_property
    def last_payments(self) -> list[int]:
        """The last pay day in each of the book's currencies."""
        codes = range(len(self.book.currencies))
        return [int(self.flows["pay"][self.flows["currency"] == code].max(initial=0)) for code in codes]

    @cached_property
    def leaves(self) -> Ints:
        """The day on which each flow leaves the netting set."""
        optional = np.minimum(self.optional["pay"], self.book.options["until"][self.optional["option"]])
        return np.concatenate([self.linear["pay"], optional]).astype(np.int64)

    def resized(self, sizes: Floats) -> "Netted":
        """With each trade's size multiplied by its entry. The dates stay, and so do the random numbers."""
        flows, options = self.book.flows.copy(), self.book.options.copy()
        optional = flows["option"] != NONE
        flows["amount"][~optional] *= sizes[flows["trade"][~optional]]
        options["position"][flows["option"][optional]] *= sizes[flows["trade"][optional]]
        return net(replace(self.book, flows=flows, options=options))


def net(book: Book) -> Netted:
    is_linear = book.flows["option"] == NONE
    plain, optional = book.flows[is_linear], book.flows[~is_linear]
    dates = np.zeros(len(plain), dtype=np.uint64)
    for field in ("pay", "start", "end", "fixing"):
        dates = dates << np.uint64(16) | plain[field].astype(np.uint64)  # 2^16 days is 179 years
    kind = plain["currency"].astype(np.int64) * (len(book.indices) + 1) + plain["index"] + 1
    key = kind * len(plain) + np.unique(dates, return_inverse=True)[1]
    _, first, row = np.unique(key, return_index=True, return_inverse=True)
    linear = plain[first]
    linear["amount"] = np.bincount(row, plain["amount"], len(first))

    order = np.lexsort((optional["amount"] <= 0, optional["option"]))  # an exchange's first flow is the one received
    rows = np.empty(len(book.flows), dtype=np.int64)
    rows[is_linear] = row
    rows[np.flatnonzero(~is_linear)[order]] = len(linear) + np.arange(len(order))
    return Netted(book, linear, optional[order], rows)


def exponents(netted: Netted, market: Market) -> sparse.csr_array:
    """`[flow, parameter]`: a flow is worth its amount times the exponential of its row times the parameters."""
    flows, book = netted.flows, netted.book
    routes = max((len(market.routes.get(currency, ())) for currency in book.currencies), default=0)
    columns = np.zeros((len(flows), 6 + routes), dtype=np.int64)
    weights = np.zeros(columns.shape)

    def discount(place: int, sign: int, rows: Ints, curve: str, field: str) -> None:
        at, by = market.curves[curve].integral_weights(flows[field][rows] / DAYS_PER_YEAR)
        columns[rows, place : place + 2], weights[rows, place : place + 2] = at, -sign * by

    for position, currency in enumerate(book.currencies):
        rows = np.flatnonzero(flows["currency"] == position)
        discount(0, 1, rows, market.discounting[currency], "pay")
        for place, (pair, sign) in enumerate(market.routes.get(currency, {}).items(), start=6):
            columns[rows, place], weights[rows, place] = market.pairs[pair].log_spot, sign
    for position, index in enumerate(book.indices):
        rows = np.flatnonzero(flows["index"] == position)
        if len(rows):
            discount(2, -1, rows, index, "end")
            discount(4, 1, rows, index, "start")
    starts = np.arange(len(flows) + 1) * columns.shape[1]
    matrix = sparse.csr_array((weights.ravel(), columns.ravel(), starts), shape=(len(flows), len(market.values)))
    matrix.sum_duplicates()
    matrix.eliminate_zeros()
    return matrix
