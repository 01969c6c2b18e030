"""Errors, as RFC 9457 has them."""

from pydantic import Field

from cva_service.schemas.base import Schema


class FieldFault(Schema):
    """One thing wrong with one input."""

    pointer: str
    """JSON pointer of the field in the request, such as `/trades/0/fixed_rate`. Empty for the request as a whole."""
    detail: str
    """The cause and, where there is one, the remedy."""
    parameter: str | None = None
    """Name of the header or query parameter, when the fault is in one."""


class Problem(Schema):
    """Why a request was not served."""

    type: str
    """Always `about:blank`: the status says what kind of problem this is."""
    title: str
    """The name of the status."""
    status: int
    """HTTP status code."""
    detail: str
    """What happened, and what to do about it."""
    errors: list[FieldFault] = Field(default_factory=list)
    """With 422: each fault, up to 1,000."""
