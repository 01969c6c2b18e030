"""What all schemas share: strictness, and numbers that know their unit."""

from collections.abc import Callable
from datetime import date
from typing import Annotated

from pydantic import AfterValidator, BaseModel, BeforeValidator, ConfigDict, Field


class Schema(BaseModel):
    """Refuses unknown fields, NaN and infinity. A field's docstring is its description in OpenAPI."""

    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False, use_attribute_docstrings=True)


def decimal_below(limit: float) -> Callable[[float], float]:
    """A check that catches a percentage or a number of basis points sent in place of a decimal."""

    def check(value: float) -> float:
        if abs(value) > limit:
            raise ValueError(
                f"{value:g} is beyond ±{limit:g}. Decimals are expected: "
                f"{value:g}% is {value / 100:g}, and {value:g} bp is {value / 1e4:g}"
            )
        return value

    return check


Number = Annotated[float, Field(strict=True)]
"""A JSON number: `true` and `"0.01"` are refused rather than read as one."""
Rate = Annotated[Number, AfterValidator(decimal_below(1.0))]
Name = Annotated[str, Field(min_length=1, max_length=200)]
Currency = Annotated[str, Field(pattern=r"^[A-Z]{3}$")]


def _iso_date(value: object) -> date:
    if type(value) is date:
        return value
    if isinstance(value, str) and len(value) == 10 and value[4] == "-" == value[7]:
        return date.fromisoformat(value)
    raise ValueError("an ISO 8601 date such as 2024-07-10 is expected")


def _in_calendar(value: date) -> date:
    if not 1950 <= value.year <= 2150:
        raise ValueError("the year must be from 1950 to 2150")
    return value


Date = Annotated[date, BeforeValidator(_iso_date), AfterValidator(_in_calendar)]
