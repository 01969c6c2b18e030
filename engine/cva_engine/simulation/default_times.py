"""Draws the time of the default that causes the loss.

The netting set's life is cut into *cells* at the days on which the integrand jumps, as far as there are times for them.
Each cell is cut into strata of equal mass under `time_density`, and each stratum gets one time in each replicate.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from cva_engine.core.arrays import DAYS_PER_YEAR, Floats, Ints
from cva_engine.exposure.netting_set import NettingSet
from cva_engine.market.state import Curve
from cva_engine.simulation.sampling_plan import UNIFORM_BITS, SamplingPlan, Stream, to_scramble, to_uniform
from cva_engine.simulation.tile_shapes import normal_count
from cva_engine.simulation.time_density import cliffs, time_density

_FULLEST = 0.75
"""The share of strata that may go to giving each cell its first."""
_EARLY_STRATA = 4
"""The first so many are even in the root of time."""
_MOST_SPENT = 30.0
"""The integrated hazard beyond which the density of times falls no further, so that it stays above rounding errors."""
_INSTANT = 1e-9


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
    """`[time + 1]`: their edges, where they are too few for antithetic pairs between all jumps of the exposure."""
    choice: Floats | None = None
    """Uniform numbers, which choose the paths that are differentiated where not all are."""

    def at(self, days: Floats) -> "Sample":
        """The same paths at other times."""
        return replace(self, days=days)


def _cell_edges(netting_set: NettingSet, curves: Sequence[Curve], times: int) -> Floats:
    """Days that cut the life of the netting set at the integrand's jumps, as far as there are strata for them."""
    horizon = netting_set.horizon
    hazard = max(float(x.integral(netting_set.market.values, np.array(horizon / DAYS_PER_YEAR))) for x in curves)
    early = horizon / 2.0 ** np.arange(1, 1 + min(np.log2(max(hazard, 1.0)) // 1, times // 4))
    edges = np.unique([0.0, horizon, *early, *cliffs(netting_set)[: times // 4]])
    for more in (*(np.round(curve.times * DAYS_PER_YEAR) for curve in curves), netting_set.jump_days):
        finer = np.union1d(edges, more[more < horizon])
        if len(finer) - 1 <= _FULLEST * times:
            edges = finer
    return edges


class _Strata(NamedTuple):
    """Strata are even within each cell in a *mass*, which is the integral of a density over days."""

    knots: Floats
    """Days, between which that density is constant."""
    masses: Floats
    """Up to each knot."""
    edges: Floats
    """Of the strata, as masses."""
    counts: Ints
    """Of each cell's strata."""
    end_at_jumps: bool

    def days(self, masses: Floats) -> Floats:
        return np.interp(masses, self.masses, self.knots)

    def days_per_mass(self, masses: Floats) -> Floats:
        piece = np.clip(np.searchsorted(self.masses, masses) - 1, 0, len(self.knots) - 2)
        return (np.diff(self.knots) / np.diff(self.masses))[piece]


def _strata(netting_set: NettingSet, curves: Sequence[Curve], times: int) -> _Strata:
    """They follow survival but not the hazard, which may vanish where its delta does not.

    Survival is rounded to powers of e, so that two nearby markets get the same times and their difference is smooth.
    """
    cells, knots = _cell_edges(netting_set, curves, times), np.arange(netting_set.horizon + 1.0)
    end_at_jumps = len(cells) > len(netting_set.jump_days) and bool(np.isin(netting_set.jump_days, cells).all())
    spent = np.mean([x.integral(netting_set.market.values, cells[:-1] / DAYS_PER_YEAR) for x in curves], axis=0)
    survival = np.exp(-np.floor(np.clip(spent, 0.0, _MOST_SPENT)) / 2)[np.searchsorted(cells, knots[:-1], "right") - 1]
    masses = np.append(0.0, np.cumsum(time_density(netting_set, survival, thins_out=not end_at_jumps)))
    of_cells = np.interp(cells, knots, masses)
    if end_at_jumps:  # the integrand is then smooth in each cell, and an even density keeps it so
        knots, masses = cells, of_cells
    count = len(cells) - 1
    unit = 2 if 2 * count <= _FULLEST * times else 1  # whole antithetic pairs, where there is room
    ends = unit * (np.round(of_cells[1:] / of_cells[-1] * (times // unit - count)) + np.arange(1, count + 1))
    edges = np.interp(np.arange(times + 1), np.append(0, ends), of_cells)
    return _Strata(knots, masses, edges, np.diff(ends, prepend=0).astype(np.int64), end_at_jumps)


def _pairs(widths: Floats, counts: Ints) -> Ints:
    """`[2, pair]`: strata for antithetic times. Neighbours in a cell, and then the odd ones out by their widths."""
    odd = np.cumsum(counts)[counts % 2 == 1] - 1
    by_width = odd[np.argsort(widths[odd].round(6), kind="stable")]
    return np.concatenate([np.delete(np.arange(len(widths)), odd), by_width]).reshape(-1, 2).T


def stratified(
    netting_set: NettingSet, curves: Sequence[Curve], plan: SamplingPlan, stream: Stream, replicates: range
) -> Sample:
    """Every path defaults before the horizon. Consecutive strata take consecutive runs of one Sobol sequence.

    `curves` are those of the names whose defaults the times stand for.
    """
    strata = _strata(netting_set, curves, plan.times)
    edges, bits = strata.edges, plan.bits(stream, replicates, plan.times + normal_count(netting_set))
    places = to_uniform(bits[:, : plan.times])
    one, other = _pairs(np.diff(strata.days(edges)), strata.counts)
    places[:, other] = 1 - places[:, one]  # antithetic variates cancel the integrand's slope
    masses, widths = edges[:-1] + np.diff(edges) * places, np.tile(np.diff(edges), (len(replicates), 1))
    # At the money, exposure starts like √τ and its gamma like 1/√τ. Both are smooth in √τ.
    early = min(strata.counts[0], _EARLY_STRATA)
    share = masses[:, :early] / edges[early]
    masses[:, :early] *= share
    widths[:, :early] *= 2 * share
    days = np.clip(strata.days(masses), _INSTANT, netting_set.horizon - _INSTANT)
    first = np.broadcast_to(np.arange(plan.times) * plan.bundle, days.shape)
    is_smooth = strata.end_at_jumps and not (strata.counts % 2).any()
    bounds = None if is_smooth else strata.days(edges * np.minimum(edges / edges[early], 1.0))
    weights = widths * strata.days_per_mass(masses) / DAYS_PER_YEAR
    choice = to_uniform(bits[:, : plan.times] << np.uint64(UNIFORM_BITS))
    return Sample(days, weights, first, to_scramble(bits[:, None, plan.times :]), bounds, choice)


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
