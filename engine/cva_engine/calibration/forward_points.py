"""Catches FX forward points in the wrong unit."""

import math
from collections.abc import Sequence

import numpy as np

from cva_engine.calibration.market_builder import MarketBuilder
from cva_engine.calibration.pillars import PillarQuote
from cva_engine.core.arrays import BASIS_POINT, Floats
from cva_engine.errors import Fault, InputError
from cva_engine.market.state import Curve

_WIDE_BASIS = 150 * BASIS_POINT
"""A year. Between the main currencies it has been wider only in a crisis."""
_YEAR_END_TURN = 10 * BASIS_POINT
"""Of the rate: what a few days can cost on top of that."""
_VANISHED = 0.05
"""The share of the implied points below which quotes look divided by a power of ten."""


def check_points(forwards: Sequence[PillarQuote], times: Floats, spot: float) -> None:
    """No two interest rates differ by 100% a year, nor does a forward stray twentyfold from its spot."""
    faults = [
        Fault(
            point.location,
            f"{point.value:g} is too far from a spot of {spot:g}. Decimals are expected: "
            f"{point.value:g} pips are {point.value / 1e4:g}, or {point.value / 100:g} for a pair quoted in JPY",
        )
        for point, time in zip(forwards, times, strict=True)
        if point.value <= -spot or abs(math.log1p(point.value / spot)) > min(time, 3.0)
    ]
    if faults:
        raise InputError(*faults)


def review_points(
    builder: MarketBuilder,
    name: str,
    currency: str,
    other: Curve,
    forwards: Sequence[PillarQuote],
    near: Floats,
    far: Floats,
    z: Floats,
) -> list[str]:
    """A warning if the curve `name` strays from that of an index of its currency, which is what wrong points do."""
    indices = [index for key, index in builder.indices.items() if key in builder.curves and key != name]
    index = max((i for i in indices if i.currency == currency), key=lambda i: i.overnight, default=None)
    if index is None:
        return []
    curves = builder.curves[name], builder.curves[index.name], other
    fitted, projected, foreign = (curve.integral(z, far) - curve.integral(z, near) for curve in curves)
    gap, length = np.abs(fitted - projected), far - near
    wide = gap > _WIDE_BASIS * length + _YEAR_END_TURN
    vanished = (np.abs(fitted - foreign) < _VANISHED * np.abs(projected - foreign)) & (gap > 10 * BASIS_POINT * length)
    if not wide.any() and not vanished.all():
        return []
    worst = int(np.argmax(wide * gap if wide.any() else gap))
    return [
        f"The {forwards[worst].pillar} forward points of {name} are far from what the two currencies' curves imply: "
        f"they put {currency} {(fitted - projected)[worst] / length[worst] / BASIS_POINT:+.0f} bp a year from "
        f"{index.name}. Check their unit and sign: a pip is 0.0001, or 0.01 for a pair quoted in JPY."
    ]
