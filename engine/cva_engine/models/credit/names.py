"""The names of a netting set, and the part that each plays in a leg."""

from dataclasses import dataclass
from typing import Literal

Leg = Literal["cva", "dva", "unilateral"]
"""`cva`: the counterparty defaults, its guarantors have, and we have not. `unilateral`: the same whatever became of
us. `dva`: we default and the counterparty has not."""


@dataclass(frozen=True)
class Cast:
    """A loss at time `t` needs `first` to default at `t`, the `defaulted` to have done so, and `survivor` not to."""

    first: str
    defaulted: tuple[str, ...]
    survivor: str | None

    @property
    def others(self) -> tuple[str, ...]:
        return self.defaulted if self.survivor is None else (*self.defaulted, self.survivor)

    @property
    def members(self) -> tuple[str, ...]:
        return (self.first, *self.others)


@dataclass(frozen=True)
class Names:
    counterparty: str
    own: str | None = None
    guarantors: tuple[str, ...] = ()

    @property
    def listed(self) -> tuple[str, ...]:
        """In the order of a correlation matrix."""
        return (self.counterparty, *(() if self.own is None else (self.own,)), *self.guarantors)

    def cast(self, leg: Leg) -> Cast:
        if leg != "dva":
            return Cast(self.counterparty, self.guarantors, self.own if leg == "cva" else None)
        if self.own is None:
            raise ValueError("there is no DVA without an own name")
        return Cast(self.own, (), self.counterparty)

    @property
    def parties(self) -> Cast:
        """Those whose survival keeps the trades, and their funding, alive."""
        return Cast(self.counterparty, (), self.own)
