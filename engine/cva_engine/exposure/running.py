"""Coupons that have begun to fix, and so depend on the path.

A few are simulated one by one, exactly. Many are interpolated by age: such a coupon is the bond that it was before it
began, plus a correction that is a smooth function of its start date. Three start dates per band of ages then stand
for all, and the simulation needs the path at those dates alone.
"""

from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from cva_engine.core.arrays import DAYS_PER_YEAR, Floats, Ints
from cva_engine.exposure.netting import Flows, begins, is_overnight
from cva_engine.exposure.proxies import Entries
from cva_engine.exposure.roster import EMPTY, Roster
from cva_engine.models.claims import bond_loading, claims

OLDEST = 384
"""Days. A coupon that runs for longer is always simulated exactly."""
_TERM = 182
"""Days of accrual of the term coupon that stands for all term coupons."""
_PROBES = 48


class Exact:
    """Each of `flows[rows]` in a slot of its own while it runs."""

    def __init__(self, currency: int, flows: Flows, rows: Ints) -> None:
        self._currency, self._flows, self._rows = currency, flows[rows], rows
        self._spans = begins(self._flows), self._flows["pay"].astype(np.int64)
        self._roster = Roster(*self._spans)
        self.claim_count = self.column_count = self._roster.size

    def entries(self) -> Sequence[Entries]:
        return [Entries(self._rows, self._roster.slot, np.ones(1), *self._spans)]

    def claims(self, days: Floats) -> Floats:
        seated = self._roster.at(days)
        dates = (self._flows[field][seated] * (seated != EMPTY) for field in ("pay", "start", "end", "fixing"))
        return claims(self._currency, days[:, None] * (seated != EMPTY), *dates)

    def mix(self, days: Floats) -> None:
        return None


