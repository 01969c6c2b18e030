"""What passes between a worker and its calculators. These are pickles, which never leave the pipe between the two."""

import pickle
import struct
from collections import Counter
from dataclasses import dataclass
from typing import Any

from cva_service.jobs.records import StoredRequest
from cva_service.tasks import Kind

LENGTH = struct.Struct("!Q")


@dataclass(frozen=True)
class Call:
    """Forgets the jobs that are not in `keep`, and calls a method of one job's `Work`, or a function.

    With neither, it frees memory.
    """

    keep: frozenset[str]
    job: str | None = None
    request: tuple[Kind, StoredRequest] | None = None
    """Given unless the calculator holds the job."""
    method: str = ""
    arguments: tuple[Any, ...] = ()
    function: str | None = None


@dataclass(frozen=True)
class Reply:
    value: Any
    """What was returned, or an exception to raise."""
    tallies: Counter[str]


class Raised(Exception):
    """An exception in a calculator. One from a job has no message, which might quote trade data."""

    def __init__(self, name: str, stack: list[str], message: str | None = None) -> None:
        super().__init__(name, stack, message)
        self.name, self.stack, self.message = name, stack, message


def framed(message: object) -> tuple[bytes, bytes]:
    body = pickle.dumps(message, pickle.HIGHEST_PROTOCOL)
    return LENGTH.pack(len(body)), body
