"""The credit support annex."""

from typing import Annotated, Literal

from pydantic import Field

from cva_service.schemas.base import Number, Schema

Amount = Annotated[Number, Field(ge=0, le=1e30)]


class Collateral(Schema):
    """Cash collateral in the reporting currency, earning its overnight rate."""

    threshold: Amount = 0.0
    """Our exposure above which the counterparty posts, in the reporting currency."""
    own_threshold: Amount | None = None
    """Their exposure above which we post, in the reporting currency. The same as `threshold` if absent."""
    posted_by: Literal["both", "counterparty", "own"] = "both"
    """Who posts variation margin. Anything but `both` is a one-way agreement."""
    minimum_transfer: Amount = 0.0
    """Minimum transfer amount, in the reporting currency. It acts as an addition to each threshold."""
    independent_amount: Annotated[Number, Field(ge=-1e15, le=1e15)] = 0.0
    """Held by us on top of variation margin, in the reporting currency; negative if we posted it. Not segregated."""
    margin_period_days: Annotated[int, Field(strict=True, ge=0, le=365)] = 0
    """Calendar days from the last margin call that was met to the close-out."""
    flows_in_margin_period: Literal["paid", "unpaid", "own_paid"] = "paid"
    """Who makes the payments that fall due inside the margin period: both sides, neither, or only the side that does
    not default (we, for the CVA)."""
