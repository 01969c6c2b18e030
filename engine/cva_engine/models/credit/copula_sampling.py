"""Censoring by sampling: the other names' triggers are drawn, and weighted by the derivatives of their log-density.

The payoff asks only whether another name has defaulted by the first default's time `t`. So its hazard may be replaced
by the constant `Λ(t) / t` before `t`, and by 1 after it. Holding a sampled default time fixed then means holding fixed
the trigger's share of `Λ(t)` for a name that has defaulted, and its excess over `Λ(t)` for a survivor. The weights
depend on the curves through `Λ(t)` alone, and a stretch of zero hazard needs no special care.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy.special import erfcx, log_ndtr, ndtr, ndtri, ndtri_exp

from cva_engine.core.arrays import Floats
from cva_engine.models.credit.taylor_expansion import TaylorExpansion
from cva_engine.models.credit.triggers import Triggers

_TINY = 1e-300


@dataclass(frozen=True)
class _Sample:
    """Of the first few names by role. Those from 1 to `defaulted` have defaulted, and any further one survives."""

    normals: Floats
    """`[name, point, draw]`"""
    weights: Floats
    """`[point, draw]`: density over proposal, without the factor `Λ(t)` of each defaulted name's density."""
    defaulted: int


def decomposed(triggers: Triggers, uniforms: Floats) -> TaylorExpansion:
    """Inclusion-exclusion: the survivor's survival is one less its default, so only defaulted names appear."""
    others = len(triggers.cumulative) - 1
    required = others - triggers.has_survivor
    expansion = _average(triggers, _draw(triggers, uniforms, required, survivor=False))
    if triggers.has_survivor:
        expansion.add(_average(triggers, _draw(triggers, uniforms, others, survivor=False)), -1.0)
    return expansion


def full_copula(triggers: Triggers, uniforms: Floats) -> TaylorExpansion:
    """Keeps a sample of every name's trigger, the survivor's too, given `[other name, point, draw]` uniforms."""
    required = len(triggers.cumulative) - 1 - triggers.has_survivor
    expansion = _average(triggers, _draw(triggers, uniforms, required, triggers.has_survivor))
    # A survivor's weight has infinite variance where its cumulative hazard is zero.
    if triggers.has_survivor and (safe := triggers.cumulative[-1] == 0).any():
        expansion.assign(
            safe, decomposed(replace(triggers, cumulative=triggers.cumulative[:, safe]), uniforms[:, safe])
        )
    return expansion


def _draw(triggers: Triggers, uniforms: Floats, defaulted: int, survivor: bool) -> _Sample:
    """Each trigger is drawn given the earlier ones and given its side of the threshold, so that no draw is wasted."""
    count = 1 + defaulted + survivor
    root = np.linalg.cholesky(triggers.correlation[:count, :count])
    thresholds, cumulative = triggers.thresholds()[:, :, None], triggers.cumulative[:, :, None]
    normals, shocks = np.empty((2, count, *uniforms.shape[1:]))
    normals[0] = shocks[0] = thresholds[0]
    weights = np.ones(uniforms.shape[1:])
    for i in range(1, count):
        mean = np.einsum("j,jpd->pd", root[i, :i], shocks[:i])
        limit = (thresholds[i] - mean) / root[i, i]
        if i <= defaulted:
            below = log_ndtr(limit)
            shocks[i] = ndtri_exp(below + np.log(uniforms[i - 1]))
            positive = np.maximum(cumulative[i], _TINY)
            # The cap binds only where two names have a zero hazard, and then the result is multiplied by zero.
            weights *= np.exp(np.minimum(below - log_ndtr(thresholds[i]), 100)) * (-np.expm1(-positive) / positive)
        else:
            shocks[i], weight = _above(limit, -np.expm1(-cumulative[i]), uniforms[i - 1])
            weights *= weight
        normals[i] = mean + root[i, i] * shocks[i]
    return _Sample(normals, weights, defaulted)


def _above(limit: Floats, marginal: Floats, uniforms: Floats) -> tuple[Floats, Floats]:
    """Normals above a limit, and their weights.

    A survivor's derivatives come mostly from a thin layer above its threshold, whose probability is about that of its
    default. So the grade plus that probability is drawn on a log scale. Squaring the uniform makes the weight vanish
    at the top, where the derivatives in correlations have a singularity that would spoil the stratification.
    """
    below, offset = ndtr(limit), np.maximum(marginal, 1e-100)
    span = np.log1p(ndtr(-limit) / (below + offset))
    lower = below + (below + offset) * np.expm1(span * (1 - uniforms**2))
    upper = -(1 + offset) * np.expm1(-span * uniforms**2)
    normals = np.copysign(ndtri(np.clip(np.minimum(lower, upper), _TINY, 0.5)), lower - upper)
    return np.maximum(normals, limit), 2 * uniforms * span * (lower + offset)


