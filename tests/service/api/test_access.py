"""API keys, and what each may see."""

import pytest

from cva_service.hosting.listening import CannotStart, check_exposure
from cva_service.settings import Settings
from tests.service.replies import problem
from tests.service.running import rig
from tests.service.scripted import batch_of, scripted

RATES, CREDIT = {"X-API-Key": "rates-secret"}, {"Authorization": "Bearer credit-secret"}


@pytest.fixture(scope="module")
def keyed(tmp_path_factory):
    settings = {"CVA_API_KEYS": "rates-secret, credit-secret", "CVA_LOG_LEVEL": "debug"}
    with rig(tmp_path_factory.mktemp("keyed"), **settings) as parts:
        yield parts


def test_every_route_under_v1_needs_a_key_and_no_other_does(keyed):
    for path, methods in keyed.http.get("/openapi.json").json()["paths"].items():
        for method, operation in methods.items():
            for headers in ({}, {"X-API-Key": "wrong"}):
                reply = keyed.http.request(method, path.replace("{id}", "0" * 32), headers=headers)
                if path.startswith("/v1/"):
                    problem(reply, 401)
                    assert reply.headers["www-authenticate"] == "Bearer"
                    assert {"ApiKey": []} in operation["security"]
                else:
                    assert reply.status_code == 200
    assert keyed.status("/docs") == 200


def test_a_key_sees_and_cancels_only_its_own(keyed):
    job = keyed.submit(scripted("gate=own"), **RATES, **{"Idempotency-Key": "same"})
    batch = keyed.http.post("/v1/batches", json=batch_of("plain"), headers=RATES)
    member = f"/v1/jobs/{batch.json()['jobs'][0]['id']}"
    for path in (job, job + "/events", job + "/report", batch.headers["location"], member):
        problem(keyed.http.get(path, headers=CREDIT), 404)
    for path in (job, batch.headers["location"], member):
        problem(keyed.http.delete(path, headers=CREDIT), 404)
    assert keyed.submit(scripted("gate=own"), **CREDIT, **{"Idempotency-Key": "same"}) != job
    (keyed.directory / "own").touch()
    for path in (job, member):
        assert keyed.http.get(path, headers=RATES | {"Prefer": "wait=60"}).json()["status"] == "done"


def test_a_browser_is_asked_for_the_key_which_then_only_reads(keyed):
    job = keyed.submit(scripted(), **RATES)
    assert keyed.http.get(job, headers={"Accept": "text/html"}).headers["www-authenticate"].startswith("Basic")
    assert keyed.http.get(job, auth=("", "rates-secret")).status_code == 200
    problem(keyed.http.delete(job, auth=("", "rates-secret")), 401)
    problem(keyed.http.get(job, headers={"Authorization": "Basic ?"}), 401)


def test_no_key_and_no_trade_data_reaches_the_log_and_no_key_reaches_redis(keyed):
    for request in (scripted(), scripted("raise"), scripted(counterparty="PRIVATE"), scripted(currency="PRIVATE")):
        keyed.http.post("/v1/cva?key=rates-secret", json=request, headers=RATES)
    keyed.http.get("/v1/jobs/PRIVATE", headers=RATES)
    keyed.http.get("/PRIVATE")
    assert len(keyed.events("request")) >= 5
    for text in (keyed.log_file.read_text(), keyed.http.get("/metrics").text):
        assert not [word for word in ("secret", "PRIVATE", "INDUSTRIAL", "0.00947", "ESTR") if word in text]
    stored = b"".join(file.read_bytes() for file in (keyed.directory / "appendonlydir").iterdir())
    assert b"INDUSTRIAL" in stored
    assert b"secret" not in stored


@pytest.mark.parametrize("address", ["0.0.0.0", "::", "192.0.2.1"])
def test_an_address_beyond_loopback_needs_keys_or_the_opt_out(address):
    with pytest.raises(CannotStart, match="CVA_API_KEYS"):
        check_exposure(address, Settings(api_keys=[], allow_anonymous=False))
    check_exposure(address, Settings(api_keys="secret"))
    check_exposure(address, Settings(api_keys=[], allow_anonymous=True))
