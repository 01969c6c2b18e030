import csv

from typer.testing import CliRunner

from cva_service.cli import app


def test_the_study_writes_its_figures_and_tables(tmp_path):
    result = CliRunner().invoke(app, ["study", "--out", str(tmp_path), "--paths", "4096"])
    assert result.exit_code == 0, result.output
    assert [path.read_bytes()[:4] for path in tmp_path.glob("*.png")] == [b"\x89PNG"] * 6
    gains, rows = (
        list(csv.DictReader((tmp_path / name).read_text().splitlines())) for name in ("gains.csv", "estimates.csv")
    )
    assert [row["claimed"] for row in gains] == ["10", "", "100", "", "1000", ""]
    errors = {
        row["method"]: float(row["std_error"])
        for row in rows
        if row["measure"] == "credit_gamma" and row["factor"].endswith("parallel") and row["factor2"] == row["factor"]
    }
    assert errors["AD2 stratified"] < errors["AD2"] < errors["CDAD 10 bp"] < errors["CDAD 1 bp"]
