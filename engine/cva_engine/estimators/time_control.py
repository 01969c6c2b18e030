"""A control variate for the luck of a default time: just before a payment or just after, early in a stratum or late.

Where strata are too few for pairs between all jumps, the integrand has a stand-in that is known on every day: a rough
exposure, times the straight line through the density at two nodes of each stratum. Its integral over a stratum, less
its estimate from that stratum's time, has a mean of zero, and is a sum of the density at the nodes times payoffs.

Without collateral the same serves the deltas, which are roughly the chance of being in the money times the deltas of
the flows that are still to be paid.
"""

from typing import NamedTuple

import numpy as np

from cva_engine.core.arrays import DAYS_PER_YEAR, Floats
from cva_engine.exposure.netting_set import NettingSet
from cva_engine.simulation.default_times import Sample


class TimeControl(NamedTuple):
    netting_set: NettingSet
    sample: Sample
    sign: int

    @property
    def days(self) -> Floats:
        """`[replicate, node]`: every stratum's early node, then its late one. There are none without a control."""
        days, edges = self.sample.days, self.sample.strata
        nodes = np.zeros(0) if edges is None else np.concatenate(_nodes(edges))
        return np.broadcast_to(nodes, (len(days), len(nodes)))

    def values(self) -> Floats:
        """At `days`, to be taken as exposures times their weights."""
        if (edges := self.sample.strata) is None:
            return self.days
        rough = self.netting_set.rough_exposure(self.sign).value
        at_times = rough[self.sample.days.astype(np.int64)]
        return self._payoffs(edges, _moments(rough, edges)[..., None], at_times[..., None])[..., 0]

    def trust(self, exposure: Floats) -> Floats:
        """`[replicate, 1]`: 1, unless the stand-in is over twice this exposure, as for options that we have sold.

        Then it would only add noise, so it fades with the exposure, and a set that can lose nothing has no CVA at all.
        """
        sample = self.sample
        if sample.strata is None:
            return np.ones((len(exposure), 1))
        rough = self.netting_set.rough_exposure(self.sign).value[sample.days.astype(np.int64)]
        true, stand_in = (np.vecdot(sample.weights, x)[:, None] for x in (exposure, np.abs(rough)))
        return np.clip(2 * true / (stand_in + 1e-100), 0.0, 1.0)

    def gradients(self) -> Floats | None:
        """The same for the exposure's gradient, with a last axis for the netting set's parameters."""
        days, edges = self.sample.days, self.sample.strata
        if edges is None or (chance := self.netting_set.rough_exposure(self.sign).in_the_money) is None:
            return None
        paydays, deltas = self.netting_set.deltas_by_payday
        unpaid, of_paid = np.zeros((len(deltas) + 1, deltas.shape[1])), np.zeros((2, len(deltas) + 1, deltas.shape[1]))
        np.cumsum(deltas[::-1], axis=0, out=unpaid[-2::-1])
        np.cumsum(_moments(chance, paydays)[..., None] * deltas, axis=1, out=of_paid[:, 1:])
        by_edges, by_times = (np.searchsorted(paydays, x, side="right") for x in (edges, days))
        moments = of_paid[:, by_edges] + _moments(chance, edges)[..., None] * unpaid[by_edges]
        return self.sign * self._payoffs(edges, moments, chance[days.astype(np.int64), None] * unpaid[by_times])

    def _payoffs(self, edges: Floats, moments: Floats, at_times: Floats) -> Floats:
        """From a stand-in's `_moments` up to the edges, and its values at the sample's times, for each last index."""
        (early, late), days = (x[:, None] for x in _nodes(edges)), self.sample.days[..., None]
        (whole, by_day), estimates = np.diff(moments, axis=1), self.sample.weights[..., None] * at_times
        on_late = (by_day - early * whole - (days - early) * estimates) / (late - early)
        return np.hstack([whole - estimates - on_late, on_late])


def _nodes(edges: Floats) -> tuple[Floats, Floats]:
    """Gauss's, of each stratum."""
    inset = np.diff(edges) * (0.5 - 12**-0.5)
    return edges[:-1] + inset, edges[1:] - inset


def _moments(daily: Floats, ends: Floats) -> Floats:
    """`[2, end]`: integrals over years from today, of a function of the whole day and of it times the time."""
    day = np.minimum(ends.astype(np.int64), len(daily) - 1)
    whole_days = np.stack([np.cumsum(x)[day] for x in (daily, daily * np.arange(0.5, len(daily)))])
    beyond = daily[day] * (day + 1 - ends)
    return (whole_days - [beyond, beyond * (day + 1 + ends) / 2]) / DAYS_PER_YEAR
