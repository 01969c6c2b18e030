import base64
import csv
import io
import re
import tracemalloc
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from html.parser import HTMLParser
from xml.etree import ElementTree

import orjson
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from rich.console import Console

from cva_service.examples import catalogue
from cva_service.report import content
from cva_service.report.csv import csv_chunks, result_csv
from cva_service.report.formats import figure
from cva_service.report.greeks import in_order, views
from cva_service.report.page import report_html
from cva_service.report.panels import heat_maps
from cva_service.report.stored import read_result
from cva_service.report.table import risk_table
from tests.service.report.results import bare, estimate, every_kind, row

HOSTILE = '=1+1"><script>alert(1)</script>[/red] $\\frac$ \x1b[2J'
RESULTS = every_kind(HOSTILE)
kinds = pytest.mark.parametrize("kind", RESULTS)


def leaves(node):
    if isinstance(node, dict | list):
        for child in node.values() if isinstance(node, dict) else node:
            yield from leaves(child)
    elif node is not None:
        yield node


def csv_rows(result):
    return list(csv.DictReader(io.StringIO(result_csv(result), newline="")))


def terminal(result, width=100):
    console = Console(file=io.StringIO(), width=width)
    console.print(risk_table(result))
    return console.file.getvalue()


@kinds
def test_csv_holds_every_number_and_every_text(kind):
    rows, values = csv_rows(RESULTS[kind]), list(leaves(RESULTS[kind]))
    numbers = [float(line[column]) for line in rows for column in ("value", "std_error", "half_width") if line[column]]
    assert Counter(numbers) == Counter(value for value in values if not isinstance(value, str))
    texts = {cell.removeprefix("'") for line in rows for cell in line.values()}
    assert {value for value in values if isinstance(value, str)} <= texts


def test_csv_labels_a_nested_figure_with_all_its_parents():
    result = RESULTS["scenarios"]
    line = [line for line in csv_rows(result) if line["item"] == "scenarios.breakdown"][1]
    assert (line["scenario"], line["measure"], line["factor2"]) == ("Crash", "cross_gamma", "rate/CURVE0")
    assert float(line["value"]) == result["scenarios"][1]["breakdown"][0]["value"]


@settings(derandomize=True, max_examples=200, deadline=None)
@given(st.text('=+-@ \t\r\n;,"a1', max_size=8))
def test_no_text_starts_a_formula_under_any_list_separator(text):
    written = result_csv(bare([]) | {"warnings": [text]})
    assert "-601776.4," in written
    for separator in ",;\t":
        cells = [cell for line in csv.reader(io.StringIO(written, newline=""), delimiter=separator) for cell in line]
        assert [cell for cell in cells if re.match(r"\s*[=+\-@]", cell)] == ["-601776.4"] * (separator == ",")


@kinds
def test_the_terminal_shows_markup_and_control_codes_as_text(kind):
    text = terminal(RESULTS[kind], width=200)
    assert "[/red]" in text and "\\x1b[2J" in text and "\x1b" not in text
    assert f"{RESULTS[kind]['cva']['value']:,.0f}" in text


def test_a_narrow_terminal_cuts_no_number_short():
    assert "…" not in terminal(RESULTS["cva"], width=50)


def test_an_ascii_terminal_gets_plain_signs():
    out = io.TextIOWrapper(io.BytesIO(), "ascii", write_through=True)
    Console(file=out, width=100).print(risk_table(bare([]) | {"warnings": ["Société"]}))
    assert re.search(rb"-601,776 +\+/- ?178", out.buffer.getvalue()) and b"Soci?t?" in out.buffer.getvalue()


def test_a_half_width_is_rounded_up_and_a_zero_has_no_sign():
    assert (figure(estimate(-601776.4, 0.02)).value, figure(estimate(-601776.4, 0.02)).interval) == ("-601,776", "± 1")
    assert figure(estimate(-0.0, 0.0)).value == "0"
    assert figure(estimate(0.00012345, 1e-6), scale=1e4).interval == "± 0.010"


