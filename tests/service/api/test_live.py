"""A hedged book through its day on a real service: live risk, repricing, explain between runs, and finance's table."""

import csv
import io
import json

import pytest
from openpyxl import load_workbook
from typer.testing import CliRunner

from cva_service import local
from cva_service.cli import app
from cva_service.client import ServiceError
from cva_service.jobs.batches import SETS_PER_FOLD
from cva_service.schemas.totals import Totals
from tests.service.pricing.hedged import ACME, BOOK, CREDIT, SETS, SETTING, SWAP, cds, deltas, notionals, suggested
from tests.service.replies import faults, problem
from tests.service.running import service  # noqa: F401

NAMES = [f"N/{index}" for index in range(SETS_PER_FOLD - 3)]
BATCH = BOOK | {
    "market": BOOK["market"] | {"credit": CREDIT | dict.fromkeys([*NAMES, "UNUSED"], ACME)},
    "netting_sets": [*SETS, *({"counterparty": x, "trades": [SWAP | {"id": "=1+1", "notional": 5e6}]} for x in NAMES)],
    "greeks": [*BOOK["greeks"], "rate_gamma"],
    "funding": {"borrowing": [{"pillar": "5Y", "spread": 0.008}]},
    "allocation": True,
    "label": "hedged book",
    "hedges": {"instruments": ["credit/*/5Y", "rate/*/10Y", "fx/*"]},
    "hedge_book": [cds("ACME", 3e6, coupon=None), cds("INDEX", 2e6), cds("BANK", 1e6), SWAP | {"notional": 1e7}],
}


def shifted(market, spreads, rates):
    """Every outright rate quote and every CDS quote, by factor name."""
    quotes = {}
    for kind, section, size in ("rate", "curves", rates), ("credit", "credit", spreads):
        for name, curve in market[section].items():
            for quote in curve.get("quotes", ()) if size else ():
                level = next(quote[x] for x in ("rate", "spread", "quoted_spread", "upfront") if x in quote)
                quotes[f"{kind}/{name}/{quote['pillar']}"] = level + size
    return quotes


@pytest.fixture(scope="module")
def kept(client):
    id = client.submit_batch(BATCH)
    return id, client.wait_batch(id)


@pytest.fixture(scope="module")
def repriced(client, kept):
    quotes = shifted(BATCH["market"], 25e-4, 10e-4) | {"fx/EURUSD": 1.09}
    id = client.submit_batch({"job": kept[0], "quotes": quotes})
    return id, client.wait_batch(id), quotes


@pytest.mark.thorough
def test_totals_in_pages_are_those_of_one_process(kept):
    book, alone = kept[1], local.totals(BATCH)
    assert Totals.model_validate(book).missing == []
    for of in "cva", "hedge_book", "net":
        assert deltas(book, of) == pytest.approx(deltas(alone, of), rel=1e-9, abs=1e-9)
    assert notionals(book) == pytest.approx(notionals(alone))
    for part in (
        suggested,
        lambda x: x["hedges"]["left"],
        lambda x: x["hedge_book"]["trades"],
        lambda x: x["allocation"],
    ):
        assert len(part(book)) == len(part(alone)) > 0
    assert book["hedge_book"]["npv"] == pytest.approx(sum(x["npv"] for x in book["hedge_book"]["trades"]))


def test_with_no_move_live_risk_is_the_kept_result(client, kept):
    live = client.live(kept[0], {}).model_dump()
    for field in "cva", "dva", "total", "fca", "fba", "fva":
        assert live[field] == pytest.approx(kept[1][field], rel=1e-9)
    for of in "cva", "total", "fva", "net":
        assert deltas(live, of) == pytest.approx(deltas(kept[1], of), rel=1e-9, abs=1e-9)
    assert notionals(live) == pytest.approx(notionals(kept[1]), rel=1e-9)
    assert (live["lacks"], live["warnings"], live["change"]["cva"]["value"]) == ([], [], 0)


