"""The terms that several products share."""

from datetime import date
from typing import TYPE_CHECKING, Annotated, Literal

from pydantic import Field, ValidationInfo, field_validator

from cva_engine.instruments.conventions import INDICES, MONTHS, Adjustment, Frequency, Stub
from cva_service.schemas.base import Date, Name, Number, Rate, Schema
from cva_service.schemas.indices import CalendarName, Flag, Lag

if TYPE_CHECKING:
    IndexName = str
else:
    IndexName = Literal[tuple(INDICES)]

LARGEST_AMOUNT = 1e15
LONGEST_YEARS = 100

Amount = Annotated[Number, Field(gt=0, le=LARGEST_AMOUNT)]
Position = Literal["long", "short"]
NotionalSteps = Annotated[dict[Date, Annotated[Number, Field(ge=0, le=LARGEST_AMOUNT)]], Field(max_length=1200)]
RateSteps = Annotated[dict[Date, Rate], Field(max_length=1200)]


def check_end(start: date | None, end: date, start_name: str = "start") -> date:
    """`start` is None when it was itself refused."""
    if start is not None and end <= start:
        raise ValueError(f"it must be after `{start_name}`, which is {start}")
    if start is not None and (end - start).days > 366 * LONGEST_YEARS:
        raise ValueError(f"it must be within {LONGEST_YEARS} years of `{start_name}`, which is {start}")
    return end


def check_steps(steps: dict[date, float] | None, info: ValidationInfo) -> None:
    end = info.data.get("end")
    if steps and end and max(steps) >= end:
        raise ValueError(f"the step on {max(steps)} would never apply: it must be before `end`, which is {end}")
    start = info.data.get("start")
    if steps and start and min(steps) <= start:
        raise ValueError(f"the step on {min(steps)} must be after `start`, which is {start}")


def check_frequency(frequency: Frequency | None, info: ValidationInfo) -> Frequency | None:
    """A term rate is projected over its coupon's period, which is right only if that is the rate's own tenor."""
    index = INDICES.get(info.data.get("index") or "")
    if frequency and index and not index.overnight and MONTHS[frequency] != MONTHS[index.frequency]:
        raise ValueError(f"{index.name} pays every {index.frequency}: leave this out, or use the index of that tenor")
    return frequency


class Identified(Schema):
    """What every trade has."""

    id: Name | None = None
    """Names the trade in errors, warnings and allocations. Unique within the netting set."""

    @classmethod
    def __pydantic_init_subclass__(cls, **options: object) -> None:
        if "type" in cls.model_fields:
            PRODUCTS.append(cls)


PRODUCTS: list[type[Identified]] = []
"""Every schema that has a `type`."""


class Rolled(Identified):
    """How the dates of a trade's periods roll."""

    calendar: CalendarName | None = None
    """Holidays for accrual and payment dates; join several with `+`. Default: those of the trade's indices."""
    adjustment: Adjustment = "modified_following"
    """How an accrual date on a holiday moves. With `unadjusted`, the payment still rolls forward."""
    stub: Stub = "short_first"
    """Where an irregular period goes. With a first stub the dates run backward from `end`, otherwise forward."""
    end_of_month: Flag = False
    """Whether dates stay at month ends, if the date that they run from is one."""
    payment_lag: Lag | None = None
    """Business days from the end of a period to its payment. Default: the market standard of the index."""


class Scheduled(Rolled):
    """A trade that accrues between two dates."""

    start: Date
    """First day of accrual, before adjustment. It may be in the past or the future."""
    end: Date
    """End of the last period, before adjustment."""

    @field_validator("end")
    @classmethod
    def _after_start(cls, end: date, info: ValidationInfo) -> date:
        return check_end(info.data.get("start"), end)
