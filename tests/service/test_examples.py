from benchmarks.counterparties import counterparty
from cva_service.examples import catalogue
from cva_service.local import price
from tests import references

CORPORATE = catalogue()["corporate"].request


def test_the_corporate_is_the_one_that_is_benchmarked():
    generated = counterparty("corporate")
    assert generated | {"market": None} == CORPORATE | {"market": None}
    assert CORPORATE["market"]["curves"] == generated["market"]["curves"]


def test_the_corporate_agrees_with_its_stored_figures():
    result = price(CORPORATE | {"simulation": {"paths": 2**16}})
    ours, stored = references.figures(result), references.stored("corporate")
    assert {
        key: (ours[key], theirs) for key, theirs in stored.items() if not references.overlap(ours[key], theirs)
    } == {}
    assert all(ours[key]["half_width"] <= 5 * theirs["half_width"] for key, theirs in stored.items())
    assert result["warnings"] == []