def test_live_risk_follows_a_joint_move_as_repricing_does(client, kept, repriced):
    (id, before), (_, after, quotes) = kept, repriced
    live = client.live(id, quotes).model_dump()
    for field in "cva", "dva", "fva":
        change = after[field]["value"] - before[field]["value"]
        assert live["change"][field]["value"] == pytest.approx(change, rel=0.02), field
        assert live[field]["value"] == pytest.approx(before[field]["value"] + live["change"][field]["value"])
    held = after["hedge_book"]["npv"] - before["hedge_book"]["npv"]
    assert live["change"]["hedge_book"]["value"] == pytest.approx(held, rel=0.02)
    # Spreads and rates move a delta in opposite directions, so its error is judged beside their separate effects.
    by_kind = [{name: x for name, x in quotes.items() if name.startswith(kind)} for kind in ("credit", "rate", "fx")]
    results = live, after, *(client.live(id, own).model_dump() for own in by_kind)
    for factor in "credit/ACME/parallel", "credit/SCREEN/parallel", "rate/ESTR/parallel", "fx/EURUSD":
        found, expected, *effects = (deltas(each, "cva")[factor] - deltas(before, "cva")[factor] for each in results)
        assert found == pytest.approx(expected, abs=0.1 * sum(map(abs, effects))), factor
    for factor, change in notionals(live, "change").items():
        _, expected, *effects = (notionals(each)[factor] - notionals(before)[factor] for each in results)
        assert change == pytest.approx(expected, abs=0.1 * sum(map(abs, effects))), factor
    assert ["any quote of credit/UNUSED." in warning for warning in live["warnings"]] == [True]


def test_a_move_changes_no_live_delta_that_does_not_rest_on_it(client, kept):
    """Only SCREEN has trades in dollars."""
    live = client.live(kept[0], {"fx/EURUSD": 1.12, "credit/JUNK/5Y": 0.07}).model_dump()
    for factor in "credit/ACME/parallel", "credit/INDEX/parallel":
        assert deltas(live, "cva")[factor] == pytest.approx(deltas(kept[1], "cva")[factor], rel=1e-9)
    assert deltas(live, "cva")["credit/SCREEN/parallel"] == pytest.approx(
        deltas(kept[1], "cva")["credit/SCREEN/parallel"] * 1.08 / 1.12, rel=0.005
    )


@pytest.mark.parametrize("currency", ["EUR", "USD"])
def test_a_live_spot_hedge_follows_its_rate_whichever_currency_reports(client, currency):
    """Each set is in the other currency, so its CVA is a fixed amount of that currency."""
    market = SETTING["market"] | {"curves": {name: SETTING["market"]["curves"][name] for name in ("ESTR", "SOFR")}}
    request = SETTING | SETS[1 if currency == "EUR" else 3] | {"currency": currency, "market": market}
    client.wait(id := client.submit(request | {"greeks": BATCH["greeks"], "hedges": True}))
    quotes = {"fx/EURUSD": 1.1}
    live, after = client.live(id, quotes).model_dump(), client.run("cva", {"job": id, "quotes": quotes})
    assert notionals(live)["fx/EURUSD"] == pytest.approx(notionals(after)["fx/EURUSD"], rel=0.002)


@pytest.mark.parametrize(("quotes", "touched"), [({"credit/INDEX/5Y": 0.007}, [3]), ({"rate/SOFR/3Y": 0.043}, [1])])
def test_repricing_takes_only_the_touched_sets_and_changes_no_figure(client, kept, quotes, touched):
    id = client.submit_batch({"job": kept[0], "quotes": quotes})
    book = client.wait_batch(id)
    # A set that is priced again takes another time over it.
    seconds = [[client.wait(f"{x}-{index}")["run"]["seconds"] for index in range(6)] for x in (kept[0], id)]
    assert [index for index, (old, new) in enumerate(zip(*seconds, strict=True)) if old != new] == touched
    afresh = local.totals(client.request(id))
    assert book["cva"] == pytest.approx(afresh["cva"], rel=1e-12) != kept[1]["cva"]
    assert deltas(book, "net") == pytest.approx(deltas(afresh, "net"), rel=1e-9, abs=1e-9)
    assert notionals(book) == pytest.approx(notionals(afresh), rel=1e-9)
    again = client.live(id, quotes).model_dump()
    assert (again["change"]["cva"]["value"], again["warnings"]) == (0, [])
    assert notionals(again) == pytest.approx(notionals(book), rel=1e-9)


