"""How a run's paths are arranged, and where its random numbers come from."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from enum import IntEnum
from typing import Any

import numpy as np
from numpy.typing import NDArray

from cva_engine.simulation.sobol import INDEX_BITS

LEAST_REPLICATES = 32
LEAST_PATHS = 4096
_FEWEST_TIMES = 4
_JUMP = 0x9E3779B97F4A7C15F39CC0605CEDC835
"""Between replicates in the generator's cycle: its golden section. A power of two would leave them correlated."""
UNIFORM_BITS = 24
FEWEST_LANES = 16
PASSES_PER_SWEEP = 4
"""In a deep bundle. Half as many, and twice as many, both gave the profiles' ladders more variance for their time."""
_TIMES_BEFORE_DEEPENING = 64
"""With half as many, the fund's and the bank's ladders had 2.5 times the variance."""
_SMOOTH_TIMES, _MANY_POINTS = 128, 2**15
"""Antithetic pairs of so many times integrate a smooth exposure far better than its paths do. A replicate with
`_MANY_POINTS` takes twice the times."""
_ROOM_FOR_JUMPS, _ROUGH_TIMES = 0.6, 4
"""Where the jumps are more than this share of those times, strata cannot all end at them, and are so many times
more."""


class Stream(IntEnum):
    """Independent uses of randomness."""

    CVA = 0
    DVA = 1
    OTHER_NAMES = 2
    JUMPS = 3
    PROFILE = 4
    DAILY_CALLS = 5
    PILOT = 6


@dataclass(frozen=True)
class SamplingPlan:
    """Independent replicates, each a function of the seed, the path count and its own index alone."""

    seed: int
    paths: int
    """A power of two."""
    stratified: bool = True
    jumps: int = 0
    """On how many dates the expected exposure jumps."""
    width: int = FEWEST_LANES
    """The paths of one bundle that the kernels take at once, if the sampling is stratified."""
    shared: bool = False
    """Whether both sides take the same default times and paths, which are then shifted towards neither's exposure."""
    deep: bool = False
    """Whether more paths go to each default time before they go to more times, so that `subsampling` has a choice."""
    sweeps_all: bool = False
    """Whether every path of a deep bundle is differentiated all the same. This changes no price."""
    thinning: int = 1
    """A power of two. Each replicate takes only this fraction of its paths."""

    def thinned(self, factor: int) -> "SamplingPlan":
        """As far as leaves each replicate a few default times."""
        return replace(self, thinning=self.thinning * min(factor, self.points // (_FEWEST_TIMES * self.width)))

    def for_differences(self, thinning: int) -> "SamplingPlan":
        """For sweeps that are repeated on bumps. Each takes at most the paths that this plan differentiates."""
        return replace(self, shared=False, deep=False).thinned(thinning * self.passes_per_sweep)

    @staticmethod
    def rounded(paths: int) -> int:
        return max(LEAST_PATHS, 1 << (paths - 1).bit_length())

    @property
    def replicates(self) -> int:
        return max(LEAST_REPLICATES, self.paths >> INDEX_BITS)

    @property
    def points(self) -> int:
        """Paths per replicate."""
        return self.paths // (self.replicates * self.thinning)

    @property
    def times(self) -> int:
        """Default times per replicate. Few serve where strata can end at every jump, since the rest is smooth."""
        if not self.stratified:
            return self.points
        smooth = _SMOOTH_TIMES * (1 if self.points < _MANY_POINTS else 2)
        most = self.points // self.width
        if self.deep:
            most = min(most, max(most // PASSES_PER_SWEEP, _TIMES_BEFORE_DEEPENING))
        return min(most, smooth * (1 if self.jumps < _ROOM_FOR_JUMPS * smooth else _ROUGH_TIMES))

    @property
    def lanes(self) -> int:
        return self.width if self.stratified else 1

    @property
    def bundle(self) -> int:
        return self.points // self.times

    @property
    def passes_per_sweep(self) -> int:
        """How many passes' paths one adjoint sweep chooses among."""
        return min(self.bundle // self.lanes, PASSES_PER_SWEEP) if self.deep and not self.sweeps_all else 1

    def bits(self, stream: Stream, replicates: range, count: int) -> NDArray[np.uint64]:
        """`[replicate, count]`. Asking for more leaves the earlier ones as they were."""
        source = np.random.PCG64([self.seed, self.paths // self.thinning, stream])
        source.advance(replicates.start * _JUMP % 2**128)
        out = np.empty((len(replicates), count), dtype=np.uint64)
        for row in out:
            row[:] = source.random_raw(count)
            source.advance(_JUMP - count)
        return out

    def generators(self, stream: Stream, replicates: range) -> Sequence[np.random.Generator]:
        return _Generators([self.seed, self.paths, Stream.OTHER_NAMES, stream], replicates)


class _Generators(Sequence[np.random.Generator]):
    """Made when first asked for, since most models of default draw nothing."""

    def __init__(self, key: list[int], replicates: range) -> None:
        self._key, self._replicates = key, replicates
        self._made: list[np.random.Generator] = []

    def __len__(self) -> int:
        return len(self._replicates)

    def __getitem__(self, index: Any) -> Any:
        self._made = self._made or [np.random.default_rng([*self._key, replicate]) for replicate in self._replicates]
        return self._made[index]


def to_uniform(bits: NDArray[np.uint64]) -> NDArray[np.float64]:
    """From the highest bits. It is strictly inside (0, 1), by a margin that survives being added to a day count."""
    return ((bits >> np.uint64(64 - UNIFORM_BITS)) + 0.5) * 2.0**-UNIFORM_BITS


def to_scramble(bits: NDArray[np.uint64]) -> NDArray[np.uint32]:
    """From `[..., normal]` to the two words per normal that `sobol.uniforms` takes, `[..., 2, normal]`."""
    return np.stack([bits, bits >> np.uint64(32)], axis=-2).astype(np.uint32)
