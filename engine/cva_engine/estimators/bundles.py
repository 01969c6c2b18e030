"""Runs the kernel over a sample."""

from collections.abc import Callable
from functools import partial
from typing import Any

import jax
import numpy as np

from cva_engine.core.arrays import Floats
from cva_engine.estimators import kernel
from cva_engine.estimators.guide import Control, Points
from cva_engine.exposure.collateral import NEVER, Terms
from cva_engine.exposure.kinks import Smoothing, smoothing
from cva_engine.exposure.netting_set import NettingSet
from cva_engine.simulation.default_times import Sample
from cva_engine.simulation.sampling_plan import Design
from cva_engine.simulation.sobol import sobol_basis
from cva_engine.simulation.tiles import device, tile_size, tiled

_TILT = 0.7
"""Measured: at the money, this shift gives the price and the Greeks about their least variance."""


class Bundles:
    """A sample's paths through one netting set. Results are `[replicate, time, ...]`.

    With `sign` -1, exposure is the counterparty's to us.
    """

    def __init__(self, netting_set: NettingSet, sample: Sample, design: Design, sign: int = 1) -> None:
        self._set, self._grid, self._lanes = netting_set, sample.days.shape, design.lanes
        self._paths = design.paths
        self.inputs = netting_set.at(sample.days.ravel())
        scramble = np.broadcast_to(sample.scramble, (*self._grid, *sample.scramble.shape[2:]))
        self._points = Points(sample.first.ravel(), scramble.reshape(-1, *scramble.shape[2:]))  # type: ignore[arg-type]
        terms = netting_set.terms or Terms(NEVER, NEVER, 0.0, 0)
        self._control = Control(
            sign=float(sign),
            terms=terms if sign > 0 else terms.mirrored(),
            passes=design.bundle // design.lanes,
            smoothing=self._smoothing(order=1),
            tilt=_TILT * design.stratified,
            seek_kink=False,
            survives=float(sign < 0),
            basis=sobol_basis(netting_set.shape.normals),  # type: ignore[arg-type]
        )

    def _smoothing(self, order: int) -> Smoothing:
        shape = self._set.shape
        return smoothing(self._paths, rough=shape.lagged or shape.options > 0, jump_order=order * shape.jumps)

    def _run(self, function: Callable[..., Any], lanes: int, control: Control, *more: Floats) -> Any:
        shape = self._set.shape
        results = tiled(
            partial(function, shape, lanes, self._set.setup, control),
            (self.inputs.frames, self._points, self.inputs.values, *more),
            tile_size(shape, lanes, device()),
        )
        return jax.tree.map(lambda x: x.reshape(*self._grid, *x.shape[1:]), results)

    def exposure(self) -> Floats:
        return self._run(kernel.exposure, self._lanes, self._control)

    def exposure_and_adjoint(self) -> tuple[Floats, Floats]:
        """The adjoint is the gradient in `inputs.values`."""
        return self._run(kernel.exposure_and_gradient, self._lanes, self._control)

    def gradient(self, adjoint: Floats) -> Floats:
        """From an adjoint to the gradient in the netting set's parameters."""
        return self.inputs.pull(adjoint.reshape(-1, adjoint.shape[-1])).reshape(*self._grid, -1)

    def adjoint_slope(self, parameter: int) -> Floats | None:
        """The adjoint's derivative in one of the netting set's parameters, or None if no input depends on it."""
        along = self.inputs.push(parameter)
        control = self._control
        if self._set.market.factors[self._set.parameters[parameter]].kind != "credit":  # credit moves no kink
            control = control._replace(seek_kink=True, smoothing=self._smoothing(order=2))
        return self._run(kernel.hessian_product, self._lanes, control, along) if along.any() else None

    def net_values(self, lanes: int) -> Floats:
        """The discounted value net of collateral on this many equally likely paths per bundle."""
        return self._run(kernel.net_values, lanes, self._control._replace(tilt=0.0))
