"""One tile of default times, for one side or for several that share its paths: exposures and their gradients."""

from collections.abc import Iterable, Iterator, Sequence
from functools import partial, reduce
from typing import Any, NamedTuple, TypeVar

import jax
import numpy as np

from cva_engine.core.arrays import Floats
from cva_engine.exposure.collateral import Exposed
from cva_engine.exposure.kinks import Smoothing
from cva_engine.exposure.netting_set import NettingSet
from cva_engine.simulation import kernels, stein
from cva_engine.simulation.close_out import CloseOut
from cva_engine.simulation.item_batches import Adjoints
from cva_engine.simulation.kernels import CloseOutAdjoints, OnPaths, Stakes, Sums, Values
from cva_engine.simulation.noise import Draw
from cva_engine.simulation.path_margin import MarginedPaths, MarginSweep, PathMargin, ScaledMargin
from cva_engine.simulation.sobol import Points
from cva_engine.simulation.subsampling import subsample
from cva_engine.simulation.tile_close_out import add_close_out_gradient, close_out_terms
from cva_engine.simulation.tile_draws import Aim, TileDraws
from cva_engine.simulation.tile_paths import TilePaths
from cva_engine.simulation.tile_shapes import TileShape
from cva_engine.simulation.time_gradient import TimeGradient

T = TypeVar("T")


class Exposures(NamedTuple):
    """Sums over the paths of each time, and the derivatives of the smoothed one if they were asked for."""

    sums: Sums
    gradient: TimeGradient | None = None
    """Without what passes through the items."""
    adjoints: Adjoints | None = None
    level_slope: Floats | None = None
    """`[time]`: the derivative along `Draw.level`, where `stein`'s control variates apply."""


class Subsampling(NamedTuple):
    """How many passes share one adjoint sweep, and `[time]`: the uniform numbers that choose its paths."""

    passes: int
    uniforms: Floats


class _Pass(NamedTuple):
    paths: MarginedPaths
    values: Values

    @property
    def for_close_out(self) -> OnPaths:
        return OnPaths(self.values, self.paths.state, self.paths.draw.for_close_out(), self.paths.value_at_risk)


class _Sweep(NamedTuple):
    """The adjoints of one pass."""

    of_items: list[list[Any]]
    """For each batch and each of its calls."""
    of_volatility: Any
    of_close_out: CloseOutAdjoints
    of_margin: MarginSweep | None
    level_slope: Any


_Found = tuple[Sums, _Sweep | None]


def _on_host(arrays: T) -> T:
    """This waits for the kernels, so that only one pass's paths are held at a time."""
    return jax.tree.map(np.asarray, arrays)


def _side_by_side(passes: Sequence[T]) -> T:
    """Tuples of `[row, path]`, as one on the host."""
    return jax.tree.map(lambda *arrays: np.hstack(arrays), *passes)


def _summed(parts: Iterable[T]) -> T:
    """Of nested tuples of arrays, on the host."""
    return reduce(partial(jax.tree.map, np.add), map(_on_host, parts))


