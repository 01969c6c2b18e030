"""From the schemas of requests to the engine's inputs, and from its results to plain JSON values."""

from collections.abc import Mapping
from dataclasses import is_dataclass, replace
from datetime import date
from typing import Any

from pydantic import TypeAdapter

from cva_engine.analytics.requests import Request
from cva_engine.analytics.results import Result, Sensitivities
from cva_service import __version__
from cva_service.pricing.trades import product
from cva_service.schemas.request import CvaRequest

_REQUEST = TypeAdapter(Request)


def engine_request(request: CvaRequest) -> Request:
    """The two have the same fields."""
    setting = _REQUEST.validate_python(request.model_dump(exclude={"trades"}) | {"trades": ()})
    return replace(setting, trades=tuple(map(product, request.trades)))


def presented(result: Result, more: Mapping[str, object] = {}) -> dict[str, Any]:
    """With `more` fields before the closing ones."""
    fields = plain(result)
    closing = {"warnings": fields.pop("warnings"), "run": fields.pop("run") | {"version": __version__}, "report": None}
    return {**fields, **more, **closing}


def plain(node: object) -> Any:
    if isinstance(node, Sensitivities):
        return list(node.rows())
    if is_dataclass(node):
        return {name: child if type(child) is float else plain(child) for name, child in vars(node).items()}
    if isinstance(node, tuple | list):
        return [plain(child) for child in node]
    return node.isoformat() if isinstance(node, date) else node