def test_pillars_run_by_maturity():
    assert in_order(["10Y", "parallel", "18M", "1Y", "1Y3M", "2W"]) == ["2W", "1Y", "1Y3M", "18M", "10Y", "parallel"]


def test_a_heat_map_mutes_noise_and_shows_absent_rows_as_zero():
    rows = [
        row("cross_gamma", "credit/A/B/5Y", "rate/ESTR/2Y", -8.0, 0.1),
        row("cross_gamma", "credit/A/B/5Y", "rate/ESTR/1Y", 2.0, 0.1),
        row("cross_gamma", "credit/A/B/1Y", "rate/ESTR/1Y", 50.0, 60.0),
    ]
    (panel,) = heat_maps(views(rows)[0], "EUR", most=1).leading
    assert list(panel.across) == ["1Y", "2Y"]
    assert [(pillar, [(cell.text, cell.shade) for cell in cells]) for pillar, cells in panel.grid] == [
        ("1Y", [("50.00", "noise"), ("·", "noise")]),
        ("5Y", [("2.00", "up2"), ("-8.00", "down5")]),
    ]


class Parsed(HTMLParser):
    def __init__(self, html):
        super().__init__()
        self.tags, self.addresses, self.text = Counter(), [], ""
        self.feed(html)

    def handle_starttag(self, tag, attributes):
        self.tags[tag] += 1
        self.addresses += [value for name, value in attributes if name in ("src", "href")]

    def handle_data(self, data):
        self.text += data


@kinds
def test_the_page_is_self_contained_and_keeps_text_as_text(kind):
    html = report_html(RESULTS[kind])
    page = Parsed(html)
    assert "script" not in page.tags and HOSTILE in page.text and "default-src &#39;none&#39;" in html
    assert f"{RESULTS[kind]['cva']['value']:,.0f}" in page.text
    assert all(address.startswith(("#", "data:")) for address in page.addresses)
    if "sensitivities" in RESULTS[kind]:
        assert page.text.index("to market quotes") < page.text.index("to model parameters")


def test_charts_take_any_label_and_are_the_same_from_any_thread():
    result = bare([row("vega", f"volatility/EUR/{label}", None, 1.0, 0.1) for label in ("$\\frac$", "<b>\x1b")])
    with ThreadPoolExecutor(4) as pool:
        (html,) = set(pool.map(report_html, [result] * 4))
    (image,) = (address for address in Parsed(html).addresses if "svg" in address[:20])
    labels = set(ElementTree.fromstring(base64.b64decode(image.partition(",")[2])).itertext())
    assert {"$\\frac$", "<b>\\x1b"} <= labels


def test_a_price_alone_and_a_riskless_set_have_pages():
    assert "-601,776" in report_html(bare([]))
    zeros = [row("credit_delta", "credit/A/1Y", None, 0.0, 0.0), row("credit_delta", "credit/A/2Y", None, 0.0, 0.0)]
    zeros.append(row("credit_gamma", "credit/A/1Y", "credit/A/1Y", 0.0, 0.0))
    assert "nan" not in Parsed(report_html(bare(zeros))).text.split()


def test_a_large_result_makes_a_page_of_bounded_size():
    html = report_html(every_kind(names=6, pillars=150, trades=10_000)["cva"])
    assert len(html) < 6e6
    assert "9,988 more" in html and "ACME9999" in html and "more pairs of curves are not drawn" in html


def test_csv_rows_carry_the_counterparty_and_the_date_after_the_older_columns():
    request = catalogue()["quotes"].request
    lines = list(csv.reader(io.StringIO(result_csv(RESULTS["what_if"], {"request": request}), newline="")))
    older = (
        "item scenario of basis measure factor factor2 date trade instrument currency value std_error half_width text"
    )
    assert lines[0] == [*older.split(), "counterparty", "valuation_date"]
    assert {tuple(line[-2:]) for line in lines[1:]} == {("INDUSTRIAL-BA", "2022-03-21")}


