"""`cva study`: its estimates against the reference, and its gains against its own estimates."""

import csv

import pytest
from typer.testing import CliRunner

from cva_service.cli import app
from tests import references
from tests.laws.agreement import assert_agree, exact

CREDIT, RATE = "credit/INDUSTRIAL-BA/parallel", "rate/ESTR/parallel"
PARALLEL = {"credit_delta": (CREDIT, ""), "cross_gamma": (CREDIT, RATE), "credit_gamma": (CREDIT, CREDIT)}


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    out = tmp_path_factory.mktemp("study")
    result = CliRunner().invoke(app, ["study", "--out", str(out), "--paths", "4096"])
    assert result.exit_code == 0, result.output
    return out


def table(path):
    return list(csv.DictReader(path.read_text().splitlines()))


def by_method(folder, measure):
    wanted = (measure, *PARALLEL[measure])
    rows = (row for row in table(folder / "estimates.csv") if (row["measure"], row["factor"], row["factor2"]) == wanted)
    return {row["method"]: {key: float(row[key]) for key in ("value", "std_error", "seconds")} for row in rows}


def test_the_study_draws_six_figures(folder):
    assert [path.read_bytes()[:4] for path in folder.glob("*.png")] == [b"\x89PNG"] * 6


@pytest.mark.parametrize("measure", PARALLEL)
def test_the_studys_best_estimate_is_the_reference(folder, measure):
    found = by_method(folder, measure)["AD stratified" if measure == "credit_delta" else "AD2 stratified"]
    assert_agree(found, exact(references.expected("ois-10y")["model", measure, *PARALLEL[measure]]), within=0.05)


@pytest.mark.parametrize("measure", PARALLEL)
def test_a_gain_is_a_ratio_of_variance_times_time(folder, measure):
    costs = {method: row["std_error"] ** 2 * row["seconds"] for method, row in by_method(folder, measure).items()}
    best_bump = min(cost for method, cost in costs.items() if method.endswith("bp") and cost)
    gains = [row for row in table(folder / "gains.csv") if row["measure"] == measure]
    assert [row["over"] for row in gains] == ["best bump", gains[0]["method"]]
    for row in gains:
        assert float(row["parallel"]) == pytest.approx(costs.get(row["over"], best_bump) / costs[row["method"]])


def test_credit_gamma_is_quieter_by_the_papers_estimator_than_by_bumps(folder):
    errors = {method: row["std_error"] for method, row in by_method(folder, "credit_gamma").items()}
    assert 10 * errors["AD2 stratified"] < errors["AD2"] < errors["CDAD 10 bp"] / 3 < errors["CDAD 1 bp"] / 3