def band_edges(bands: int, lead: int = 0) -> Ints:
    """Ages, in days. A first band as wide as the margin period lets both valuations share their start dates."""
    return np.unique(np.concatenate([[0], lead + np.arange(bands + 1) * (OLDEST // bands)]))


def start_dates(days: Floats, edges: Ints) -> Floats:
    """`[day, node]`, latest first: the edges and middles of the bands, none before today."""
    dates = np.empty((len(days), 2 * len(edges) - 1))
    dates[:, ::2] = np.maximum(days[:, None] - edges, 0.0)
    dates[:, 1::2] = (dates[:, :-1:2] + dates[:, 2::2]) / 2
    return dates


def _strength(mean_reversion: float, flows: Flows) -> Floats:
    """A coupon's correction relative to that of the coupon that stands for it."""
    end, start = (bond_loading(mean_reversion, flows[day] - flows["fixing"]) for day in ("end", "start"))
    return np.where(is_overnight(flows), 1.0, (end - start) / bond_loading(mean_reversion, _TERM))


class Aged:
    """The corrections of `flows[rows]`, all overnight or all term. The bonds that they correct stay with `Nodes`.

    Columns hold the moments 0 to 2 of the start dates in each band. Claims come in pairs: a coupon, less its bond.
    """

    def __init__(self, currency: int, flows: Flows, rows: Ints, edges: Ints, mean_reversion: float) -> None:
        own = flows[rows]
        self._currency, self._overnight = currency, bool(is_overnight(own)[0])
        begin, pay = begins(own), own["pay"].astype(np.int64)
        self._edges = edges[: np.searchsorted(edges, (pay - begin).max()) + 1]
        self.claim_count, self.column_count = 4 * (len(self._edges) - 1), 3 * (len(self._edges) - 1)
        moments = _strength(mean_reversion, own)[:, None] * begin[:, None].astype(float) ** np.arange(3)
        self._entries = []
        for band, (young, old) in enumerate(pairwise(self._edges)):
            reach = begin + young < pay
            on, off = (begin + young)[reach, None], np.minimum(begin + old, pay)[reach, None]
            self._entries.append(Entries(rows[reach, None], 3 * band + np.arange(3), moments[reach], on, off))

    def entries(self) -> Sequence[Entries]:
        return self._entries

    def claims(self, days: Floats) -> Floats:
        now, start = (
            days[:, None],
            start_dates(days, self._edges)[:, 1:],
        )  # a coupon that starts now needs no correction
        end = now if self._overnight else start + _TERM
        coupons = claims(self._currency, now, end, start, end, now if self._overnight else start)
        return np.concatenate([coupons, claims(self._currency, now, start)], axis=-1)

    def mix(self, days: Floats) -> Floats:
        dates = start_dates(days, self._edges)
        weights = np.zeros((len(days), dates.shape[1], self.column_count))
        for band in range(len(self._edges) - 1):
            late, middle, early = dates[:, 2 * band : 2 * band + 3].T
            scale = np.where(late > early, 2 / np.maximum(late - early, 1e-100) ** 2, 0.0)
            for node, (a, b, factor) in enumerate(((middle, early, 1), (late, early, -2), (late, middle, 1))):
                polynomial = np.stack([a * b, -a - b, np.ones_like(a)], axis=-1)
                weights[:, 2 * band + node, 3 * band : 3 * band + 3] = (factor * scale)[:, None] * polynomial
        return np.concatenate([weights[:, 1:], -weights[:, 1:]], axis=1)


def interpolation_error(flows: Flows, mean_reversion: float, bands: int) -> float:
    """For one currency's flows, the relative error that `Aged` makes in the standard deviation of their value.

    The value is linearised, discounting is left out, and absolute errors are averaged over the book's life. That is
    an estimate of the relative error in CVA, on the high side, since the errors at different dates partly cancel.
    """
    begin, pay, amount = begins(flows), flows["pay"], flows["amount"]
    probes = ((np.arange(_PROBES) + 0.5) / _PROBES * pay.max()).astype(np.int64)
    acts_on = np.where(flows["start"] != flows["end"], flows["start"], pay)
    by_day = np.bincount(acts_on, amount)
    dates = np.flatnonzero(by_day)
    duration = bond_loading(mean_reversion, np.maximum(dates - probes[:, None], 0)) @ by_day[dates]

    running = np.flatnonzero((begin < pay) & (pay - begin <= OLDEST))
    probe, which = np.nonzero((begin[running] <= probes[:, None]) & (probes[:, None] < pay[running]))
    row = running[which]
    place = (is_overnight(flows)[row] * _PROBES + probe) * (OLDEST + 1) + probes[probe] - begin[row]
    sizes = (amount * _strength(mean_reversion, flows))[row]
    by_age = np.bincount(place, sizes, 2 * _PROBES * (OLDEST + 1)).astype(float).reshape(2, _PROBES, OLDEST + 1)

    def older(values: Floats) -> Floats:
        return np.cumsum(values[:, ::-1], axis=1)[:, ::-1]

    def correction(masses: Floats) -> Floats:
        """Its loading on each day's Brownian increment, latest day first."""
        return older(masses[0, :, 1:]) * _TERM / DAYS_PER_YEAR + older(older(masses[1, :, 1:])) / DAYS_PER_YEAR

    width = OLDEST // bands
    x = np.arange(width) / width
    lagrange = np.stack([(2 * x - 1) * (x - 1), 4 * x * (1 - x), x * (2 * x - 1)], axis=1)
    nodes = by_age[..., :-1].reshape(2, _PROBES, bands, width) @ lagrange
    moved = np.zeros(by_age.shape)
    moved[..., :-1:width], moved[..., width // 2 :: width] = nodes[..., 0], nodes[..., 1]
    moved[..., width::width] += nodes[..., 2]
    main = duration**2 * bond_loading(2 * mean_reversion, probes)
    exact, rough = (np.sqrt(main + (correction(x) ** 2).sum(axis=1) / DAYS_PER_YEAR) for x in (by_age, moved))
    return float(np.abs(rough - exact).sum() / max(exact.sum(), 1e-100))
