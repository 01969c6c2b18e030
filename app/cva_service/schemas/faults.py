"""Refusals that point at a field other than the one being validated."""

from collections.abc import Iterable

from pydantic import ValidationError
from pydantic_core import InitErrorDetails, PydanticCustomError

from cva_engine.errors import Location


def refuse(faults: Iterable[tuple[Location, str]]) -> None:
    """From a validator, raises its faults if there are any. Each location is within the value being validated."""
    errors = [
        InitErrorDetails(type=PydanticCustomError("refused", "{why}", {"why": message}), loc=location, input=None)
        for location, message in faults
    ]
    if errors:
        raise ValidationError.from_exception_data("Request", errors)
