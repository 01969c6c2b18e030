"""A job from uploaded files."""

from typing import Annotated, Any, Literal

import orjson
from fastapi import APIRouter, Form, Request, Response, UploadFile
from pydantic import BaseModel, BeforeValidator, ConfigDict, Field

from cva_engine.errors import Fault, InputError
from cva_service.api.caller import Caller
from cva_service.api.responses import ACCEPTED, SUBMISSION_PROBLEMS
from cva_service.files.merge import File, ReadOptions, merge_files
from cva_service.jobs.intake import check_nesting, parse

router = APIRouter()

_ASKED_FOR = {"exposure": {}, "allocation": True, "hedges": True}


def _chosen(parts: Any) -> Any:
    """Without the placeholders that a form sends for a file input left empty."""
    if not isinstance(parts, list):
        return parts
    return [part for part in parts if part != "" and (getattr(part, "filename", True) or part.size)]


Files = Annotated[list[UploadFile], BeforeValidator(_chosen), Field(max_length=32)]
_BlankIsAuto = BeforeValidator(lambda value: value or "auto")


class Upload(BaseModel):
    """A request and the files that complete it."""

    model_config = ConfigDict(extra="forbid", use_attribute_docstrings=True)

    request: UploadFile
    """A JSON file, as for `POST /v1/jobs`, less whatever the other files give."""
    trades: Files = []
    """CSV or xlsx files of trades, which are added to the request's."""
    quotes: Files = []
    """CSV or xlsx files of quotes. A curve that they quote replaces the request's."""
    fixings: Files = []
    """CSV or xlsx files of past fixings."""
    # Swagger UI preselects a list's first value, so that must be the one that assumes nothing.
    date_order: Annotated[Literal["auto", "dmy", "mdy"], _BlankIsAuto] = "auto"
    """Order of day and month in a date such as 01/02/2024. With `auto`, the file must show it."""
    decimal: Annotated[Literal["auto", "point", "comma"], _BlankIsAuto] = "auto"
    """Decimal mark in a number such as 1.234. With `auto`, the file must show it."""
    encoding: str = ""
    """Code page of CSV files that are not Unicode, such as `cp1250` or `gbk`."""
    sheet: str = ""
    """The sheet to read, if several in a workbook hold the same kind of table."""
    exposure: bool = False
    """Asks for the exposure profile, even if the request does not."""
    allocation: bool = False
    """Asks for the CVA by trade, even if the request does not."""
    hedges: bool = False
    """Asks for the hedges, even if the request does not."""


@router.post("/v1/uploads", status_code=202, responses=ACCEPTED | SUBMISSION_PROBLEMS, tags=["Jobs"])
async def upload(
    form: Annotated[Upload, Form(media_type="multipart/form-data")], caller: Caller, http: Request
) -> Response:
    """Queues a CVA request whose trades, quotes or fixings are in CSV or xlsx files.

    A fault in a file is given with its row and column. Whatever was assumed or passed over in reading the files is
    among the result's `warnings`.
    """
    if len((await http.form()).getlist("request")) > 1:
        raise InputError(Fault(("request",), "an upload takes one request"))
    files = {
        kind: [File((part.filename or kind)[:200], await part.read()) for part in getattr(form, kind)]
        for kind in ("trades", "quotes", "fixings")
    }
    options = ReadOptions(
        date_order=None if form.date_order == "auto" else form.date_order,
        decimal=None if form.decimal == "auto" else form.decimal,
        encoding=form.encoding or None,
        sheet=form.sheet or None,
    )
    asked = {field: value for field, value in _ASKED_FOR.items() if getattr(form, field)}
    body, notes = await caller.offload(_merge, await form.request.read(), files, options, asked)
    return await caller.submit("cva", body, warnings=notes)


def _merge(
    body: bytes, files: dict[str, list[File]], options: ReadOptions, asked: dict[str, Any]
) -> tuple[bytes, list[str]]:
    request = parse(body)
    check_nesting(request)
    merged = merge_files(request, **files, options=options)
    added = {field: value for field, value in asked.items() if not merged.request.get(field)}
    return orjson.dumps(merged.request | added), merged.notes
