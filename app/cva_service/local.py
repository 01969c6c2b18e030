"""Pricing in this process, with no service: for notebooks and scripts."""

from collections.abc import Mapping
from typing import Any

from cva_engine.errors import InputError
from cva_service.pricing.build import task
from cva_service.schemas.request import CvaRequest
from cva_service.tasks import complete

__all__ = ["InputError", "price"]


def price(request: Mapping[str, Any]) -> dict[str, Any]:
    """The result that `POST /v1/cva` gives for this request, figure for figure.

    Raises Pydantic's `ValidationError` if the request breaks the schema, and `InputError` if it cannot be priced. Both
    are kinds of `ValueError`. The first call for each size of netting set compiles for a few seconds.
    """
    return complete(task("cva", CvaRequest.model_validate(request)))
