"""Faults in the input that only show once the engine works on it."""

from dataclasses import dataclass

Location = tuple[str | int, ...]
"""The path to an input, such as `("market", "credit", "ACME", "quotes", 2, "spread")`."""


@dataclass(frozen=True)
class Fault:
    """One thing wrong with one input. The message gives the cause and, where there is one, the remedy."""

    location: Location
    message: str


class InputError(ValueError):
    """The input cannot be priced. Holds every fault found, not just the first."""

    def __init__(self, *faults: Fault) -> None:
        super().__init__(*faults)
        self.faults = faults

    def __str__(self) -> str:
        return "; ".join(f"/{'/'.join(map(str, fault.location))}: {fault.message}" for fault in self.faults)
