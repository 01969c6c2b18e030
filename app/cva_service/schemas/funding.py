"""What it costs us to borrow, and what we earn by lending."""

from typing import Annotated

from pydantic import Field

from cva_service.schemas.base import Rate, Schema
from cva_service.schemas.market import Pillar


class FundingSpread(Schema):
    """One point of a curve of funding spreads."""

    pillar: Pillar
    """A date, or a tenor such as `5Y`, which is added to the valuation date with no adjustment."""
    spread: Rate
    """Continuously compounded ACT/365F spread from today to the pillar, as a decimal: 80 bp is 0.008."""


class Funding(Schema):
    """Zero spreads over the reporting currency's discount curve."""

    borrowing: Annotated[list[FundingSpread], Field(min_length=1, max_length=100)]
    """Paid on a positive value net of collateral, in any order."""
    lending: Annotated[list[FundingSpread], Field(min_length=1, max_length=100)] | None = None
    """Earned on a negative value net of collateral, in any order. The same curve as `borrowing` if absent."""
