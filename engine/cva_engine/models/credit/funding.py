"""A funding cost's density in time: the forward spread times the chance that neither side has defaulted."""

import numpy as np

from cva_engine.core.arrays import Floats
from cva_engine.market.state import Curve
from cva_engine.models.credit.density import Density


def funding_density(survival: Density, curve: Curve, values: Floats, times: Floats) -> Density:
    """To the order of `survival`. The spread is linear in the curve's pillars, which come last among the columns."""
    spread, columns = curve.forward(values, times), np.concatenate([survival.columns, curve.columns])
    if not survival.gradient.shape[-1]:
        return Density(spread * survival.value, columns, survival.gradient, survival.hessian)
    pillars, weights = curve.forward_weights(times)
    slopes = ((pillars[..., None] == curve.columns) * weights[..., None]).sum(axis=-2)

    def hessian(payoffs: Floats) -> Floats:
        cross = (payoffs[..., None] * survival.gradient).mT @ slopes
        return np.block([[survival.hessian(payoffs * spread), cross], [cross.mT, np.zeros_like(cross.mT @ cross)]])

    gradient = np.concatenate([spread[..., None] * survival.gradient, survival.value[..., None] * slopes], axis=-1)
    return Density(spread * survival.value, columns, gradient, hessian)
