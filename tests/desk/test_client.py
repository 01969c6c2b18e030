from datetime import date

import numpy as np
import pytest

from cva_service.client import Client, ServiceError, rows
from cva_service.schemas.request import CvaRequest
from tests.service.report.results import every_kind
from tests.service.running import free_port
from tests.service.scripted import expected_cva, scripted


@pytest.fixture
def client(keyed):
    with Client(keyed.url, api_key=keyed.keys[0]) as client:
        yield client


def test_a_request_may_be_a_model_or_hold_dates_and_numpy_numbers(client):
    loose = scripted(seed=np.int64(3), valuation_date=date(2022, 3, 21))
    for request in loose, CvaRequest.model_validate(scripted(seed=3)):
        assert client.price(request).cva.value == expected_cva(3, 1)


def test_it_waits_for_a_job_that_outlasts_the_first_reply(client, keyed):
    seen = []

    def release(job):
        seen.append(job["status"])
        (keyed.directory / "client-gate").touch()

    result = client.run("cva", scripted("blocks=2 gate=client-gate"), on_progress=release)
    assert seen and result["cva"]["value"] == expected_cva(1, 2)


def test_a_timeout_leaves_the_job_to_be_cancelled(client, keyed):
    job = client.submit(scripted("blocks=500 sleep=0.05"))
    with Client(keyed.url, keyed.keys[0], timeout=0) as hasty, pytest.raises(TimeoutError, match=job):
        hasty.wait(job)
    client.cancel(job)
    with pytest.raises(ServiceError, match="cancelled"):
        client.wait(job)


def test_errors_carry_the_faults_from_the_api_and_from_a_worker(client):
    with pytest.raises(ServiceError, match="/currency") as refused:
        client.price(scripted(currency="euro"))
    with pytest.raises(ServiceError) as failed:
        client.wait(client.submit(scripted(counterparty="NOBODY")))
    assert (refused.value.status, failed.value.status) == (422, 422)
    assert [fault.pointer for fault in failed.value.faults] == ["/counterparty", "/market/credit"]


def test_a_missing_key_and_a_missing_service_are_errors(keyed):
    with Client(keyed.url) as keyless, pytest.raises(ServiceError, match="API key") as refused:
        keyless.price(scripted())
    assert refused.value.status == 401
    with Client(f"http://127.0.0.1:{free_port()}") as lost, pytest.raises(ServiceError, match="No answer"):
        lost.price(scripted())


def test_rows_are_flat():
    result = every_kind()["cva"]
    assert rows(result) == result["sensitivities"]
    first = result["exposure"][0]
    assert rows(result, "exposure")[2] == {"item": "exposure.pfe", "date": first["date"], **first["pfe"]}
    assert rows(result | {"sensitivities": []}) == []
    assert {"npv", "run.seed", "hedges.instruments.notional"} <= {row["item"] for row in rows(result, None)}
