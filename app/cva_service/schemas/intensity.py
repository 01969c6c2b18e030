"""Wrong-way risk: a default intensity that moves with rates."""

from typing import Annotated

from pydantic import AfterValidator, Field

from cva_service.schemas.base import Number, Schema, decimal_below


class StochasticIntensity(Schema):
    """The counterparty's intensity is `φ(t) exp(Y)`, where `Y` is an Ornstein-Uhlenbeck process and `φ` is fitted to
    the name's credit curve."""

    volatility: Annotated[Number, Field(ge=0), AfterValidator(decimal_below(2.0))]
    """Volatility of the logarithm of the intensity, per square root of a year, as a decimal (0.5 is 50%)."""
    mean_reversion: Annotated[Number, Field(ge=0), AfterValidator(decimal_below(5.0))]
    """Speed at which the logarithm reverts, per year, as a decimal."""
    correlation: Annotated[Number, AfterValidator(decimal_below(1.0))]
    """With the reporting currency's short rate, as a decimal. If positive, default is likelier when rates are high."""