def _motion(triggers: Triggers, sample: _Sample) -> tuple[Floats, Floats]:
    """How fast each exponential trigger, and its normal, move with `Λ(t)` while the default time is held."""
    normals = sample.normals
    cumulative = triggers.cumulative[: len(normals), :, None]
    ratio = np.sqrt(np.pi / 2) * erfcx(np.abs(normals) / np.sqrt(2))
    tail = np.maximum(ratio * np.exp(-(normals**2) / 2) / np.sqrt(2 * np.pi), _TINY)
    shares = np.ones_like(normals)
    for i in range(1, 1 + sample.defaulted):
        trigger = np.where(normals[i] < 0, -np.log1p(-tail[i]), -np.log(tail[i]))
        # At a zero hazard, where the share is uniform, only its mean matters.
        shares[i] = np.where(cumulative[i] > 0, trigger / np.maximum(cumulative[i], _TINY), 0.5)
    speeds = shares * ratio * np.where(normals < 0, (1 - tail) / tail, 1.0)
    # Below this, the triggers are stand-ins for −∞, or have been dragged there by one.
    return shares, np.where((cumulative > 0) & (normals > -25), speeds, 0.0)


def _average(triggers: Triggers, sample: _Sample) -> TaylorExpansion:
    """The mean over draws of the weight times `1`, `∇w` and `∇²w + ∇w ⊗ ∇w`."""
    expansion = triggers.constant(sample.weights.mean(axis=1))
    if triggers.order > 0 and len(sample.normals) > 1:
        _differentiate(expansion, triggers, sample)
    for i in range(1, 1 + sample.defaulted):
        expansion.multiply(i, triggers.cumulative[i], 1.0, 0.0)
    return expansion


def _differentiate(expansion: TaylorExpansion, triggers: Triggers, sample: _Sample) -> None:
    """Here `w` is `½ zᵀ(1 − R⁻¹) z − ½ log det R`, less the exponential triggers of the other names."""
    normals, count = sample.normals, len(sample.normals)
    weights = sample.weights / normals.shape[2]
    present = [k for k, pair in enumerate(triggers.pairs) if pair[1] < count]
    a, b = np.array(triggers.pairs, dtype=np.int64).reshape(-1, 2)[present].T
    variables = np.concatenate([np.arange(count), len(triggers.cumulative) + np.array(present, dtype=np.int64)])

    precision = np.linalg.inv(triggers.correlation[:count, :count])
    solved = np.einsum("ij,jpd->ipd", precision, normals)
    shares, speeds = _motion(triggers, sample)
    pull = (normals - solved) * speeds
    scores = np.concatenate([pull, solved[a] * solved[b] - precision[a, b, None, None]])
    scores[1:count] -= shares[1:]
    expansion.gradient[variables] = np.einsum("fpd,pd->fp", scores, weights)
    if triggers.order < 2:
        return

    def moments(left: Floats, right: Floats) -> Floats:
        return ((left * weights).transpose(1, 0, 2) @ right.transpose(1, 2, 0)).transpose(1, 2, 0)

    hessian, names = moments(scores, scores), np.arange(count)
    hessian[:count, :count] += (np.eye(count) - precision)[:, :, None] * moments(speeds, speeds)
    hessian[names, names] += np.einsum("ipd,pd->ip", pull * (normals * speeds - shares), weights)
    mixed = moments(speeds, solved)
    across = precision[:, a, None] * mixed[:, b] + precision[:, b, None] * mixed[:, a]
    hessian[:count, count:] += across
    hessian[count:, :count] += across.transpose(1, 0, 2)
    spread = moments(solved, solved) - precision[:, :, None] * expansion.value / 2
    for i, j in ((a, b), (b, a)):
        for k, m in ((a, b), (b, a)):
            hessian[count:, count:] -= precision[np.ix_(i, k)][:, :, None] * spread[np.ix_(j, m)]
    expansion.hessian[np.ix_(variables, variables)] = hessian
