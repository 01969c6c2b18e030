"""Expected survival under a lognormal intensity, by recursion on a grid in its one factor.

For each date, `S = exp(−Σₖ loadₖ exp(Yₖ))` and `λ = load_last exp(Y)` at the date's last reset. `Y` is Markov, so
`E[S]` and `E[λ S]` follow from a backward sweep over the resets, and their derivatives in the loads from a forward one.
"""

from collections.abc import Iterator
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


class ExpectedSurvival:
    """`E[S]` and `E[λ S]`, from loads `[date, k]` whose last column is that of `λ`, and each date's last reset."""

    value: Floats
    """`[2, date]`"""
    gradient: Floats
    """`[2, date, k]`"""

    def __init__(self, lattice: Lattice, loads: Floats, last: Ints) -> None:
        """`last` must not decrease, so that the dates that reach a reset are a suffix."""
        self._lattice, self._rate = lattice, loads[:, -1]
        self._starts = starts = np.searchsorted(last, np.arange(loads.shape[1]))
        self._kept = [np.exp(-loads[starts[k] :, k, None] * level) for k, level in enumerate(lattice.levels)]

        # What is still to come after each reset, given its level, for the dates that reach it.
        self._ahead: list[Floats] = []
        coming = np.empty(0)
        for k, level in reversed(list(enumerate(lattice.levels))):
            ahead, ending = np.empty((2, *self._kept[k].shape)), starts[k + 1] - starts[k]
            ahead[0, :ending], ahead[1, :ending] = 1.0, level
            if self._ahead:
                np.matmul(coming, lattice.transitions[k].T, out=ahead[:, ending:])
            coming = ahead * self._kept[k]
            self._ahead.insert(0, ahead * -level)

        self.value, self._per_rate = coming[:, :, 0], np.zeros((2, *loads.shape))
        for k, mass in self._masses(derivatives=False):
            self._per_rate[:, starts[k] :, k] = np.einsum("dn,ldn->ld", mass[0], self._ahead[k])
        self.gradient = self._per_rate.copy()
        self.gradient[1] *= self._rate[:, None]
        self.gradient[1, :, -1] = self.value[1]
        self.value[1] *= self._rate

    def _masses(self, derivatives: bool) -> Iterator[tuple[int, Floats]]:
        """At each reset, `[row, date, level]`: the mass that has survived, then its derivative in each load so far."""
        mass = np.ones((1, len(self._rate), 1))
        for k, (kept, level) in enumerate(zip(self._kept, self._lattice.levels, strict=True)):
            before, mass = mass[:, -len(kept) :], np.empty((len(mass) + derivatives, *kept.shape))
            np.matmul(before, self._lattice.transitions[k - 1] if k else np.ones((1, 1)), out=mass[: len(before)])
            mass[: len(before)] *= kept
            if derivatives:
                mass[-1] = mass[0] * -level
            yield k, mass

    def hessian(self) -> Floats:
        """`[2, date, k, k]`"""
        hessian = np.zeros((*self.gradient.shape, self.gradient.shape[2]))
        for k, mass in self._masses(derivatives=True):
            row = (self._ahead[k].transpose(1, 0, 2) @ mass[1:].transpose(1, 2, 0)).transpose(1, 0, 2)
            hessian[:, self._starts[k] :, k, : k + 1] = hessian[:, self._starts[k] :, : k + 1, k] = row
        hessian[1] *= self._rate[:, None, None]
        hessian[1, :, -1] = hessian[1, :, :, -1] = self._per_rate[1]
        return hessian
