"""A batch is stored as its shared setting, once, and for each netting set its trades and its own names' credit."""

import json
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import orjson
from pydantic import TypeAdapter, ValidationError

from cva_engine.errors import Fault, Location
from cva_service.jobs.intake import check_nesting, parse
from cva_service.problems import invalid, schema_faults
from cva_service.schemas.base import Name
from cva_service.schemas.intensity import StochasticIntensity
from cva_service.schemas.market import CreditCurve
from cva_service.schemas.request import NettingSet, Setting

_SETTING = TypeAdapter(Setting)
_NETTING_SET = TypeAdapter(NettingSet)
_BY_NAME: dict[str, TypeAdapter[Any]] = {
    "market": TypeAdapter(dict[Name, CreditCurve]),
    "model": TypeAdapter(dict[Name, StochasticIntensity]),
}
"""The sections whose `credit` has an entry for each name."""


@dataclass(frozen=True)
class Member:
    """One netting set: its part of the request, or the problem that it failed with."""

    counterparty: str | None
    valid: bool
    content: bytes


@dataclass(frozen=True)
class SplitBatch:
    setting: bytes
    members: list[Member]


def split(body: bytes, max_sets: int) -> SplitBatch:
    """Refuses the batch for a fault in what is shared. A fault that only some sets depend on fails only those."""
    document = parse(body)
    check_nesting(document)
    if not isinstance(document, dict):
        raise invalid([Fault((), "a JSON object is expected")])
    sets = document.pop("netting_sets", None)
    credit: dict[str, dict[str, Any]] = {section: {} for section in _BY_NAME}
    for section in _BY_NAME:
        if isinstance(document.get(section), dict) and isinstance(document[section].get("credit"), dict):
            credit[section], document[section]["credit"] = document[section]["credit"], {}

    shared_faults = _faults(_SETTING, document, ())
    if not isinstance(sets, list) or not 1 <= len(sets) <= max_sets:
        message = f"a list of 1 to {max_sets} netting sets is expected"
        raise invalid([*shared_faults, Fault(("netting_sets",), message)])

    name_faults: dict[str, list[Fault]] = {}
    for section, adapter in _BY_NAME.items():
        for name, entry in credit[section].items():
            name_faults.setdefault(name, []).extend(_faults(adapter, {name: entry}, (section, "credit")))
    for name in credit["model"].keys() - credit["market"].keys():
        name_faults[name].append(Fault(("model", "credit", name), "this name is not in `market.credit`"))
    # No job would report a fault in a name that no set refers to.
    used = {name for netting_set in sets for name in with_proxies(_names(netting_set), credit["market"])}
    shared_faults += [fault for name, faults in name_faults.items() if name not in used for fault in faults]
    if shared_faults:
        raise invalid(shared_faults)
    members = [_member(index, netting_set, credit, name_faults) for index, netting_set in enumerate(sets)]
    return SplitBatch(_dump(document), members)


def _member(index: int, netting_set: Any, credit: dict[str, Any], name_faults: dict[str, list[Fault]]) -> Member:
    names = with_proxies(_names(netting_set), credit["market"])
    counterparty = netting_set.get("counterparty") if isinstance(netting_set, dict) else None
    label = counterparty if isinstance(counterparty, str) and len(counterparty) <= 200 else None
    faults = _faults(_NETTING_SET, netting_set, ("netting_sets", index))
    faults += [fault for name in names for fault in name_faults.get(name, ())]
    if faults:
        return Member(label, False, invalid(faults).json())
    own = {section: {name: by_name[name] for name in names if name in by_name} for section, by_name in credit.items()}
    return Member(label, True, _dump({"netting_set": netting_set, "credit": own}))


def _names(netting_set: Any) -> list[str]:
    """The names that a netting set refers to, whether or not it is valid."""
    if not isinstance(netting_set, dict):
        return []
    guarantors = netting_set.get("guarantors")
    names = [netting_set.get("counterparty"), netting_set.get("own")]
    names += guarantors if isinstance(guarantors, list) else []
    return list(dict.fromkeys(name for name in names if isinstance(name, str)))


def with_proxies(names: Iterable[str], curves: dict[str, Any]) -> list[str]:
    """The names and all that their credit curves rest on, whether or not those curves are valid."""
    found = list(seen := dict.fromkeys(names))
    for name in found:
        proxy = curves[name].get("proxy") if isinstance(curves.get(name), dict) else None
        found += [other for other in proxy if other not in seen] if isinstance(proxy, dict) else []
        seen |= dict.fromkeys(found[len(seen) :])
    return found


def _faults(adapter: TypeAdapter[Any], document: Any, under: Location) -> list[Fault]:
    try:
        adapter.validate_python(document)
    except ValidationError as error:
        return schema_faults(error, document, under)
    return []


def _dump(document: Any) -> bytes:
    return json.dumps(document, separators=(",", ":")).encode()


def member_request(setting: bytes, member: bytes) -> dict[str, Any]:
    """The whole CVA request of one stored member."""
    request, own = orjson.loads(setting), orjson.loads(member)
    for section, by_name in own["credit"].items():
        request[section]["credit"] = by_name
    return dict(request | own["netting_set"])


def in_batch(fault: Fault, index: int) -> Fault:
    """Moves a fault from a member's own request to its place in the batch request."""
    if fault.location and fault.location[0] not in NettingSet.model_fields:
        return fault
    return Fault(("netting_sets", index, *fault.location), fault.message)
