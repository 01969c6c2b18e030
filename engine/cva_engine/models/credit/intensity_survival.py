"""Expected survival under a lognormal intensity, by recursion on a grid in its one factor."""

from dataclasses import dataclass

import numpy as np
from scipy.special import exprel

from cva_engine.core.arrays import Floats, Ints
from cva_engine.models.credit.intensity import Intensity


@dataclass(frozen=True)
class Lattice:
    """`exp(Y)` on an even grid at each reset time, and the trapezoid rule's weights from each grid to the next."""

    levels: list[Floats]
    transitions: list[Floats]


def lattice(intensity: Intensity, resets: Floats) -> Lattice:
    """The rule converges exponentially: these spacings resolve a step's law, and `exp(−u exp(Y))`, to about 1e-8."""
    if intensity.volatility == 0:
        return Lattice([np.ones(1)] * len(resets), [np.ones((1, 1))] * (len(resets) - 1))

    def spread(time: float) -> float:
        return np.sqrt(time * exprel(-2 * intensity.mean_reversion * time))

    # In units of the volatility, which may be tiny.
    points, transitions = [np.zeros(1)], []
    for reset, step in zip(resets[1:], np.diff(resets), strict=True):
        width, stride = spread(reset), spread(step)
        spacing = min(0.7 * stride, 0.45 / intensity.volatility)
        # Each factor exp(Y) of a derivative moves the mass up by one variance.
        top = 6 * width + min(3 * intensity.volatility * width**2, 20 / intensity.volatility)
        points.append(np.arange(-6 * width, top + spacing, spacing))
        moves = points[-1] - np.exp(-intensity.mean_reversion * step) * points[-2][:, None]
        weights = np.exp(-((moves / stride) ** 2) / 2)
        transitions.append(weights * spacing / (stride * np.sqrt(2 * np.pi)))
    return Lattice([np.exp(intensity.volatility * y) for y in points], transitions)


def expectations(lattice: Lattice, loads: Floats, last: Ints, order: int) -> tuple[Floats, Floats, Floats]:
    """`E[S]` and `E[S exp(Y(last))]` for `S = exp(−Σₖ loads[date, k] exp(Yₖ))`, with derivatives in the loads.

    `last` is each date's last reset, increasing. The shapes are `[2, date]`, `[2, date, k]` and `[2, date, k, k]`; the
    last is left at zero below order 2.
    """
    dates, count = loads.shape
    starts = np.searchsorted(last, np.arange(count + 1))
    kept = [np.exp(-loads[starts[k] :, k, None] * lattice.levels[k]) for k in range(count)]

    # What is still to come after each reset, given its level, for the dates that reach it.
    ahead: list[Floats] = []
    for k in reversed(range(count)):
        level = lattice.levels[k]
        ending = np.repeat(np.stack([np.ones_like(level), level])[:, None], starts[k + 1] - starts[k], axis=1)
        going = [(ahead[0] * kept[k + 1]) @ lattice.transitions[k].T] if ahead else []
        ahead.insert(0, np.concatenate([ending, *going], axis=1))

    gradient, hessian = np.zeros((2, dates, count)), np.zeros((2, dates, count, count))
    # The mass that has survived to each level, followed at order 2 by its derivative in each load so far.
    mass = np.ones((dates, 1, 1))
    for k in range(count):
        if k:
            mass = mass[starts[k] - starts[k - 1] :]
            mass = (mass.reshape(-1, mass.shape[2]) @ lattice.transitions[k - 1]).reshape(*mass.shape[:2], -1)
        mass = mass * kept[k][:, None]
        if order == 2:
            mass = np.concatenate([mass, -mass[:, :1] * lattice.levels[k]], axis=1)
        slopes = -(mass @ (ahead[k] * lattice.levels[k]).transpose(1, 2, 0)).transpose(2, 0, 1)
        gradient[:, starts[k] :, k] = slopes[:, :, 0]
        if order == 2:
            hessian[:, starts[k] :, k, : k + 1] = hessian[:, starts[k] :, : k + 1, k] = slopes[:, :, 1:]
    return (ahead[0] * kept[0])[:, :, 0], gradient, hessian
