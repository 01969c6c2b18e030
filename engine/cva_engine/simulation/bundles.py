"""A sample's paths through a netting set, tile by tile, spread over the local cores or devices."""

from collections.abc import Callable, Sequence
from typing import NamedTuple, TypeVar

import jax
import numpy as np

from cva_engine.core.arrays import Floats
from cva_engine.core.threads import in_threads
from cva_engine.exposure.collateral import Exposed
from cva_engine.exposure.kinks import smoothing
from cva_engine.exposure.netting_set import NettingSet
from cva_engine.exposure.valued import ItemAdjoints
from cva_engine.simulation.compilation import device, float64
from cva_engine.simulation.default_times import Sample
from cva_engine.simulation.item_batches import Adjoints
from cva_engine.simulation.kernels import Sums
from cva_engine.simulation.margin_scale import scaled_margin
from cva_engine.simulation.sampling_plan import SamplingPlan
from cva_engine.simulation.sobol import Points, sobol_basis
from cva_engine.simulation.tile_draws import Aim, TileDraws
from cva_engine.simulation.tile_paths import extended
from cva_engine.simulation.tile_shapes import normal_count, tile_shape
from cva_engine.simulation.tiles import Subsampling, Tile
from cva_engine.simulation.time_gradient import TimeGradient

T = TypeVar("T")

REVERSION_BUMP = 1e-4
_NORMALS_KEPT = 2**24
"""Of paths that are run again for each bump: 128 MiB."""


class ExpectedExposure(NamedTuple):
    """Means over the paths of each of `[replicate, time]`, discounted."""

    means: Sums
    gradient: Floats
    """`[replicate, time, parameter of the netting set]`, if asked for."""
    adjoints: Adjoints
    """If asked for."""
    level_slope: Floats | None
    """`[replicate, time]`: the derivative along `Draw.level`, where `stein`'s control variates apply."""


