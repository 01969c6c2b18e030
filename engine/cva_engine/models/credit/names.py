"""The names of a netting set, and the part that each plays in a loss."""

from dataclasses import dataclass
from typing import Literal

LossKind = Literal["cva", "dva", "unilateral"]
"""`cva`: the counterparty defaults, its guarantors have, and we have not. `unilateral`: the same whatever became of
us. `dva`: we default and the counterparty has not."""


@dataclass(frozen=True)
class Roles:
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

    def roles(self, kind: LossKind) -> Roles:
        if kind != "dva":
            return Roles(self.counterparty, self.guarantors, self.own if kind == "cva" else None)
        if self.own is None:
            raise ValueError("there is no DVA without an own name")
        return Roles(self.own, (), self.counterparty)

    @property
    def parties(self) -> Roles:
        """Those whose survival keeps the trades, and their funding, alive."""
        return Roles(self.counterparty, (), self.own)