def test_explain_between_two_kept_runs_ties_out(client):
    first = BOOK | {"netting_sets": SETS[2:4], "greeks": [], "hedge_book": [cds("JUNK", 1e6)]}
    second = first | {"netting_sets": [SETS[3] | {"collateral": {"threshold": 1e6}}, SETS[4]], "hedge_book": []}
    ids = [client.submit_batch(each) for each in (first, second)]
    before, after = map(client.wait_batch, ids)
    found = client.explain({"request": {"job": ids[0]}, "to": {"job": ids[1]}})
    assert found.full_revaluation.value == pytest.approx(after["cva"]["value"] - before["cva"]["value"], rel=1e-9)
    assert found.hedge_book_change.ended_trades.value == pytest.approx(-before["hedge_book"]["npv"])
    assert ([x.input for x in found.other_inputs], found.missing) == (["/collateral"], [])
    one = client.explain({"request": {"job": f"{ids[0]}-1"}, "to": {"job": f"{ids[1]}-0"}})
    assert one.full_revaluation.value == pytest.approx(found.other_inputs[0].value)
    with pytest.raises(ServiceError, match="/to: the first side is a batch"):
        client.explain({"request": {"job": ids[0]}, "to": {"job": f"{ids[1]}-0"}})


def test_live_risk_of_a_job_says_what_it_lacks_and_when_a_move_is_too_large(service, client):
    future = {"type": "future", "start": "2024-09-18", "pillar": "2024-12-18", "price": 96.55}
    estr = {"quotes": [future, *SETTING["market"]["curves"]["ESTR"]["quotes"][1:]]}
    request = SETTING | SETS[3] | {"market": SETTING["market"] | {"curves": {"ESTR": estr}, "fx": {}}}
    request |= {"model": {"rates": {"EUR": SETTING["model"]["rates"]["EUR"]}}, "hedge_book": [cds("INDEX", 1e6)]}
    before = client.wait(id := client.submit(request))
    quotes = {"rate/ESTR/2024-12-18": 96.5}
    live, after = client.live(id, quotes), client.run("cva", {"job": id, "quotes": quotes})
    assert live.change.cva.value == pytest.approx(after["cva"]["value"] - before["cva"]["value"], rel=0.02)
    assert live.lacks == ["rate_gamma"] and ["`rate_gamma`" in warning for warning in live.warnings] == [True]
    assert "too large" in client.live(id, {"rate/ESTR/10Y": 0.04}).warnings[1]
    assert client.live(id, {"credit/INDEX/5Y": 0.0065}).warnings == []

    def refused(**body):
        return service.http.post("/v1/live", json={"job": id} | body)

    assert (
        "nearest is credit/INDEX/5Y" in faults(refused(quotes={"credit/INDEX/5y": 0.01}))["/quotes/credit~1INDEX~15y"]
    )
    assert "Decimals are expected" in faults(refused(quotes={"credit/INDEX/5Y": 65}))["/quotes/credit~1INDEX~15Y"]
    assert "move those of INDEX" in faults(refused(quotes={"credit/SMALL/5Y": 0.01}))["/quotes/credit~1SMALL~15Y"]
    assert "/v1/scenarios" in faults(refused(quotes={"rate/ESTR/parallel": 0.01}))["/quotes/rate~1ESTR~1parallel"]
    for level, fits in (0.002, False), (0.003, True):
        body = {"job": id, "quotes": {"credit/INDEX/5Y": level}}
        warned = any("negative hazard rate at credit/INDEX/5Y" in x for x in refused(**body).json()["warnings"])
        assert (warned, service.http.post("/v1/cva", json=body).status_code == 422) == (not fits, not fits)
    assert problem(refused(job="0" * 32), 404)["errors"][0]["pointer"] == "/job"
    client.wait(bare := client.submit(request | {"greeks": []}))
    assert "kept no Greeks" in problem(refused(job=bare), 409)["detail"]
    assert "/v1/cva" in faults(service.http.post("/v1/batches", json={"job": id}))["/job"]


