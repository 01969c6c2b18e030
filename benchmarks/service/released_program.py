"""A user's program, which `releases` runs on a release's own packages. It may use only what that release had."""

import json
import math
import os
import subprocess
import sys
from pathlib import Path

import cva_service
from cva_service.api.samples import samples
from cva_service.client import Client, ServiceError, rows
from cva_service.examples import catalogue


def command(url: str, request: dict) -> None:
    Path("request.json").write_text(json.dumps(request))
    for flags in [], ["--json"], ["--csv"], ["--report", "report.html"]:
        arguments = [sys.executable, "-P", "-m", "cva_service", "price", "request.json", "--url", url, *flags]
        done = subprocess.run(arguments, capture_output=True, text=True)
        assert done.returncode == 0, done.stderr
    assert "CVA" in Path("report.html").read_text()


def single_requests(client: Client, url: str) -> None:
    parts = {"exposure": {}, "allocation": True, "hedges": True, "simulation": {"paths": 4096}}
    for example in catalogue().values():
        result = client.price(example.request | parts)
        assert result.cva.value < 0 and rows(result) and result.hedges and result.allocation and result.exposure
    request = catalogue()["bilateral"].request | parts
    assert client.wait(client.submit(request))["cva"]["value"] == client.price(request).cva.value
    client.cancel(client.submit(request))
    explain, scenarios, what_if = (samples(x)["quotes"]["value"] for x in ("explain", "scenarios", "what_if"))
    assert client.explain(explain).full_revaluation.value == client.run("explain", explain)["full_revaluation"]["value"]
    assert len(client.scenarios(scenarios).scenarios) == 2
    assert client.what_if(what_if).incremental_cva.value == client.run("what_if", what_if)["incremental_cva"]["value"]
    try:
        client.price(request | {"counterparty": "NOBODY"})
    except ServiceError as error:
        assert (error.status, error.faults[0].pointer) == (422, "/counterparty")
    else:
        raise AssertionError("a request for an unknown name was priced")
    for body in request, explain, scenarios, what_if:
        command(url, body)


def books(client: Client, url: str) -> None:
    batch = samples("batch")["quotes"]["value"] | {"hedges": True, "allocation": True, "exposure": {}}
    names = {name: {"sector": "consumer", "quality": "high_yield"} for name in batch["market"]["credit"]}
    cds = {"type": "cds", "name": "UTILITY-A", "notional": 1e6, "maturity": "5Y"}
    funding = {"borrowing": [{"pillar": "5Y", "spread": 0.005}]}
    whole = batch | {"capital": {"names": names, "hedges": [cds]}, "funding": funding}
    totals = client.totals(whole)
    assert math.isclose(totals.cva.value, sum(each.cva.value for each in totals.counterparties))
    assert totals.capital.sa_cva.capital.value > 0 and totals.hedges and totals.fva and rows(totals)
    kept = {"job": client.submit_batch(batch)}
    moved = json.loads(json.dumps(batch["market"]))
    moved["credit"]["UTILITY-A"]["quotes"][1]["spread"] += 0.001
    scenarios = {"request": kept, "scenarios": [{"name": "Wider", "shifts": {"credit/*/parallel": 25}}]}
    assert client.scenarios(scenarios).scenarios[0].full_revaluation.value < 0
    assert len(client.explain({"request": kept, "market": moved}).counterparties) == 2
    for body in whole, scenarios, {"request": batch, "market": moved}:
        command(url, body)


if __name__ == "__main__":
    address, version = sys.argv[1:]
    imported = getattr(cva_service, "__version__", "0.1.0")  # the first release did not name its version
    assert imported == version, f"{cva_service.__file__} is not of version {version}"
    with Client(address, api_key=os.environ["CVA_API_KEY"]) as theirs:
        single_requests(theirs, address)
        if version != "0.1.0":
            books(theirs, address)
    print(f"the client and the command of {version} work")
