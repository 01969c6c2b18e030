"""What daily margin calls add to the exposure beyond the gap of `transfer_gap`, where a threshold interrupts them.

That gap is exact where the margin that is due follows every move of the value. Between thresholds it does not: a
balance below the minimum transfer is then left standing, and the first call beyond a threshold waits until a whole
minimum is due. Where the minimum is large beside a day's move, this changes the exposure by up to a fifth.

So each replicate also follows some paths of the Gaussian value through every daily call, and sets their exposure beside
the one that the gap's law gives on the same paths. The difference corrects the exposure at each default time. It is a
Monte Carlo estimate like the rest, so its noise is in the intervals. What is left is that the value is not Gaussian,
and `model_error` gives a size to that.
"""

from collections.abc import Callable
from copy import copy
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr, ndtri

from cva_engine.core.arrays import Floats
from cva_engine.core.padding import padded
from cva_engine.exposure.collateral import Exposed, MarginTerms, variation_margin
from cva_engine.exposure.gaussian_exposure import bachelier, gaussian_exposure
from cva_engine.exposure.netting_set import NettingSet
from cva_engine.simulation.sampling_plan import SamplingPlan, Stream
from cva_engine.simulation.tracked_calls import Tracked, track

_NEGLIGIBLE = 1.5e-3
"""A correction below this share of the exposure is left out at the default paths, and one above twice that is made in
full, so that no figure jumps. With more paths the limit falls as the interval does."""
_DEFAULT_PATHS = 2**16
_PATHS_PER_TRACKED, _FEWEST_TRACKED, _MOST_TRACKED = 2, 64, 4096
"""A replicate follows one path through the calls for so many of its own, within these limits."""
_FEWEST_POINTS = 512
"""A smaller replicate counts as this large, since a quantile of fewer tracked paths would be biased."""
_LARGE_TRANSFER = 2.0
"""It follows fewer once the net value's deviation is over this many minimum transfers. The correction's variance then
stays a few percent of the exposure's."""
_STANDING = 1 / 15
"""The mean balance that is left standing between the thresholds, over `M × min(M / daily deviation, 2.5)`. It was
measured against daily calls on a Brownian value, and is too high rather than too low."""
_NUMBERS_AT_ONCE = 2**22
_LARGEST_RATIO = 2.0
"""The correction is scaled by the true exposure over the Gaussian one, up to this."""
_PLAIN_ERROR, _OTHER_ERROR = 0.05, 0.4
"""The error that is left, as a share of all that the minimum transfer does to the exposure: for linear trades with no
threshold, and for any other set. They are the largest found against the brute force's daily calls, rounded up."""
_QUANTILE_ERROR = 0.6
"""The same for a quantile, as a share of the minimum transfer."""


def _standing_share(netting_set: NettingSet, exposed: Exposed) -> float:
    """Roughly what the correction comes to, as a share of the exposure."""

    def derive() -> float:
        margining = netting_set.margining
        assert margining is not None and margining.gap is not None
        (mean, deviation, change, _), amount, cash = (
            margining.daily_value,
            margining.gap.law.bound,
            margining.gap.law.cash,
        )
        upper, lower = margining.csa.their_threshold * cash + amount, -margining.csa.our_threshold * cash - amount
        between = ndtr((upper - mean) / deviation) - ndtr((lower - mean) / deviation)
        standing = np.minimum(_STANDING * amount * np.minimum(amount / np.sqrt(change), 2.5), deviation)
        return float(standing @ between / max(netting_set.gaussian_exposure(exposed).value.sum(), 1e-100))

    return netting_set.derived(("standing balance", exposed), derive)


def _correction_share(netting_set: NettingSet, exposed: Exposed, paths: int) -> float:
    """From 0 where the correction is negligible, to 1."""
    csa = netting_set.csa
    if csa is None or not csa.minimum_transfer or csa.follows_every_move or exposed.margin_alone:
        return 0.0
    limit = _NEGLIGIBLE * min(np.sqrt(_DEFAULT_PATHS / paths), 1.0)
    return float(np.clip(_standing_share(netting_set, exposed) / limit - 1, 0.0, 1.0))


def model_error(netting_set: NettingSet, exposed: Exposed) -> float:
    """How far an adjustment may be from that of daily calls on the true value, as a share of it."""
    margining = netting_set.margining
    if margining is None or margining.gap is None or exposed.margin_alone:
        return 0.0
    days, without = np.arange(0.5, netting_set.horizon), copy(margining)
    without.gap = None
    exposure = netting_set.gaussian_exposure(exposed).value
    effect = exposure - gaussian_exposure(days, netting_set.gaussian_value, without, exposed).value
    share = np.abs(effect) @ netting_set.at_risk(exposed) / max(exposure.sum(), 1e-100)
    if not margining.csa.follows_every_move:
        share += _standing_share(netting_set, exposed)
    plain = margining.csa.follows_every_move and not (len(netting_set.netted.table.options) or netting_set.margined)
    return float(min(share, 1.0) * (_PLAIN_ERROR if plain else _OTHER_ERROR))


