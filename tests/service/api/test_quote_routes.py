"""`/v1/quote` and `/v1/capital` through a real service, with their client methods, reports and command."""

import copy
import csv
import json
from importlib.resources import files

import pytest
from typer.testing import CliRunner

from cva_service import local
from cva_service.api.samples import samples
from cva_service.cli import app
from cva_service.client import ServiceError
from cva_service.jobs.quoting import with_book_capital
from tests.service.running import service  # noqa: F401

SAMPLE = samples("quote")["quotes"]["value"]
NEW = SAMPLE["alternatives"][0]["changes"][0]["add"][0]
BOOK = copy.deepcopy(SAMPLE["request"]) | {"greeks": [], "simulation": {"paths": 4096}}
BOOK["market"]["credit"]["PROSPECT"] = {"recovery": 0.4, "proxy": {"UTILITY-A": 1.5}}
BOOK["capital"]["names"]["PROSPECT"] = {"sector": "consumer", "quality": "not_rated"}
BOOK["capital"]["hedges"] = [{"type": "cds", "name": "UTILITY-A", "notional": 1e5, "maturity": "5Y"}]
ALTERNATIVES = [
    SAMPLE["alternatives"][0],
    {"name": "=<b>New client", "changes": [{"netting_set": "N", "counterparty": "PROSPECT", "add": [NEW]}]},
]


@pytest.fixture(scope="module")
def kept(client):
    id = client.submit_batch(BOOK)
    return id, client.wait_batch(id)


def test_a_quote_on_a_kept_batch_reads_only_the_sets_that_change(service, client, kept):
    result = client.run("quote", {"request": {"job": kept[0]}, "alternatives": ALTERNATIVES})
    wanted = local.quote(with_book_capital({"request": BOOK, "alternatives": ALTERNATIVES}, kept[1]))
    assert result["alternatives"] == wanted["alternatives"]
    assert all(own["capital"]["sa_cva"]["value"] and own["capital"]["ba_cva"] for own in result["alternatives"])

    job = result["report"].removesuffix("/report")
    stored = service.http.get(f"{job}/request").json()
    assert [own["id"] for own in stored["request"]["netting_sets"]] == ["UTILITY-A-ISDA"]
    assert client.quote(stored).model_dump(mode="json")["alternatives"] == result["alternatives"]

    page = service.http.get(result["report"]).text
    assert ("Running spread" in page, "=&lt;b&gt;New client" in page, "<b>New" in page) == (True, True, False)
    rows = list(csv.DictReader(service.http.get(f"{job}?format=csv").text.splitlines()))
    charges = {row["scenario"]: float(row["value"]) for row in rows if row["item"] == "alternatives.charge"}
    assert charges["'=<b>New client"] == result["alternatives"][1]["charge"]["value"]


def test_a_quote_takes_the_days_new_quotes(client, kept):
    def charge(**request):
        result = client.quote({"request": {"job": kept[0], **request}, "alternatives": ALTERNATIVES[:1]})
        return result.alternatives[0].cva.value, any("on the kept quotes" in warning for warning in result.warnings)

    (before, is_stale), (after, warns) = charge(), charge(quotes={"credit/UTILITY-A/5Y": 0.012})
    assert (is_stale, warns, 1.5 < after / before < 2.5) == (False, True, True)


@pytest.mark.parametrize(
    ("request_", "change", "status", "pointer"),
    [
        ({"job": "0" * 32}, {}, 404, "/request/job"),
        ({"hedge_book": []}, {}, 422, "/request/hedge_book"),
        ({"quotes": {"credit/NOBODY/5Y": 0.01}}, {}, 422, "/request/quotes/credit~1NOBODY~15Y"),
        ({}, {"netting_set": "UTILITY"}, 422, "/alternatives/0/changes/0/netting_set"),
        ({}, {"add": [NEW | {"notional": -1}]}, 422, "/alternatives/0/changes/0/add/0/notional"),
    ],
)
def test_a_refusal_points_at_its_field(client, kept, request_, change, status, pointer):
    alternatives = [{"name": "deal", "changes": [ALTERNATIVES[0]["changes"][0] | change]}]
    with pytest.raises(ServiceError) as caught:
        client.quote({"request": {"job": kept[0]} | request_, "alternatives": alternatives})
    assert (caught.value.status, [fault.pointer for fault in caught.value.faults]) == (status, [pointer])


def test_capital_alone_is_the_batchs_with_no_path_drawn(service, client, kept):
    result = client.capital(BOOK)
    assert (result.run.paths, result.capital.sa_cva) == (0, None)
    assert result.capital.model_dump(mode="json") == kept[1]["capital"] | {"sa_cva": None}
    assert "SA-CCR add-ons" in service.http.get(result.report).text
    assert "KVA by year" in service.http.get(kept[1]["report"]).text


def test_the_readmes_command_quotes_a_deal_against_the_sample_book(tmp_path):
    folder = files("cva_service.examples") / "book"
    request = json.loads((folder / "request.json").read_text()) | {"simulation": {"paths": 4096}}
    tables = {"trades.csv": "--trades", "csa.csv": "--csa", "rates.csv": "--quotes", "cds.csv": "--quotes"}

    def price(*flags):
        given = [part for name, flag in tables.items() for part in (flag, str(folder / name))]
        arguments = ["price", "-", *given, *map(str, flags)]
        done = CliRunner().invoke(app, arguments, input=json.dumps(request), env={"CVA_DATA_DIR": str(tmp_path)})
        assert done.exit_code == 0, done.output
        return done.stdout

    printed = price("--quote", folder / "deal.json", "--report", tmp_path / "quote.html")
    assert all(line in printed for line in ("Charge: 5Y break", "All-in rate", "KVA", "SA-CVA capital"))
    assert "What changes" in (tmp_path / "quote.html").read_text(encoding="utf-8")
    assert "Nothing was simulated" in price("--capital")


def test_mva_reaches_the_totals_the_table_of_trades_live_risk_and_the_stresses(service, client):
    book = copy.deepcopy(BOOK) | {"greeks": ["rate_delta", "funding_delta"], "allocation": True}
    book["funding"] = {"borrowing": [{"pillar": "5Y", "spread": 0.006}]}
    posting, other = book["netting_sets"]
    posting["collateral"] = {"margin_period_days": 14, "initial_margin": {"today": 3e6}, "own_initial_margin": {}}
    totals = client.wait_batch(id := client.submit_batch(book))
    mva = totals["mva"]["value"]
    assert [bool(row["mva"]) for row in totals["counterparties"]] == [True, False]
    assert totals["capital"]["sa_ccr"][0]["collateral"] == pytest.approx(3e6, abs=1)
    assert "MVA" in service.http.get(totals["report"]).text

    rows = list(csv.DictReader(service.http.get(f"/v1/batches/{id}/trades?format=csv").text.splitlines()))
    assert sum(float(row["mva"]) for row in rows if row["netting_set"] != other["id"]) == pytest.approx(mva)
    assert client.live(id, {"funding/borrowing/5Y": 0.012}).mva.value == pytest.approx(2 * mva)
    doubled = {"name": "dearer", "shifts": {"funding/borrowing/5Y": 60}}
    (scenario,) = client.run("scenarios", {"request": {"job": id}, "scenarios": [doubled]})["scenarios"]
    change = scenario["mva_change"]
    assert (change["full_revaluation"]["value"], change["first_order"]["value"]) == pytest.approx((mva, mva))
