"""Draws the time of the default that causes the loss."""

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from cva_engine.core.arrays import DAYS_PER_YEAR, Floats, Ints
from cva_engine.exposure.holdings import expanded
from cva_engine.exposure.netting_set import NettingSet
from cva_engine.market.state import Curve
from cva_engine.simulation.sampling_plan import SamplingPlan, Stream, to_scramble, to_uniform
from cva_engine.simulation.tiles import normal_count

_FULLEST = 0.75
"""The share of strata that may go to giving each cell its first."""
_THINNING = 0.5
"""A book's exposure falls about as this power of the share of its flows that are left."""


@dataclass(frozen=True)
class Sample:
    """Bundles of paths, `[replicate, time]`. The sum of `weights` × g(time) estimates the integral of g over years."""

    days: Floats
    weights: Floats
    first: Ints
    """The index of each bundle's first Sobol point."""
    scramble: NDArray[np.uint32]
    """`[replicate, time or 1, 2, normal]`"""
    strata: Floats | None = None
    """`[time + 1]`: their edges, where they are too few for mirrored pairs between all jumps of the exposure."""

    def at(self, days: Floats) -> "Sample":
        """The same paths at other times."""
        return replace(self, days=days)


def _cell_edges(netting_set: NettingSet, curve: Curve, times: int) -> Floats:
    """Days that cut the life of the netting set at the integrand's jumps, as far as there are strata for them."""
    horizon = netting_set.horizon
    hazard = float(curve.integral(netting_set.market.values, np.array(horizon / DAYS_PER_YEAR)))
    early = horizon / 2.0 ** np.arange(1, 1 + min(np.log2(max(hazard, 1.0)) // 1, times // 4))
    edges = np.unique([0.0, horizon, *early])
    for more in (np.round(curve.times * DAYS_PER_YEAR), netting_set.jump_days):
        finer = np.union1d(edges, more[more < horizon])
        if len(finer) - 1 <= _FULLEST * times:
            edges = finer
    if not _ends_at_jumps(netting_set, edges):  # cut the long cells, so that the strata can thin out along them
        pieces = np.ceil(np.diff(edges) * times / (8 * horizon)).astype(np.int64)
        cell, place = expanded(pieces)
        finer = np.append(edges[cell] + np.diff(edges)[cell] * place / pieces[cell], horizon)
        return finer if len(finer) - 1 <= _FULLEST * times / 2 else edges
    return edges


def _ends_at_jumps(netting_set: NettingSet, edges: Floats) -> bool:
    return len(edges) > len(netting_set.jump_days) and bool(np.isin(netting_set.jump_days, edges).all())


def _strata(netting_set: NettingSet, curve: Curve, times: int) -> tuple[Floats, Ints]:
    """The edges of one stratum per time, and how many strata each cell has.

    They follow survival but not the hazard, which may vanish where its delta does not. Survival is rounded to powers
    of e, so that two nearby markets get the same times and their difference is smooth.
    """
    edges = _cell_edges(netting_set, curve, times)
    spent = curve.integral(netting_set.market.values, edges[:-1] / DAYS_PER_YEAR)
    density = np.exp(-np.floor(np.clip(spent, 0.0, 50.0)) / 2)
    if not _ends_at_jumps(netting_set, edges):
        density *= (
            np.maximum(netting_set.remaining_flows[(edges[:-1] + np.diff(edges) / 2).astype(int)], 0.01) ** _THINNING
        )
    mass = np.cumsum(np.diff(edges) * density)
    unit = 2 if 2 * len(mass) <= _FULLEST * times else 1  # whole mirrored pairs, where there is room
    ends = unit * (np.round(mass / mass[-1] * (times // unit - len(mass))) + np.arange(1, len(mass) + 1))
    return np.interp(np.arange(times + 1), np.append(0, ends), edges), np.diff(ends, prepend=0).astype(np.int64)


def _pairs(widths: Floats, counts: Ints) -> Ints:
    """`[2, pair]`: strata whose errors cancel when mirrored. Neighbours in a cell, then the odd ones out by width."""
    odd = np.cumsum(counts)[counts % 2 == 1] - 1
    by_width = odd[np.argsort(widths[odd].round(6), kind="stable")]
    return np.concatenate([np.delete(np.arange(len(widths)), odd), by_width]).reshape(-1, 2).T


def stratified(netting_set: NettingSet, curve: Curve, plan: SamplingPlan, stream: Stream, replicates: range) -> Sample:
    """Every path defaults before the horizon. Consecutive strata take consecutive runs of one Sobol sequence."""
    edges, counts = _strata(netting_set, curve, plan.times)
    bits = plan.bits(stream, replicates, plan.times + normal_count(netting_set))
    places = to_uniform(bits[:, : plan.times])
    one, other = _pairs(np.diff(edges), counts)
    places[:, other] = 1 - places[:, one]  # mirrored pairs cancel the integrand's slope
    days = edges[:-1] + np.diff(edges) * places
    weights = np.tile(np.diff(edges) / DAYS_PER_YEAR, (len(replicates), 1))
    # At the money, exposure starts like √τ and its gamma like 1/√τ. Both are smooth in √τ.
    early = min(counts[0], 4)
    share = days[:, :early] / edges[early]
    days[:, :early] *= share
    weights[:, :early] *= 2 * share
    first = np.broadcast_to(np.arange(plan.times) * plan.bundle, days.shape)
    is_smooth = _ends_at_jumps(netting_set, edges.round(6)) and not (counts % 2).any()
    strata = None if is_smooth else edges * np.minimum(edges / edges[early], 1.0)
    return Sample(days, weights, first, to_scramble(bits[:, None, plan.times :]), strata)


def plain(netting_set: NettingSet, curve: Curve, plan: SamplingPlan, stream: Stream, replicates: range) -> Sample:
    """The paper's sampling: `τ = Λ⁻¹(ε)`, all pseudo-random. Paths that outlive the horizon are worth 0 unseen."""
    values, horizon = netting_set.market.values, netting_set.horizon / DAYS_PER_YEAR
    knots = np.concatenate([[0.0], curve.times[curve.times < horizon], [horizon]])
    spent = np.maximum.accumulate(curve.integral(values, knots))
    bits = plan.bits(stream, replicates, plan.points * (1 + normal_count(netting_set)))
    bits = bits.reshape(len(replicates), -1, plan.points)
    triggers = -np.log1p(-((bits[:, 0] >> np.uint64(12)) + 0.5) * 2.0**-52)
    defaults = triggers < spent[-1]
    kept = np.argsort(~defaults, axis=1, kind="stable")[:, : max(defaults.sum(axis=1).max(), 1)]
    triggers, defaults = (np.take_along_axis(x, kept, axis=1) for x in (triggers, defaults))
    times = np.where(defaults, np.interp(triggers, spent, knots), horizon / 2)
    density = np.where(defaults, curve.forward(values, times) * np.exp(-triggers), np.inf)
    scramble = to_scramble(np.take_along_axis(bits[:, 1:].mT, kept[..., None], axis=1))
    return Sample(times * DAYS_PER_YEAR, 1 / (plan.points * density), np.zeros_like(kept), scramble)
