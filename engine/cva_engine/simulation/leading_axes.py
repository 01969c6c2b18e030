"""Orthonormal axes in a path's normals, along which the first Sobol coordinates move it.

Sobol points are best in their first coordinates, so those should carry most of the variance: this is the linear
transformation of Imai and Tan (Journal of Computational Finance 10, 2006). Only its first few columns matter, so no
whole rotation is formed. With the axes as the rows of `A`, the leading coordinates `y` and other normals `ξ`,

    z = ξ + Aᵀ (y − A ξ)

is independent and standard, and has `A z = y`. That holds for any orthonormal axes, so their choice biases nothing.
"""

import numpy as np

from cva_engine.core.arrays import Floats

_FIRST_SPARE, _LATER_SPARE = 1e-6, 1e-3
"""How far each unit direction leans towards a spare normal of its own, which nothing else reads. A direction that adds
less than this to those before it gives way to its spare, and not to rounding errors."""


def leading_axes(directions: Floats) -> tuple[Floats, Floats]:
    """Gram and Schmidt's, from `[time, direction, normal]`: their parts on those normals, and on the spare ones."""
    products = directions @ directions.mT
    lengths = np.sqrt(np.diagonal(products, axis1=1, axis2=2))
    per_length = np.where(lengths > 1e-100, 1 / np.maximum(lengths, 1e-100), 0.0)
    spare = np.where(np.arange(directions.shape[1]), _LATER_SPARE, _FIRST_SPARE)
    cosines = products * per_length[:, :, None] * per_length[:, None]
    weights = np.linalg.inv(np.linalg.cholesky(cosines + np.diag(spare**2)))
    return (weights * per_length[:, None]) @ directions, weights * spare
