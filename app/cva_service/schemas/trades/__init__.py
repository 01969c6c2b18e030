"""The trades of a netting set, each tagged by `type`."""
# ruff: noqa: F403

from typing import TYPE_CHECKING, Annotated, Union

from pydantic import AfterValidator, Field, ValidationError
from pydantic_core import InitErrorDetails, PydanticCustomError

# isort: off
from cva_service.schemas.trades.swaps import *
from cva_service.schemas.trades.payments import *
from cva_service.schemas.trades.options import *
from cva_service.schemas.trades.terms import PRODUCTS, Identified

if TYPE_CHECKING:
    Trade = Identified
else:
    Trade = Annotated[Union[*PRODUCTS], Field(discriminator="type")]


def _unique_ids(trades: list[Trade]) -> list[Trade]:
    first: dict[str, int] = {}
    errors = [
        InitErrorDetails(
            type=PydanticCustomError(
                "duplicate_id", "trade {first} has the same id: ids must be unique", {"first": first[trade.id]}
            ),
            loc=(position, "id"),
            input=trade.id,
        )
        for position, trade in enumerate(trades)
        if trade.id is not None and first.setdefault(trade.id, position) != position
    ]
    if errors:
        raise ValidationError.from_exception_data("Trades", errors)
    return trades


Trades = Annotated[list[Trade], Field(min_length=1, max_length=100_000), AfterValidator(_unique_ids)]