class Tile:
    """For rising `days`. A side with dynamic initial `margin`, or under a stochastic intensity, must be alone.

    Tiles take the formulas `backwards` by turns, so that two threads compile different ones at once.
    """

    def __init__(
        self,
        netting_set: NettingSet,
        days: Floats,
        shape: TileShape,
        sides: Sequence[Exposed],
        margin: ScaledMargin | None,
        backwards: bool = False,
    ) -> None:
        self._backwards, self._lagged = backwards, bool(netting_set.compression.lag)
        self._set, self._paths = netting_set, (paths := TilePaths(netting_set, days, shape, sides[0]))
        self._margin = margin and PathMargin(netting_set, sides[0], margin, shape, paths.frame, paths.ends)
        self._close_outs = [close_out_terms(paths, exposed, self._margin) for exposed in sides]

    def draws(self, aim: Aim, points: Points, passes: int, keeps: bool = False) -> TileDraws:
        """Dynamic margin and a stochastic intensity each rework the normals, so they take no `stein` control.

        Nor does a plain set with one volatility and no collateral, whose Greeks the first Sobol coordinate decides.
        """
        margining, exposed = self._set.margining, aim.exposed
        if margining and self._margin and not self._margin.shifts_paths:
            aim = aim._replace(margin=margining.dynamic_margin(exposed, self._margin.days))
        is_simple = self._set.compression.is_plain and not margining and len(self._paths.model.columns[0]) == 1
        controlled = aim.controlled and not (is_simple or self._margin or self._set.intensity or exposed.margin_alone)
        shifts = aim.shifts and not exposed.margin_alone  # every path has a margin
        return TileDraws(self._paths, aim._replace(shifts=shifts, controlled=controlled), points, passes, keeps)

    def _valued(self, draw: Draw, smoothing: Smoothing, differentiate: bool = False, weighted: bool = False) -> _Pass:
        """Dynamic initial margin may shift `weighted` paths further."""
        state, values = self._paths.simulate(draw.noise)
        paths = MarginedPaths(draw, state)
        if self._margin:
            again = (lambda noise: self._paths.simulate(noise)[0]) if weighted else None
            paths = self._margin.on(paths, smoothing, differentiate, again)
        return _Pass(paths, self._paths.add_values(values, paths.state, smoothing.bandwidths, self._backwards))

    def net_values(self, draw: Draw, smoothing: Smoothing) -> Floats:
        """`[time, path]`: the first side's discounted value, net of collateral."""
        on = self._valued(draw, smoothing).for_close_out
        on = on._replace(drawn=on.drawn._replace(dependence=None))
        found = kernels.net_values(self._lagged, self._paths.frame, self._close_outs[0], on)
        return np.asarray(found)[: self._paths.count]

    def _settled(self, of: _Pass, smoothing: Smoothing, with_stakes: bool) -> list[tuple[Sums, Stakes | None]]:
        """For each side."""
        frame, terms = self._paths.frame, (self._paths.dependence.loss_weight, smoothing.kink, of.for_close_out)
        return [kernels.settle(self._lagged, with_stakes, frame, close_out, *terms) for close_out in self._close_outs]

    def _sweep(self, close_out: CloseOut, of: _Pass, draws: TileDraws, smoothing: Smoothing) -> _Sweep:
        (draw, state, *_), widths, dynamics = of.paths, smoothing.bandwidths, self._paths.dynamics
        terms = close_out, self._paths.dependence.loss_weight, smoothing.kink, of.for_close_out
        seeds = kernels.start_sweep(self._lagged, self._paths.frame, *terms)
        of_state, of_items = self._paths.add_adjoints(seeds.of_values, seeds.of_state, state, widths, self._backwards)
        of_margin, level_slope = None, None
        if self._margin and (adjoint := seeds.of_value_at_risk) is not None:
            of_state, of_margin = self._margin.sweep(of.paths, widths, adjoint, of_state)
        of_volatility, of_noise = kernels.noise_adjoint(dynamics, draw.noise, of_state)
        if draws.exchange:
            drawn = draw.noise, draw.coordinates
            of_volatility, level_slope = stein.controlled(draws.exchange, dynamics, *drawn, of_volatility, of_noise)
        return _Sweep(of_items, of_volatility, seeds.of_close_out, of_margin, level_slope)

    def _chosen(self, draws: TileDraws, first_pass: int, values: Values, stakes: Stakes, uniforms: Floats) -> _Pass:
        """One pass's worth of the paths that have these values and stakes. They are drawn again, but not valued."""
        shape, (rows, times) = self._paths.shape, self._paths.value_rows
        at_default, at_last_call = (values.sharp[x * shape.batch :][: shape.times] for x in self._set.valuations)
        chosen = subsample(stakes, at_default, at_last_call, shape.lanes, uniforms)
        own = Values(*np.zeros((len(values), shape.layout.value_rows, shape.lanes)))
        for some, whole in zip(own, values, strict=True):
            some[rows] = whole.take(rows[:, None] * whole.shape[1] + chosen.lanes[times])
        draw = draws.among(first_pass, chosen.lanes)
        state, _ = self._paths.simulate(draw.noise)
        return _Pass(MarginedPaths(draw._replace(weights=chosen.weights * np.asarray(draw.weights)), state), own)

    def _subsampled(self, draws: TileDraws, smoothing: Smoothing, by: Subsampling) -> Iterator[list[_Found]]:
        """For each run of passes that share a sweep, and each side."""

        def valued(number: int) -> tuple[Values, list[tuple[Sums, Stakes | None]]]:
            own = self._valued(draws.of_pass(number), smoothing)
            return _on_host((own.values, self._settled(own, smoothing, with_stakes=True)))

        def swept(first: int, values: Values, close_out: CloseOut, *by_pass: Any) -> _Found:
            sums, stakes = zip(*by_pass, strict=True)
            chosen = self._chosen(draws, first, values, _side_by_side(stakes), by.uniforms)
            return _summed(sums), _on_host(self._sweep(close_out, chosen, draws, smoothing))

        for first in range(0, draws.passes, by.passes):
            values, settled = zip(*map(valued, range(first, first + by.passes)), strict=True)
            together = _side_by_side(values)
            yield [swept(first, together, *side) for side in zip(self._close_outs, *settled, strict=True)]

    def _by_pass(self, draws: TileDraws, smoothing: Smoothing, differentiate: bool) -> Iterator[list[_Found]]:
        for number in range(draws.passes):
            own = self._valued(draws.of_pass(number), smoothing, differentiate, weighted=True)
            sides = zip(self._close_outs, self._settled(own, smoothing, with_stakes=False), strict=True)
            yield [(sums, self._sweep(x, own, draws, smoothing) if differentiate else None) for x, (sums, _) in sides]

    def exposures(
        self, draws: TileDraws, smoothing: Smoothing, differentiate: bool, subsampling: Subsampling | None = None
    ) -> list[Exposures]:
        """For each side. `subsampling` needs a margin period, and no dynamic margin."""
        if differentiate and subsampling:
            by_side = _summed(self._subsampled(draws, smoothing, subsampling))
        else:
            by_side = _summed(self._by_pass(draws, smoothing, differentiate))
        return [self._gathered(close_out, *own) for close_out, own in zip(self._close_outs, by_side, strict=True)]

    def _gathered(self, close_out: CloseOut, sums: Sums, sweep: _Sweep | None) -> Exposures:
        sums, level_slope = jax.tree.map(lambda x: x[: self._paths.count], (sums, sweep and sweep.level_slope))
        if sweep is None:
            return Exposures(sums)
        gradient, columns = TimeGradient(self._paths.count, self._set.parameters), self._paths.volatility_columns
        gradient.add(np.moveaxis(columns, -1, 0), np.moveaxis(sweep.of_volatility, -1, 0))
        add_close_out_gradient(gradient, self._paths, close_out, sweep.of_close_out)
        adjoints = self._paths.batches.by_holdings([*map(np.concatenate, sweep.of_items)])
        if self._margin and sweep.of_margin:
            adjoints += self._margin.add_gradient(gradient, sweep.of_margin)
        else:
            adjoints += [[None] * len(valued.spans) for valued in self._set.margined]
        return Exposures(sums, gradient, adjoints, level_slope)
