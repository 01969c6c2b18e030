"""Flows that depend on the state alone, replaced by bonds on a few dates.

In one Gaussian factor such a flow is a smooth function of its loading `B`, so it is a Lagrange combination of bonds at
Chebyshev nodes. Time is cut into epochs, each with nodes over the loadings that are then left.
"""

import math
from collections.abc import Sequence

import numpy as np

from cva_engine.core.arrays import DAYS_PER_YEAR, Floats, Ints
from cva_engine.exposure.netting import Flows
from cva_engine.exposure.proxies import Entries
from cva_engine.models.claims import bond_loading, claims

TOLERANCE = 1e-8
"""Root mean square error of a flow, as a share of its value."""
_NODE_COUNTS = (8, 12, 16, 24, 32)


def factor_deviation(mean_reversion: float, volatility: float, days: Floats) -> Floats:
    return volatility * np.sqrt(bond_loading(2 * mean_reversion, days))


def _widest_spread(nodes: int) -> float:
    """The range of `B × deviation` within which the leading Hermite term of the error stays under the tolerance."""
    return float(4 * (TOLERANCE / 2 * math.sqrt(math.factorial(nodes))) ** (1 / nodes))


def _choose(mean_reversion: float, volatility: float, last: int, reach_back: int) -> tuple[int, Ints]:
    """The fewest nodes, and then the fewest epochs, that meet the tolerance."""
    most_epochs = max(8.0, 4 * abs(mean_reversion) * last / DAYS_PER_YEAR)
    spreads = []
    for doubling in range(int(math.log2(most_epochs)) + 1):
        edges = np.unique(np.linspace(0, last, 2**doubling + 1).astype(np.int64))
        span = bond_loading(mean_reversion, last - edges[:-1]) - bond_loading(mean_reversion, -reach_back)
        stretch = np.exp(np.clip(mean_reversion * np.diff(edges) / DAYS_PER_YEAR, 0.0, 50.0))
        deviation = factor_deviation(mean_reversion, volatility, edges[1:].astype(float))
        spreads.append((float((span * stretch * deviation).max()), edges))
        if spreads[-1][0] <= _widest_spread(_NODE_COUNTS[0]):
            break
    spread, edges = spreads[-1]
    return next((n for n in _NODE_COUNTS if spread <= _widest_spread(n)), _NODE_COUNTS[-1]), edges


class Nodes:
    """Stands for `flows[rows]`, each until the day in `leave`. `volatility` is an upper bound."""

    def __init__(self, currency: int, flows: Flows, rows: Ints, leave: Ints, mean_reversion: float, volatility: float):
        own = flows[rows]
        last = int(max(own["pay"].max(), own["start"].max()))
        reach_back = int(np.where(own["start"] != own["end"], leave - own["start"], 0).max(initial=0))
        self.claim_count, self._edges = _choose(mean_reversion, volatility, last, reach_back)
        self.column_count = self.claim_count
        self._currency = currency
        self._entries: list[Entries] = []
        self._dates = np.zeros((len(self._edges) - 1, self.claim_count))

        degrees = np.arange(self.claim_count)
        angles = np.pi * (degrees + 0.5) / self.claim_count
        to_nodes = np.cos(np.outer(degrees, angles)) * np.where(degrees, 2.0, 1.0)[:, None] / self.claim_count
        for epoch, (origin, end) in enumerate(zip(self._edges, self._edges[1:], strict=False)):
            live = leave > origin
            loading = _loading(mean_reversion, own[live], origin)
            high = loading.max(initial=0.0)
            half = max(high - loading.min(initial=0.0), 1e-3) / 2
            self._dates[epoch] = origin + _tenor(mean_reversion, high - half + half * np.cos(angles))
            weights = np.polynomial.chebyshev.chebvander((loading - high) / half + 1, self.claim_count - 1) @ to_nodes
            off = np.minimum(leave[live], end)[:, None]
            self._entries.append(Entries(rows[live, None], degrees, weights, np.array([origin]), off))

    def entries(self) -> Sequence[Entries]:
        return self._entries

    def claims(self, days: Floats) -> Floats:
        epoch = np.searchsorted(self._edges[1:-1], days, side="right")
        return claims(self._currency, np.where(days < self._edges[-1], days, 0.0)[:, None], self._dates[epoch])

    def mix(self, days: Floats) -> None:
        return None


def _loading(mean_reversion: float, flows: Flows, origin: int) -> Floats:
    grows = flows["start"] != flows["end"]
    start, end = (bond_loading(mean_reversion, np.where(grows, flows[day] - origin, 0)) for day in ("start", "end"))
    return bond_loading(mean_reversion, flows["pay"] - origin) - end + start


def _tenor(mean_reversion: float, loading: Floats) -> Floats:
    """The days over which a bond has this loading."""
    years = loading if abs(mean_reversion) < 1e-100 else -np.log1p(-mean_reversion * loading) / mean_reversion
    return years * DAYS_PER_YEAR
