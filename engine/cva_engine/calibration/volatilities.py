"""Volatilities as a market's factors."""

from collections.abc import Sequence

from cva_engine.calibration.market_builder import MarketBuilder
from cva_engine.calibration.pillars import PillarQuote
from cva_engine.core.arrays import BASIS_POINT, Floats, Ints
from cva_engine.errors import Fault
from cva_engine.market.state import Factor


def volatility_factor(owner: str, pillar: str = "") -> Factor:
    stem = f"volatility/{owner}"
    return Factor("volatility", f"{stem}/{pillar}" if pillar else stem, BASIS_POINT, stem if pillar else None)


def add_volatilities(builder: MarketBuilder, owner: str, points: Sequence[PillarQuote]) -> Ints:
    """A constant volatility is one point with an empty pillar."""
    factors = [volatility_factor(owner, point.pillar) for point in points]
    columns = builder.add_given(factors, [point.value for point in points])

    def negative(z: Floats) -> list[Fault]:
        return [
            Fault(point.location, f"a volatility cannot be negative, as {value:g} is")
            for point, value in zip(points, z[columns].tolist(), strict=True)
            if value < 0
        ]

    builder.calibrator.checks.append(negative)
    return columns