class Bundles:
    """Every netting set that it is run on takes the same paths, whose importance sampling is chosen for the first.

    `order` is that of the derivatives that kinks are smoothed for.
    """

    def __init__(
        self,
        netting_set: NettingSet,
        sample: Sample,
        plan: SamplingPlan,
        exposed: Exposed,
        order: int = 1,
        reused: bool = False,
    ) -> None:
        self._set, self._sample, self._plan, self._exposed = netting_set, sample, plan, exposed
        rough = bool(netting_set.compression.lag or len(netting_set.netted.table.options))
        differentiated = plan.paths // (plan.thinning * plan.passes_per_sweep)
        self._smoothing, self._order = smoothing(differentiated, order, rough), order
        # A few times, run again and again, are worth kernels of their own size. So is any sample on a GPU, whose
        # largest tile would be mostly padding.
        most_times = sample.days.size if reused or device() != "cpu" else None
        self._shape = tile_shape(netting_set, plan.lanes, device(), most_times)
        rising = np.argsort(sample.days, axis=None, kind="stable")
        self._tiles = np.array_split(rising, -(-len(rising) // self._shape.used))
        keeps = reused and sample.days.size * plan.bundle * normal_count(netting_set) <= _NORMALS_KEPT
        self._kept: dict[int, TileDraws] | None = {} if keeps else None

    def _tile(
        self, netting_set: NettingSet, number: int, sides: Sequence[Exposed], differentiate: bool = False
    ) -> Tile:
        days = self._sample.days.ravel()[self._tiles[number]]
        margin = scaled_margin(netting_set, sides[0], differentiate)
        return Tile(netting_set, days, self._shape, sides, margin, backwards=bool(number % 2))

    def _draws(self, tile: Tile, number: int, passes: int, shifts: bool, controlled: bool) -> TileDraws:
        times, sample = extended(self._tiles[number], self._shape.times), self._sample
        replicate, time = np.divmod(times, sample.days.shape[1])
        scramble = sample.scramble[replicate, time % sample.scramble.shape[1]]
        points = Points(sample.first[replicate, time], scramble, sobol_basis(scramble.shape[-1]))
        # Shared paths are aimed alike whichever side asks. Stein's lemma needs the smoothing of exercises.
        guide, shifts = (Exposed(), False) if self._plan.shared else (self._exposed, shifts)
        aim = Aim(guide, shifts, self._order > 1, controlled and self._order > 0)
        return tile.draws(aim, points, passes, self._kept is not None)

    def _subsampling(self, number: int) -> Subsampling | None:
        if self._plan.passes_per_sweep == 1 or self._sample.choice is None:
            return None
        uniforms = self._sample.choice.ravel()[extended(self._tiles[number], self._shape.times)]
        return Subsampling(self._plan.passes_per_sweep, uniforms)

    def _each_tile(self, netting_set: NettingSet, differentiate: bool, work: Callable[[int], T]) -> list[T]:
        self._set.prepare(differentiate and netting_set is self._set)
        netting_set.prepare(differentiate)
        _ = self._set.linear_risk, netting_set.margining
        scaled_margin(netting_set, self._exposed, differentiate)
        devices = jax.local_devices()

        def in_float64(number: int) -> T:
            with float64(), jax.default_device(devices[number % len(devices)]):
                return work(number)

        return in_threads(in_float64, range(len(self._tiles)))

    def _run(
        self, netting_set: NettingSet, sides: Sequence[Exposed], differentiate: bool, keep_adjoints: bool
    ) -> list[ExpectedExposure]:
        plan, count = self._plan, self._sample.days.size
        sums, level_slopes = np.zeros((len(sides), len(Sums._fields), count)), np.zeros((len(sides), count))
        gradients = [TimeGradient(count, netting_set.parameters[: None if differentiate else 0]) for _ in sides]

        controlled: set[bool] = set()

        def pull_back(adjoints: Adjoints, into: TimeGradient) -> None:
            for valued, own in zip(netting_set.all_valued, adjoints, strict=True):
                for columns, slopes in valued.pull_back(own, len(into.total)):
                    into.add_columns(columns, slopes)

        def draws(tile: Tile, number: int) -> TileDraws:
            if self._kept and number in self._kept:
                return self._kept[number]
            guide = tile if netting_set is self._set else self._tile(self._set, number, sides)
            wanted = differentiate or self._kept is not None
            drawn = self._draws(guide, number, plan.bundle // plan.lanes, plan.stratified, wanted)
            return drawn if self._kept is None else self._kept.setdefault(number, drawn)

        def work(number: int) -> list[Adjoints | None]:
            tile, times = self._tile(netting_set, number, sides, differentiate), self._tiles[number]
            by_side = tile.exposures(draws(tile, number), self._smoothing, differentiate, self._subsampling(number))
            for side, found in enumerate(by_side):
                sums[side][:, times] = found.sums
                level_slopes[side][times] = 0.0 if found.level_slope is None else found.level_slope
                controlled.add(found.level_slope is not None)
                if found.gradient and found.adjoints:
                    if netting_set.keeps_tables:
                        pull_back(found.adjoints, found.gradient)
                    gradients[side].total[times] = found.gradient.total
            return [found.adjoints if keep_adjoints or not netting_set.keeps_tables else None for found in by_side]

        def means(side: int, by_tile: Sequence[Adjoints | None]) -> ExpectedExposure:
            adjoints = self._joined(by_tile) if by_tile[0] is not None else []  # type: ignore[arg-type]
            if differentiate and not netting_set.keeps_tables:
                pull_back(adjoints, gradients[side])
            shape = self._sample.days.shape
            own, slope = sums[side].reshape(-1, *shape) / plan.bundle, level_slopes[side].reshape(shape) / plan.bundle
            gradient = gradients[side].total.reshape(*shape, -1) / plan.bundle
            return ExpectedExposure(Sums(*own), gradient, adjoints, slope if any(controlled) else None)

        by_side = zip(*self._each_tile(netting_set, differentiate, work), strict=True)
        return [means(side, by_tile) for side, by_tile in enumerate(by_side)]

    def _joined(self, by_tile: list[Adjoints]) -> Adjoints:
        """With times counted over the whole sample."""

        def joined(parts: tuple[ItemAdjoints | None, ...]) -> ItemAdjoints | None:
            found = [x._replace(time=times[x.time]) for x, times in zip(parts, self._tiles, strict=True) if x]
            return ItemAdjoints(*map(np.concatenate, zip(*found, strict=True))) if found else None

        return [[joined(parts) for parts in zip(*tiles, strict=True)] for tiles in zip(*by_tile, strict=True)]

    def expected_exposure(
        self, differentiate: bool = False, keep_adjoints: bool = False, on: NettingSet | None = None
    ) -> ExpectedExposure:
        """`on` is a bump of the netting set."""
        return self.expected_exposures([self._exposed], differentiate, keep_adjoints, on)[0]

    def expected_exposures(
        self, sides: Sequence[Exposed], differentiate: bool, keep_adjoints: bool, on: NettingSet | None = None
    ) -> list[ExpectedExposure]:
        """Several sides need a plan whose paths are shared. Each gets what it would alone, but the set is valued
        once."""
        netting_set = on or self._set
        by_side = self._run(netting_set, sides, differentiate, keep_adjoints)
        # A mean reversion shapes every coefficient, so its one column costs less as a difference than as an adjoint.
        for column in netting_set.compression.model.fitted_reversions if differentiate else ():
            bumped = (netting_set.bumped(column, sign * REVERSION_BUMP) for sign in (1, -1))
            place = np.searchsorted(netting_set.parameters, column)
            for found, up, down in zip(by_side, *(self._run(x, sides, False, False) for x in bumped), strict=True):
                found.gradient[..., place] = (up.means.smoothed - down.means.smoothed) / (2 * REVERSION_BUMP)
        return by_side

    def allocation(self, adjoints: Adjoints, masses: Floats) -> Floats:
        """`[replicate, trade]`: the derivative of `Σ masses × exposure` in each trade's size."""
        pairs = zip(self._set.all_valued, adjoints, strict=True)
        return np.sum(in_threads(lambda pair: pair[0].allocate(pair[1], masses / self._plan.bundle), pairs), axis=0)

    def net_values(self, of: Exposed | None = None) -> Floats:
        """`[replicate, time, path]`: the exposed side's discounted value net of collateral, on equally likely paths.

        `of` asks for another side's on the same paths.
        """
        values = np.empty((self._sample.days.size, self._plan.lanes))

        def work(number: int) -> None:
            tile = self._tile(self._set, number, [self._exposed])
            draw = self._draws(tile, number, 1, shifts=False, controlled=False).of_pass(0)
            valued = self._tile(self._set, number, [of]) if of else tile
            values[self._tiles[number]] = valued.net_values(draw, self._smoothing)

        self._each_tile(self._set, False, work)
        return values.reshape(*self._sample.days.shape, -1)
