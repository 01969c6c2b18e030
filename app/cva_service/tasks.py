"""The shape of a computation, as the queue and the in-process call both drive it."""

from collections.abc import Sequence
from typing import Any, Literal, Protocol

from cva_engine.core.arrays import Floats

Kind = Literal["cva", "explain", "scenarios", "what_if"]

Partial = dict[str, Floats]
"""What one block yields: finite float64 arrays of any shape."""


class Task(Protocol):
    """Work in blocks of replicates. The request alone fixes the blocks, so who runs which changes no figure.

    Any method may raise `InputError`.
    """

    def blocks(self, done: Sequence[Partial]) -> int:
        """How many blocks are wanted in all, given every block wanted so far. Finished once this is `len(done)`."""

    def run(self, block: int) -> Partial:
        """Computes one block."""

    def running(self, done: Sequence[Partial]) -> dict[str, float] | None:
        """The headline estimate from any finished blocks, or None while there are too few for an interval."""

    def finish(self, done: Sequence[Partial]) -> dict[str, Any]:
        """The result as plain JSON values, from all blocks in order."""


def complete(task: Task) -> dict[str, Any]:
    """Runs a task to its end in this process."""
    done: list[Partial] = []
    while (wanted := task.blocks(done)) > len(done):
        done += [task.run(block) for block in range(len(done), wanted)]
    return task.finish(done)