def test_a_hedge_has_its_sign_in_its_side_alone():
    cds = {"factor": "credit/A/5Y", "instrument": "cds", "currency": "EUR", "notional": estimate(-515303, 10)}
    jump = dict.fromkeys(("unhedged", "hedged"), estimate(1, 0))
    hedges = {"instruments": [cds | {"change_per_10bp": estimate(-2000, 10)}], "jump_to_default": jump}
    ((_, side, notional, change),) = content.hedges(bare([]) | {"hedges": hedges})[0].rows
    assert (side, notional.value, change.value) == ("sell", "515,303", "2,000")


def test_the_page_states_the_requests_terms_and_holds_its_csv():
    request = catalogue()["multi-currency"].request | {"exposure": {"quantile": 0.975}}
    result = bare([]) | {"exposure": RESULTS["cva"]["exposure"], "allocation": [estimate(-5, 1) | {"trade": "XCCY-7Y"}]}
    page = Parsed(report_html(result, request))
    text = page.text.replace("\xa0", " ")
    assert "Recovery is 40% for ACME" in text and "margin period 14 days" in text and "PFE 97.5%" in text
    assert "Cross currency swap, pay EUR 25m, receive USD 27m, to 2031-07-12" in text
    (held,) = (address for address in page.addresses if address.startswith("data:text/csv"))
    assert base64.b64decode(held.partition(",")[2]).decode() == result_csv(result, request)


@pytest.mark.parametrize("name", ["ACME", '},{"of":', '"half_width":1}]', '"sensitivities":[{"of":'])
def test_a_stored_result_reads_back_whatever_its_names(name):
    for result in every_kind(name, pillars=30).values():
        lazy = read_result(orjson.dumps(result))
        assert {field: list(value) if field == "sensitivities" else value for field, value in lazy.items()} == result


def test_a_huge_result_is_presented_in_less_memory_than_its_text():
    pillars = [f"rate/ESTR/{days}D" for days in range(1, 121)]
    stored = orjson.dumps(bare([row("rate_gamma", a, b, 1 / 3, 1 / 7) for a in pillars for b in pillars]))
    tracemalloc.start()
    try:
        (view,) = views(read_result(stored)["sensitivities"], most_cells=10_000)
        lines = sum(chunk.count("\n") for chunk in csv_chunks(read_result(stored)))
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert (view.rows, view.left_out) == ([], 1) and lines > 14_400
    assert peak < len(stored)


def test_funding_the_spot_hedge_and_changed_trades_are_shown():
    funded = {"fca": estimate(-700, 1), "fba": estimate(200, 1), "fva": estimate(-500, 1)}
    spot = {"factor": "fx/EURUSD", "currency": "EUR", "notional": estimate(-12345, 5)}
    rows = [row("funding_delta", "funding/borrowing/5Y", None, -3.0, 0.1, of="fva")]
    result = bare(rows) | funded | {"hedges": RESULTS["cva"]["hedges"] | {"fx_spot": [spot]}}
    result["allocation"] = [estimate(-5, 1) | {"trade": "A", "fva": estimate(-4321, 1)}]
    text = terminal(result, width=160)
    assert re.search(r"EURUSD +sell EUR +12,345", text) and re.search(r"FVA +-500", text)
    assert "(FCA) of -700" in text and "FVA Greeks" in text and "-4,321" in text
    explain = RESULTS["explain"] | {"new_trades": estimate(-77, 1), "fva_change": RESULTS["explain"]}
    page = Parsed(report_html(explain | {"changed_trades": {"new": ["IRS-9"], "ended": [], "amended": []}})).text
    assert "New trades-77" in page and "Change in FVA" in page and "IRS-9" in page
