"""The steps that add up a batch, as a calculator or a local call takes them. `folds` describes what they exchange."""

from typing import Any

import orjson

from cva_engine.errors import InputError
from cva_service.jobs.encoding import encode_result
from cva_service.jobs.folds import DIGEST, NAMES_GAMMAS, EndedSet, Ending, Folded, FoldInput, mark
from cva_service.jobs.work import Finished, storable
from cva_service.plausibility import ahead
from cva_service.pricing.totals import BookTotals, capital_result
from cva_service.problems import Refusal, faults_of
from cva_service.report.greeks import is_whole
from cva_service.schemas.capital import Capital
from cva_service.schemas.request import Setting
from cva_service.tasks import Kind

Row = dict[str, Any]

_NO_SHARE = Refusal(500, "The worker that priced this set kept no figures for the totals.").problem()


def _book(kind: Kind, setting: bytes, sums: bytes | None) -> BookTotals:
    shared = orjson.loads(setting)
    book = shared.pop("book")
    return BookTotals(kind, Setting.model_validate(shared), book["bilateral"], book["quoted"], sums)


def add_sets(kind: Kind, given: FoldInput) -> Folded:
    book, missing = _book(kind, given.setting, given.sums), []
    for ended in given.sets:
        record = orjson.loads(ended.record)
        labels = {"position": record["index"], "id": record.get("netting_set")}
        if ended.share:
            report = record.get("batch") and f"/v1/jobs/{record['batch']}-{record['index']}/report"
            book.add(ended.share, labels | {"report": report})
        else:
            missing.append(labels | {"counterparty": record.get("counterparty")} | _cause(record["status"], ended))
    counterparties, capital = book.close_counterparties(
        given.counterparties, orjson.loads(given.setting)["book"]["capital"]
    )
    sections = book.close_names(given.names) | {"counterparties": counterparties}
    sections["missing"] = sorted(missing, key=lambda row: row["position"])
    if rows := sections.get("sensitivities"):
        sections |= {"sensitivities": [], NAMES_GAMMAS: []}
        for row in rows:
            is_brief = row["factor2"] is None or (is_whole(row["factor"]) and is_whole(row["factor2"]))
            sections["sensitivities" if is_brief else NAMES_GAMMAS].append(row)
    if kind == "cva":
        sections[DIGEST] = [_digest(row) for row in counterparties]
    pages = {section: storable(orjson.dumps(rows)[1:-1]) for section, rows in sections.items() if rows}
    return Folded(storable(book.saved()), pages | ({"capital": capital} if capital else {}))


def _cause(status: str, ended: EndedSet) -> Row:
    if status == "cancelled":
        return {"status": status, "error": None}
    return {"status": "failed", "error": orjson.loads(ended.error) if ended.error else _NO_SHARE}


def _digest(counterparty: Row) -> Row:
    factor = f"credit/{counterparty['counterparty']}/parallel"
    own = [row for row in counterparty["sensitivities"] if (row["factor"], row["factor2"]) == (factor, None)]
    return counterparty | {"sensitivities": own, "hedges": None}


def end_totals(given: Ending) -> Finished:
    """A batch's totals with marks for their pages, or a comparison's whole."""
    book = _book(given.kind, given.setting, given.sums)
    sets = orjson.loads(given.setting)["book"]["sets"]
    if given.kind == "cva":
        totals = book.result(sets)
        totals |= {"counterparties": [mark("counterparties")], "missing": [mark("missing")]}
        totals["sensitivities"] += [mark("sensitivities"), mark(NAMES_GAMMAS)]
        if totals["hedges"]:
            totals["hedges"]["instruments"].append(mark("hedges.instruments"))
        if given.capital:
            _add_capital(totals, given, given.capital)
    else:
        rows = {section: orjson.loads(b"[%b]" % b",".join(pages)) for section, pages in given.pages.items()}
        totals = book.result(sets, rows.pop("breakdown")) | rows
        if not totals["netting_sets"] and (problem := rows["missing"][0]["error"]):
            raise InputError(*faults_of(problem))
    totals["warnings"] = ahead(orjson.loads(given.warnings or b"[]"), totals["warnings"])
    totals["report"] = given.id and f"/v1/{'batches' if given.kind == 'cva' else 'jobs'}/{given.id}/report"
    return Finished(storable(encode_result(totals)))


def _add_capital(totals: Row, given: Ending, stored: bytes) -> None:
    """A hedge that cannot be valued costs the book its capital, and not its other figures."""
    shared, asked = orjson.loads(given.setting), orjson.loads(stored)
    del shared["book"]
    setting = Setting.model_validate(shared | {"market": shared["market"] | {"credit": asked["credit"]}})
    try:
        totals["capital"] = capital_result(setting, Capital.model_validate(asked["capital"]), given.pages["capital"])
    except InputError as error:
        totals["warnings"].insert(0, f"There is no capital, because its hedges cannot be valued: {error}")
