"""Errors as RFC 9457 problems, the same from the API, from a worker and on the command line."""

import json
from collections.abc import Iterator, Mapping, Sequence
from http import HTTPStatus
from typing import Any

from pydantic import ValidationError

from cva_engine.errors import Fault, Location
from cva_service.wording import cause

MAX_FAULTS = 1000
"""Faults listed in one problem. Its `detail` gives the full count."""

# Python's own phrases for these two changed in 3.13.
_TITLES = {413: "Content Too Large", 422: "Unprocessable Content"}


class Refusal(Exception):
    """A request that cannot be served, with the status that says why."""

    def __init__(
        self, status: int, detail: str, errors: Sequence[dict[str, str]] = (), headers: Mapping[str, str] | None = None
    ) -> None:
        super().__init__(status, detail, errors, headers)
        self.status = status
        self.detail = detail
        self.errors = errors
        self.headers = dict(headers or {})

    def problem(self) -> dict[str, Any]:
        title = _TITLES.get(self.status) or HTTPStatus(self.status).phrase
        problem = {"type": "about:blank", "title": title, "status": self.status, "detail": self.detail}
        return problem | {"errors": list(self.errors)} if self.errors else problem

    def json(self) -> bytes:
        return json.dumps(self.problem(), separators=(",", ":")).encode()


def try_later(status: int, detail: str, seconds: int) -> Refusal:
    return Refusal(status, detail, headers={"Retry-After": str(seconds)})


def pointer(location: Location) -> str:
    """The RFC 6901 pointer of a field."""
    return "".join("/" + str(part).replace("~", "~0").replace("/", "~1") for part in location)


def faults_of(problem: Mapping[str, Any]) -> list[Fault]:
    """Those that a problem lists, or else the problem itself as one."""

    def location(text: str) -> Location:
        return tuple(int(x) if x.isdecimal() else x.replace("~1", "/").replace("~0", "~") for x in text.split("/")[1:])

    listed = [Fault(location(fault["pointer"]), fault["detail"]) for fault in problem.get("errors") or ()]
    return listed or [Fault((), problem["detail"])]


def invalid(faults: Sequence[Fault], count: int | None = None) -> Refusal:
    """The 422 for faults in a request, of which there are `count` in all."""
    count = count or len(faults)
    errors = [{"pointer": pointer(fault.location), "detail": fault.message} for fault in faults[:MAX_FAULTS]]
    detail = "The request has a fault." if count == 1 else f"The request has {count} faults."
    return Refusal(422, detail + (f" The first {len(errors)} are listed." if count > len(errors) else ""), errors)


def schema_faults(error: ValidationError, document: object, under: Location = ()) -> list[Fault]:
    """The first faults that Pydantic found in a document, located in that document."""
    faults = []
    for line in _first_lines(error):
        location = _locate(line["loc"], line["type"], document)
        parent, given = None, document
        for part in location:
            parent, given = given, _child(given, part)
        faults.append(Fault((*under, *location), cause(line, given, parent)))
    return faults


def _child(node: Any, part: str | int) -> Any:
    if isinstance(node, list):
        return node[part] if isinstance(part, int) and part < len(node) else None
    return node.get(part) if isinstance(node, dict) else None


def _first_lines(error: ValidationError) -> Iterator[dict[str, Any]]:
    # A large body can hold millions of faults, and `errors()` would build a dictionary for each.
    text = error.json(include_url=False, include_input=False)
    decoder, position = json.JSONDecoder(), 0
    for _ in range(min(error.error_count(), MAX_FAULTS)):
        line, position = decoder.raw_decode(text, position + 1)
        yield line


def _locate(parts: Sequence[str | int], kind: str, node: Any) -> Location:
    """Follows Pydantic's location through the document, and drops the names that it gives to a union's branches."""
    if node is None:
        return tuple(parts)
    location: list[str | int] = []
    tagged = False
    for position, part in enumerate(parts):
        if isinstance(node, dict) and not tagged and node.get("type") == part and position < len(parts) - 1:
            tagged = True
        elif (isinstance(node, dict) and part in node) or (
            isinstance(node, list) and isinstance(part, int) and part < len(node)
        ):
            location.append(part)
            node, tagged = node[part], False  # type: ignore[index]
        elif position == len(parts) - 1 and kind in ("missing", "refused"):
            location.append(part)
    if kind.startswith("union_tag_") and isinstance(node, dict):
        location.append("type")
    return tuple(location)