def quantile_error(netting_set: NettingSet) -> float:
    """How far a quantile of the exposure may be from that of daily calls, in the agreement's currency.

    Options give the value a law that is far from Gaussian, and a quantile feels that more than a mean does.
    """
    csa = netting_set.csa
    if csa is None or csa.follows_every_move or not len(netting_set.netted.table.options):
        return 0.0
    return _QUANTILE_ERROR * csa.minimum_transfer


def _tracked_paths(netting_set: NettingSet, exposed: Exposed, plan: SamplingPlan) -> int:
    """For each replicate. The correction on a path is at most the minimum transfer, so a small one needs few."""
    margining = netting_set.margining
    assert margining is not None and margining.gap is not None
    size = (
        _LARGE_TRANSFER
        * margining.gap.law.bound.mean()
        / (netting_set.gaussian_exposure(exposed).deviation.mean() + 1e-100)
    )
    wanted = max(plan.points, _FEWEST_POINTS) // _PATHS_PER_TRACKED * min(size, 1.0) ** 2
    return min(padded(int(wanted), (_FEWEST_TRACKED,)), _MOST_TRACKED)


class _NetValues(NamedTuple):
    """`[replicate, time, path]`: the exposed side's mean net value at the default, given all up to the last call."""

    tracked: Floats
    modelled: Floats
    """With the balance that the gap's law gives."""
    deviation: Floats
    """Of the move since that call."""


def _net_values(netting_set: NettingSet, exposed: Exposed, days: Floats, tracked: Tracked) -> _NetValues:
    margining, gaussian, sign = netting_set.margining, netting_set.gaussian_value, exposed.sign
    assert margining is not None and margining.gap is not None
    csa, shape, days = margining.csa, (*days.shape, -1), days.ravel()
    called = np.maximum(days - csa.margin_period_days, 0.0)
    value, balance, normal = (x.reshape(len(days), -1) for x in tracked)
    cash, law = margining.cash(called)[:, None], margining.gap.on(called.astype(np.int64))
    law = law._replace(mean=law.mean - margining.gap.skew[called.astype(np.int64)])  # the tracked value has none
    ours = MarginTerms(csa.their_threshold, csa.our_threshold, 0.0)
    modelled = variation_margin(ours, value - law.gap(value, normal, cash), cash, lambda x: np.maximum(x, 0.0))
    modelled = np.where(((called > 0) | (csa.margin_period_days == 0))[:, None], modelled, balance)
    paid = (gaussian.mean(days) - gaussian.mean(called)) * (not csa.misses_payments)
    held = csa.terms(exposed).held * margining.cash(days) + margining.dynamic_margin(exposed, called)
    level = sign * (value + paid[:, None]) - held[:, None]
    deviation = np.sqrt(gaussian.move_variance(called, days, pays=not csa.misses_payments))
    return _NetValues(*(x.reshape(shape) for x in (level - sign * balance, level - sign * modelled, deviation)))


def _correction(
    netting_set: NettingSet,
    exposed: Exposed,
    days: Floats,
    plan: SamplingPlan,
    replicates: range,
    measure: Callable[[Floats, Floats], Floats],
) -> Floats:
    """`[replicate, time]`: a measure of the net values and their deviation, with tracked calls less with the law."""
    out, margining = np.zeros(days.shape), netting_set.margining
    if not (share := _correction_share(netting_set, exposed, plan.paths)):
        return out
    assert margining is not None
    paths = _tracked_paths(netting_set, exposed, plan)
    generators = list(plan.generators(Stream.DAILY_CALLS, replicates))
    group = max(_NUMBERS_AT_ONCE // (days.shape[1] * paths), 1)
    for rows in (slice(first, first + group) for first in range(0, len(days), group)):
        calls = np.maximum(days[rows] - margining.csa.margin_period_days, 0.0).astype(np.int64)
        net = _net_values(netting_set, exposed, days[rows], track(margining, calls, generators[rows], paths))
        out[rows] = measure(net.tracked, net.deviation) - measure(net.modelled, net.deviation)
    return share * out


def exposure_correction(
    netting_set: NettingSet, exposed: Exposed, days: Floats, exposure: Floats, plan: SamplingPlan, replicates: range
) -> Floats:
    """`[replicate, time]`: what to add to the simulated mean `exposure` at these default times."""

    def mean_exposure(mean: Floats, deviation: Floats) -> Floats:
        exposure, _ = bachelier(mean, deviation)
        return exposure.mean(axis=-1)

    if not (found := _correction(netting_set, exposed, days, plan, replicates, mean_exposure)).any():
        return found
    gaussian = netting_set.gaussian_exposure(exposed).value[days.astype(np.int64)]
    return found * np.clip(exposure / np.maximum(gaussian, 1e-100), 0.0, _LARGEST_RATIO)


def quantile_correction(
    netting_set: NettingSet, days: Floats, quantile: float, plan: SamplingPlan, replicates: range
) -> Floats:
    """The same for a quantile of our discounted net value."""

    def peak(mean: Floats, deviation: Floats) -> Floats:
        moves = ndtri((np.arange(mean.shape[-1]) + 0.5) / mean.shape[-1])  # the paths are in no order
        return np.quantile(mean + deviation * moves, quantile, axis=-1, method="hazen")

    return _correction(netting_set, Exposed(), days, plan, replicates, peak)