def test_finances_rows_sum_to_the_totals_in_every_format(service, client, kept):
    (id, book), path = kept, f"/v1/batches/{kept[0]}/trades"
    page, rows = {"next": f"{path}?limit=4"}, []
    while page["next"]:
        rows += (page := service.job(page["next"]))["trades"]
    assert rows == [row.model_dump(exclude_unset=True) for row in client.trades(id)]
    assert len(rows) == len(BATCH["netting_sets"])
    assert (rows[0]["netting_set"], rows[-1]["netting_set"], rows[-1]["dva"]) == ("acme-1", "#17", None)
    lines = list(csv.DictReader(io.StringIO(service.http.get(f"{path}?format=csv").text, newline="")))
    header, *cells = load_workbook(io.BytesIO(service.http.get(f"{path}?format=xlsx").content)).active.rows
    sheet = [{name.value: cell.value for name, cell in zip(header, row, strict=True)} for row in cells]
    assert (lines[-1]["id"], cells[-1][0].value, cells[-1][0].data_type) == ("'=1+1", "=1+1", "s")
    for table in rows, lines, sheet:
        for column in "npv", "cva", "dva", "fca", "fba":
            total = book[column] if column == "npv" else book[column]["value"]
            assert sum(float(row[column] or 0) for row in table) == pytest.approx(total, rel=1e-11)
    plain = client.submit_batch(BOOK | {"netting_sets": SETS[:1], "greeks": []})
    assert (
        "allocation"
        in problem(service.http.get(f"/v1/batches/{plain}/trades", headers={"Prefer": "wait=60"}), 409)["detail"]
    )


def test_the_books_report_opens_on_net_risk_and_the_trades_to_do(service, kept):
    page = service.http.get(kept[1]["report"]).text
    places = [page.index(f'id="{section}"') for section in ("net", "hedges", "counterparties", "greeks", "trades")]
    assert places == sorted(places) and "Trades to do" in page and "trades?format=xlsx" in page


def test_the_command_finds_a_run_and_gives_its_live_risk(service, client, kept):
    def command(*words, **options):
        done = CliRunner().invoke(app, [*words, "--url", service.url], env={"COLUMNS": "160"}, **options)
        return done.stdout + done.stderr

    quotes = {"credit/JUNK/5Y": 0.065}
    assert kept[0] in command("runs", "--label", "hedged book")
    assert [batch["id"] for batch in client.batches("hedged book")] == [kept[0]]
    assert f"{client.live(kept[0], quotes).cva.value:,.0f}" in command("live", kept[0], "credit/JUNK/5Y=0.065")
    assert "no such quote" in command("live", kept[0], "credit/JUNK/6Y=0.065")
    assert "The service keeps this run as" in command(
        "price", "-", input=json.dumps({"job": kept[0], "quotes": quotes})
    )
    one_set = {"job": f"{kept[0]}-2"}
    explained = command("price", "-", input=json.dumps({"request": one_set, "to": one_set | {"quotes": quotes}}))
    assert "The market's moves" in explained and "+50 bp" in explained


def test_a_book_in_which_every_set_fails_has_faults_in_place_of_totals(service):
    batch = BOOK | {"netting_sets": [SETS[0] | {"counterparty": "NOBODY"}, SETS[1] | {"trades": []}]}
    location = service.http.post("/v1/batches", json=batch).headers["location"]
    found = faults(service.http.get(f"{location}/totals", headers={"Prefer": "wait=60"}))
    assert {"/netting_sets/0/counterparty", "/netting_sets/1/trades"} <= set(found)
