"""A book through a real service, against its netting sets priced alone in this process."""

import copy

import pytest

from cva_service import local
from cva_service.client import ServiceError
from cva_service.jobs.batches import SETS_PER_FOLD
from cva_service.schemas.totals import ExplainTotals, ScenariosTotals, Totals
from tests.service.pricing.test_totals import ACME, CREDIT, PAYER, SETS, SETTING, SWAP, greeks, notionals, summed
from tests.service.running import service  # noqa: F401

NAMES = [f"N/{index}" for index in range(SETS_PER_FOLD)]
MARKET = SETTING["market"] | {"credit": CREDIT | dict.fromkeys(NAMES, ACME)}
# The first fold ends before any set is bilateral, and SMALL rests on ACME after ACME's own sets are in.
BOOK = [SETS[0], *({"counterparty": name, "trades": [SWAP]} for name in NAMES), *SETS[1:]]
BOOK = [netting_set | {"id": f"set-{position}"} for position, netting_set in enumerate(BOOK)]
BATCH = SETTING | {"market": MARKET, "hedges": True, "netting_sets": BOOK}


@pytest.fixture(scope="module")
def kept(client):
    names = {name: {"sector": "consumer", "quality": "high_yield"} for name in MARKET["credit"]}
    capital = {"names": names, "hedges": [{"type": "cds", "name": "SMALL", "notional": 1e5, "maturity": "5Y"}]}
    id = client.submit_batch(BATCH | {"capital": capital})
    return id, client.wait_batch(id)


def test_totals_folded_in_pages_equal_the_sum_of_the_jobs(service, client, kept):
    id, book = kept
    alone = [client.wait(f"{id}-{position}") for position in range(len(BOOK))]
    assert Totals.model_validate(book).missing == []
    assert len(greeks(book)) == len(book["sensitivities"])
    assert greeks(book) == pytest.approx(summed(alone), rel=1e-9, abs=1e-10)
    assert len(notionals(book)) == len(book["hedges"]["instruments"])
    assert notionals(book)["credit/N/3/5Y"] == pytest.approx(notionals(alone[4])["credit/N/3/5Y"])
    assert service.job(f"/v1/batches/{id}")["jobs"][17]["dva"] == alone[17]["dva"] == pytest.approx(book["dva"])
    capital = book["capital"]["sa_cva"]
    rows = sum(row["cva"] for row in capital["rows"] if row["qualifier"] == "N/3")
    key = ("cva", "market", "credit/N/3/parallel", None)
    (delta,) = (x for x in book["sensitivities"] if (x["of"], x["basis"], x["factor"], x["factor2"]) == key)
    assert rows == pytest.approx(-1e4 * delta["value"], abs=2e4 * delta["half_width"])  # from two samples
    shares = [row["value"] for row in (*capital["contributions"], capital["hedges_contribution"])]
    assert (len(shares), sum(shares)) == (20, pytest.approx(capital["capital"]["value"]))
    assert "SA-CVA by counterparty" in service.http.get(book["report"]).text


def test_scenarios_on_a_kept_batch(service, client, kept):
    scenarios = [{"name": "wider", "shifts": {"credit/*/parallel": 1}}]
    found = client.scenarios({"request": {"job": kept[0]}, "scenarios": scenarios})
    assert isinstance(found, ScenariosTotals) and found.netting_sets == len(BOOK)
    deltas = {key[3]: x for key, x in greeks(kept[1]).items() if key[:3] == ("cva", "market", "credit_delta")}
    terms = {f"{x.curve}/parallel": x.value for x in found.scenarios[0].breakdown if not x.curve2}
    assert terms == pytest.approx({factor: x for factor, x in deltas.items() if factor.endswith("parallel")}, rel=1e-6)
    assert "CVA scenarios of the book" in service.http.get(found.report).text
    with pytest.raises(ServiceError, match="/scenarios/0/shifts/rate~1NONE~1parallel: no such quote"):
        batch = BATCH | {"netting_sets": BOOK[:1]}
        client.scenarios({"request": batch, "scenarios": [{"name": "typo", "shifts": {"rate/NONE/parallel": 1}}]})


def test_a_books_explain_matches_sets_and_shows_new_and_ended_ones():
    moved = copy.deepcopy(MARKET)
    moved["credit"]["FRESH"] = ACME
    first = [BOOK[1], BOOK[2], BOOK[3]]
    later = [{"counterparty": "FRESH", "trades": [SWAP]}, BOOK[3] | {"collateral": {}}, BOOK[1] | {"trades": [PAYER]}]
    request = {"request": BATCH | {"netting_sets": first}, "market": moved, "netting_sets": later}
    found = ExplainTotals.model_validate(local.totals(request, "explain"))
    receiver, payer = (local.price(SETTING | SETS[0] | {"trades": [x], "greeks": []})["cva"] for x in (SWAP, PAYER))
    assert found.missing == [] and found.cva.value == pytest.approx(3 * receiver["value"])
    assert [(x.input, x.value) for x in found.other_inputs] == [("/collateral", pytest.approx(-receiver["value"]))]
    assert found.new_trades.value == pytest.approx(receiver["value"], rel=0.02)
    assert found.ended_trades.value == pytest.approx(-receiver["value"], rel=0.02)
    assert found.amended_trades.value == pytest.approx(payer["value"] - receiver["value"], rel=0.02)


def test_a_hedge_that_cannot_be_valued_costs_only_the_capital():
    names = {"ACME": {"sector": "consumer", "quality": "high_yield"}}
    capital = {"names": names, "hedges": [SWAP | {"index": "SONIA"}]}
    book = local.totals(BATCH | {"netting_sets": BOOK[:1], "capital": capital})
    assert book["capital"] is None and book["cva"]["value"] < 0
    assert "no capital" in book["warnings"][0] and "no SONIA curve" in book["warnings"][0]
