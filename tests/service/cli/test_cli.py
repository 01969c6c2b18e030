"""`cva price`."""

import csv
import json
import subprocess
import sys
from importlib.resources import files

import pytest
from typer.testing import CliRunner

from cva_service import local
from cva_service.api.samples import samples
from cva_service.cli import app
from cva_service.examples import catalogue
from tests.service.running import free_port, service  # noqa: F401

QUOTES = catalogue()["quotes"].request


@pytest.fixture
def price(tmp_path):
    def run(request, *flags):
        text = request if isinstance(request, str) else json.dumps(request)
        return CliRunner().invoke(
            app, ["price", "-", *map(str, flags)], input=text, env={"CVA_DATA_DIR": str(tmp_path)}
        )

    return run


def test_every_form_of_output_gives_the_same_cva(price, service, tmp_path):
    expected = local.price(QUOTES)
    cva = expected["cva"]["value"]
    for flags in ((), ("--url", service.url)):
        assert json.loads(price(QUOTES, "--json", *flags).stdout)["sensitivities"] == expected["sensitivities"]
    assert repr(cva) in [cell for row in csv.reader(price(QUOTES, "--csv").stdout.splitlines()) for cell in row]
    assert f"{abs(cva):,.0f}" in price(QUOTES, "--report", tmp_path / "report.html").stdout
    assert f"{abs(cva):,.0f}" in (tmp_path / "report.html").read_text(encoding="utf-8")


@pytest.mark.parametrize(
    ("kind", "field"), [("explain", "unexplained"), ("scenarios", "scenarios"), ("what_if", "incremental_cva")]
)
def test_the_kind_of_request_is_told_from_its_fields(price, kind, field):
    assert json.loads(price(samples(kind)["quotes"]["value"], "--json").stdout)[field]


def test_files_complete_a_request(price):
    folder = files("cva_service.examples") / "files"
    flags = [word for name in ("trades", "quotes", "fixings") for word in (f"--{name}", folder / f"{name}.csv")]
    assert json.loads(price((folder / "request.json").read_text(), "--json", *flags).stdout)["cva"]["value"] < 0


def test_faults_are_listed_by_pointer_with_no_stack(price, service):
    for done, text in [
        (price(QUOTES | {"currency": "euro", "\x1b[2J": 1}), "/currency: "),
        (price("{"), "not valid JSON"),
        (price(QUOTES | {"counterparty": "NOBODY"}), "/counterparty: "),
        (price(QUOTES | {"counterparty": "NOBODY"}, "--url", service.url), "/counterparty: "),
        (price(QUOTES, "--url", f"http://127.0.0.1:{free_port()}"), "No answer"),
        (price(QUOTES, "--url", "http://[::1"), "--url"),
    ]:
        assert (done.exit_code, done.stdout, type(done.exception)) == (1, "", SystemExit)
        assert text in done.stderr
        assert "\x1b" not in done.stderr
    assert price(QUOTES, "--json", "--csv").exit_code == 2


def test_the_command_starts_without_the_heavy_libraries():
    code = "import sys, cva_service.cli; print(*sys.modules)"
    loaded = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True).stdout.split()
    assert not {"jax", "numpy", "fastapi", "pydantic", "redis"} & set(loaded)
