"""Greeks by replicate, and the measures under which they are reported."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Literal

from cva_engine.core.arrays import Floats, Ints
from cva_engine.market.state import Kind

Measure = Literal[
    "credit_delta",
    "rate_delta",
    "vega",
    "correlation_delta",
    "fx_delta",
    "funding_delta",
    "cross_gamma",
    "credit_gamma",
    "rate_gamma",
]
DEFAULT_GREEKS: tuple[Measure, ...] = (
    "credit_delta",
    "rate_delta",
    "vega",
    "funding_delta",
    "cross_gamma",
    "credit_gamma",
)
FIRST_ORDER: Mapping[Kind, Measure] = {
    "credit": "credit_delta",
    "rate": "rate_delta",
    "volatility": "vega",
    "mean_reversion": "vega",
    "fx": "fx_delta",
    "correlation": "correlation_delta",
    "funding": "funding_delta",
}


@dataclass(frozen=True)
class Greeks:
    """A price and its derivatives in the stored units of the factors, one independent estimate per replicate."""

    value: Floats
    """`[replicate]`"""
    gradient: Floats
    """`[replicate, factor]`"""
    rows: Ints
    """The factors whose rows of the Hessian are known, in order: none, the credit ones, or all."""
    hessian: Floats
    """`[replicate, row, factor]`"""

    def __add__(self, other: "Greeks") -> "Greeks":
        return Greeks(self.value + other.value, self.gradient + other.gradient, self.rows, self.hessian + other.hessian)

    def __sub__(self, other: "Greeks") -> "Greeks":
        return Greeks(self.value - other.value, self.gradient - other.gradient, self.rows, self.hessian - other.hessian)
