"""Standard normals from Owen-scrambled Sobol points, made inside the kernel so that no path is ever stored."""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from numpy.typing import NDArray

from cva_engine.core.cache import remembered
from cva_engine.models.rates_fx.gaussian import polynomial

INDEX_BITS = 17
"""A replicate has at most 2^17 points."""

LANE_BITS = 8
"""A pass takes its paths from among 2^8 consecutive points."""

# Wichura, "Algorithm AS 241", Applied Statistics 37 (1988), PPND7: numerators and denominators, lowest power first.
_CENTRE = (3.3871327179, 50.434271938, 159.29113202, 59.109374720), (1.0, 17.895169469, 78.757757664, 67.187563600)
_TAIL = (1.4234372777, 2.7568153900, 1.3067284816, 0.17023821103), (1.0, 0.73700164250, 0.12021132975)


class Points(NamedTuple):
    """Which scrambled Sobol points each bundle takes."""

    first: Any
    """`[time]`"""
    scramble: Any
    """`[time, 2, dimension]`"""
    basis: Any


def _reverse_bits(x: Any) -> Any:
    for shift, mask in ((1, 0x55555555), (2, 0x33333333), (4, 0x0F0F0F0F), (8, 0x00FF00FF)):
        x = ((x >> shift) & mask) | ((x & mask) << shift)
    return (x >> 16) | (x << 16)


@remembered()
def sobol_basis(dimensions: int) -> NDArray[np.uint32]:
    """`[bit, dimension]`, bits reversed: the point of an index is the exclusive or of the rows of its set bits."""
    from scipy.stats import qmc  # a third of a second to import, so only where points are drawn

    engine = qmc.Sobol(dimensions, scramble=False, bits=32)
    rows = []
    for bit in range(INDEX_BITS):
        engine.fast_forward(2 ** (bit + 1) - 1 - engine.num_generated)  # SciPy counts in Gray code
        rows.append(engine.random(1)[0] * 2.0**32)
    return _reverse_bits(np.array(rows).astype(np.uint32))


def sobol_points(basis: Array, indices: Array) -> Array:
    """`[index, dimension]`, unscrambled and with bits reversed."""
    chosen = (indices.astype(jnp.uint32)[None] >> np.arange(INDEX_BITS, dtype=np.uint32)[:, None]) & 1
    return lax.reduce(chosen[..., None] * basis[:, None], np.uint32(0), lax.bitwise_xor, (0,))


def _scrambled(points: Array, offset: Array, multiplier: Array) -> Array:
    """Nested scrambling by a hash in which each digit depends only on those before it (Laine and Karras, 2011).

    The constants are Vegdahl's. A uniform `offset` makes every point exactly uniform, so estimates are unbiased.
    """
    x = points ^ (points * np.uint32(0x3D20ADEA))
    x = (x + offset) * (multiplier | 1)
    x ^= x * np.uint32(0x05526C56)
    x ^= x * np.uint32(0x53A22864)
    return _reverse_bits(x)


def words(points: Points, lanes: Array) -> Callable[[Array | int, int], Array]:
    """A function from a first dimension and a count of them to `[time, dimension, path]`: uniform 32-bit integers.

    Each path takes the point that lies `lanes [time, path]` after its bundle's first, whose index has none of those
    bits set.
    """
    masks = -((lanes.astype(jnp.uint32)[None] >> np.arange(LANE_BITS, dtype=np.uint32)[:, None, None]) & 1)
    masks, start = lax.optimization_barrier((masks, sobol_points(points.basis, points.first)))
    by_dimension = start, *points.scramble.swapaxes(0, 1), points.basis

    def block(first: Array | int, count: int) -> Array:
        own = partial(
            lax.dynamic_slice_in_dim, start_index=first, slice_size=count, axis=1, allow_negative_indices=False
        )
        x, offset, multiplier, basis = (own(field)[..., None] for field in by_dimension)
        for bit in range(LANE_BITS):
            x ^= masks[bit, :, None] & basis[None, bit]
        # Fused with the broadcasts above, a quantile would not be vectorised.
        return lax.optimization_barrier(_scrambled(x, offset, multiplier))

    return block


def normal_quantile(word: Array) -> Array:
    """Of the middle of that one among 2^32 equal parts of the unit interval.

    It is worked out in single precision, which is several times faster, and is exactly odd. Its error of about 1e-7
    moves a variance by as little, and no bump of the market changes it.
    """
    from_end = jnp.minimum(word, ~word).astype(jnp.int32)
    tail, centred = ((x.astype(jnp.float32) + 0.5) * 2.0**-32 for x in (from_end, 2**31 - 1 - from_end))
    depth, square = jnp.sqrt(-jnp.log(tail)) - 1.6, 0.180625 - centred**2
    inside = square >= 0
    numerator = jnp.where(inside, centred * polynomial(_CENTRE[0], square), polynomial(_TAIL[0], depth))
    denominator = jnp.where(inside, polynomial(_CENTRE[1], square), polynomial(_TAIL[1], depth))
    return lax.optimization_barrier(jnp.where(word < ~word, -numerator, numerator) / denominator).astype(jnp.float64)
