"""A request, completed with trades, quotes and fixings from files."""

import os
import re
import warnings
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

from pydantic import ValidationError

from cva_engine.errors import Fault, InputError
from cva_service.files import fixings as fixing_files
from cva_service.files import quotes as quote_files
from cva_service.files import trades as trade_files
from cva_service.files.draft import Draft
from cva_service.files.source import File, ReadOptions, Unreadable
from cva_service.files.table import Layout, Table, find_table
from cva_service.files.values import Values
from cva_service.problems import schema_faults
from cva_service.schemas.request import CvaRequest

__all__ = ["File", "Merged", "ReadOptions", "merge_files", "with_files"]

Source = File | str | os.PathLike[str]
Sources = Source | Sequence[Source] | None


@dataclass(frozen=True)
class Merged:
    """A request that has passed its schema, and what the user should know of how the files were read."""

    request: dict[str, Any]
    notes: list[str]
    _draft: Draft

    def where(self, pointer: str) -> str | None:
        """The file, row and column behind a JSON pointer into the request; None if no file gave that value."""
        location: list[str | int] = []
        node: Any = self.request
        for token in pointer.split("/")[1:]:
            part = token.replace("~1", "/").replace("~0", "~")
            if isinstance(node, list) and part.isdecimal() and int(part) < len(node):
                location.append(int(part))
                node = node[int(part)]
            else:
                location.append(part)
                node = node.get(part) if isinstance(node, dict) else None
        return self._draft.where(tuple(location))


def with_files(
    request: Mapping[str, Any],
    *,
    trades: Sources = None,
    quotes: Sources = None,
    fixings: Sources = None,
    options: ReadOptions | None = None,
) -> dict[str, Any]:
    """The request of `merge_files`, with each note raised as a Python warning."""
    merged = merge_files(request, trades=trades, quotes=quotes, fixings=fixings, options=options)
    for note in merged.notes:
        warnings.warn(note, stacklevel=2)
    return merged.request


def merge_files(
    request: Mapping[str, Any],
    *,
    trades: Sources = None,
    quotes: Sources = None,
    fixings: Sources = None,
    options: ReadOptions | None = None,
) -> Merged:
    """Adds the files' trades to a CVA request, and lets their curves and fixings replace its own.

    Raises `InputError`, with the file, row and column of each fault.
    """
    if not isinstance(request, Mapping):
        raise InputError(Fault((), "the request must be a JSON object"))
    draft, options = Draft(request), options or ReadOptions()
    gathered = quote_files.Quotes(draft)
    _read(draft, trades, options, trade_files.LAYOUT, partial(trade_files.add_trades, draft))
    _read(draft, quotes, options, quote_files.LAYOUT, gathered.add)
    _read(draft, fixings, options, fixing_files.LAYOUT, partial(fixing_files.add_fixings, draft))
    gathered.finish()
    if not draft.log.faults:
        _validate(draft)
    if draft.log.faults:
        raise InputError(*draft.log.faults)
    return Merged(draft.request, list(draft.log.notes), draft)


def _read(
    draft: Draft, sources: Sources, options: ReadOptions, layout: Layout, add: Callable[[Table, Values], None]
) -> None:
    for source in [sources] if isinstance(sources, File | str | os.PathLike) else sources or ():
        name = source.name if isinstance(source, File) else Path(source).name
        try:
            file = source if isinstance(source, File) else File(name, Path(source).read_bytes())
            table = find_table(file, layout, options, draft.log)
            add(table, Values(table, options))
        except Unreadable as error:
            draft.log.fault(layout.location, f"{name}: {error}")
        except OSError as error:
            draft.log.fault(layout.location, f"{source}: {error.strerror}")


def _validate(draft: Draft) -> None:
    try:
        CvaRequest.model_validate(draft.request)
    except ValidationError as invalid:
        for fault in schema_faults(invalid, draft.request):
            place, cause = draft.where(fault.location), fault.message
            if twin := re.match(r"trade (\d+) has the same id", cause):
                cause = f"{draft.where(('trades', int(twin[1]))) or 'a trade in the request'}{cause[twin.end(1) :]}"
            draft.log.fault(fault.location, f"{place}: {cause}" if place else fault.message)
