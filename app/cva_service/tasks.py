"""The shape of a computation, as the queue and the in-process call both drive it."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass
from typing import Any, Literal, Protocol

from cva_engine.core.arrays import Floats

Kind = Literal["cva", "explain", "scenarios", "what_if"]

Partial = dict[str, Floats]
"""What one block yields: finite float64 arrays of any shape."""


@dataclass(frozen=True)
class InBook:
    """What the task of one netting set must know of its batch, to contribute to the totals."""

    sets: int
    """How many netting sets the batch has."""
    capital_names: Collection[str] | None = None
    """If the batch asks for capital, the keys of `capital.names`, or at least those that this set refers to."""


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

    def contribution(self, done: Sequence[Partial]) -> bytes | None:
        """What it adds to its batch's totals, from all blocks in order. None unless it was built with an `InBook`."""


def all_blocks(task: Task) -> list[Partial]:
    """Runs them in this process."""
    done: list[Partial] = []
    while (wanted := task.blocks(done)) > len(done):
        done += [task.run(block) for block in range(len(done), wanted)]
    return done


def complete(task: Task) -> dict[str, Any]:
    return task.finish(all_blocks(task))
