"""Ending a command with a message in place of a stack."""

from typing import TYPE_CHECKING, Any, NoReturn

import typer

if TYPE_CHECKING:
    from cva_service.settings import Settings


def fail(message: str, *details: str) -> NoReturn:
    from cva_service.report.formats import printable

    for line in (f"Error: {message}", *(f"  {detail}" for detail in details)):
        typer.echo(printable(line), err=True)
    raise typer.Exit(1)


def read_settings(**flags: Any) -> "Settings":
    """The environment's settings, overridden by the flags that were given."""
    from pydantic import ValidationError

    from cva_service.settings import Settings
    from cva_service.wording import cause

    try:
        return Settings(**{name: value for name, value in flags.items() if value is not None})
    except ValidationError as error:
        lines = (f"CVA_{str(line['loc'][0]).upper()}: {cause(line, line['input'])}" for line in error.errors())
        fail("the settings have faults.", *lines)
