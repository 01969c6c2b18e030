"""Matches a batch's netting sets with those of the moved date, for an explain of the whole book."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

from cva_engine.errors import Fault, InputError
from cva_service.schemas.request import NettingSet


@dataclass(frozen=True)
class Pairing:
    moved: dict[int, int]
    """For each first set that is still there, its position among the moved ones."""
    new: list[int]
    """The moved sets that match no first one."""


def pair(first: Sequence[Any], moved: Sequence[Any]) -> Pairing:
    """By `id`, or without one by counterparty. Raises InputError where that could be read in two ways."""
    faults: list[Fault] = []
    before, after = (
        _by_identity(sets, location, faults)
        for sets, location in ((first, ("request", "netting_sets")), (moved, ("netting_sets",)))
    )
    if faults:
        raise InputError(*faults)
    matched = {position: after[identity] for identity, position in before.items() if identity in after}
    return Pairing(matched, sorted(set(range(len(moved))) - set(matched.values())))


def _by_identity(sets: Sequence[Any], under: tuple[str, ...], faults: list[Fault]) -> dict[tuple[str, str], int]:
    found: dict[tuple[str, str], int] = {}
    for position, netting_set in enumerate(sets):
        key = "id" if isinstance(netting_set, dict) and netting_set.get("id") is not None else "counterparty"
        name = netting_set.get(key) if isinstance(netting_set, dict) else None
        if isinstance(name, str) and (other := found.setdefault((key, name), position)) != position:
            message = f"netting set {other} has the same {key}: give each its own `id`, so that they can be matched"
            faults.append(Fault((*under, position, key), message))
    return found


def changed_terms(first: NettingSet, moved: NettingSet, position: int) -> Iterator[Fault]:
    for field in NettingSet.model_fields:
        if field != "trades" and getattr(first, field) != getattr(moved, field):
            message = "only a set's trades may change: give the moved set another `id` to explain it as a new one"
            yield Fault(("netting_sets", position, field), message)
