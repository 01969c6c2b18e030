"""The trades of a netting set, each tagged by `type`."""
# ruff: noqa: F403

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Annotated, Union

from pydantic import AfterValidator, Field

from cva_engine.instruments.conventions import INDICES
from cva_engine.instruments.products.base import unknown_indices
from cva_service.schemas.faults import refuse
from cva_service.schemas.indices import IndexDefinition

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
    refuse(
        ((position, "id"), f"trade {first[trade.id]} has the same id: ids must be unique")
        for position, trade in enumerate(trades)
        if trade.id is not None and first.setdefault(trade.id, position) != position
    )
    return trades


def check_indices(trades: Sequence[Trade], own: Mapping[str, IndexDefinition]) -> None:
    """For a request's validator, since a trade alone does not know which indices its market defines."""
    known = {**INDICES, **own}
    # Most trades name one index, and a large book is quickly rid of those.
    rest = ((i, x) for i, x in enumerate(trades) if vars(x).get("index") not in known or vars(x).get("stub_indices"))
    faults = ((i, fault) for i, trade in rest for fault in unknown_indices(trade.in_engine(), known))
    refuse((("trades", position, *field), message) for position, (field, message) in faults)


Trades = Annotated[list[Trade], Field(min_length=1, max_length=100_000), AfterValidator(_unique_ids)]
TradesOrNone = Annotated[list[Trade], Field(max_length=100_000), AfterValidator(_unique_ids)]
