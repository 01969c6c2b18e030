"""Many netting sets on one market."""

import json

from cva_service.schemas.batches import Batch
from tests.service.replies import faults, problem, started
from tests.service.running import until
from tests.service.scripted import batch_of, expected_cva


def finished(parts, batch):
    reply = parts.http.post("/v1/batches", content=json.dumps(batch))
    assert reply.status_code == 202, reply.text
    until(lambda: parts.job(reply.headers["location"])["status"] == "done")
    return Batch.model_validate(parts.job(reply.headers["location"]))


def test_a_bad_set_fails_alone_with_pointers_into_the_batch(shared):
    batch = batch_of("plain", "plain", "plain", "plain", "plain", "raise", "blocks=3")
    batch["netting_sets"][1]["trades"][0]["fixed_rate"] = float("nan")
    batch["netting_sets"][2]["counterparty"] = "NOBODY"
    batch["netting_sets"][3] = "no netting set"
    batch["market"]["credit"]["NAME-4"]["recovery"] = 40
    found = finished(shared, batch)
    assert [job.status for job in found.jobs] == ["done"] + ["failed"] * 5 + ["done"]
    assert [[fault.pointer for fault in job.error.errors] for job in found.jobs[1:5]] == [
        ["/netting_sets/1/trades/0/fixed_rate"],
        ["/netting_sets/2/counterparty", "/market/credit"],
        ["/netting_sets/3"],
        ["/market/credit/NAME-4/recovery"],
    ]
    assert (found.jobs[0].cva.value, found.jobs[6].cva.value) == (expected_cva(7, 1), expected_cva(7, 3))
    assert (found.counts.done, found.counts.failed, found.progress) == (2, 5, 1)


def test_a_fault_in_what_is_shared_refuses_the_batch(shared):
    batch = batch_of("plain") | {"currency": "euro"}
    batch["market"]["credit"]["UNUSED"] = {"recovery": 2}
    assert set(faults(shared.http.post("/v1/batches", json=batch))) == {"/currency", "/market/credit/UNUSED/recovery"}
    assert list(faults(shared.http.post("/v1/batches", json=batch_of()))) == ["/netting_sets"]


def test_a_batch_of_only_bad_sets_is_done_at_once_and_expires(shared):
    reply = shared.http.post("/v1/batches", json=batch_of() | {"netting_sets": [{}]})
    assert (reply.json()["status"], reply.json()["counts"]["failed"]) == ("done", 1)
    assert shared.redis.ttl(f"cva:batch:{reply.json()['id']}") > 0


def test_the_market_is_stored_once_and_each_job_gets_its_own_names(shared):
    batch = batch_of(*["plain"] * 300)
    batch["netting_sets"][5] |= {"own": "NAME-1", "guarantors": ["NAME-9"]}
    found = finished(shared, batch)
    # The scripted result lists the names in the market that it was given.
    assert shared.job(f"/v1/jobs/{found.jobs[5].id}")["result"]["warnings"] == ["NAME-1", "NAME-5", "NAME-9"]
    stored = shared.redis.hstrlen(f"cva:batch:{found.id}", "setting")
    stored += sum(shared.redis.hstrlen(f"cva:job:{job.id}", "request") for job in found.jobs)
    assert stored < 1.2 * len(json.dumps(batch))

    page, names = {"next": f"/v1/batches/{found.id}?limit=128"}, []
    while page["next"]:
        page = shared.job(page["next"])
        names += [job["counterparty"] for job in page["jobs"]]
    assert names == [f"NAME-{index}" for index in range(300)]
    assert problem(shared.http.get(f"/v1/batches/{found.id}?limit=0"), 422)["errors"][0]["parameter"] == "limit"


def test_results_are_kept_until_the_batch_ends_and_cancelling_keeps_them(shared):
    batch = batch_of("plain", "gate=batch trace=held", "trace=never", "trace=never")
    reply = shared.http.post("/v1/batches", json=batch, headers={"Idempotency-Key": "night"})
    location, first = reply.headers["location"], f"cva:job:{reply.json()['jobs'][0]['id']}"
    until(lambda: started(shared, "held"))
    assert (shared.job(location)["status"], shared.redis.ttl(first)) == ("running", -1)
    assert shared.http.post("/v1/batches", json=batch, headers={"Idempotency-Key": "night"}).json()["id"] in location
    cancelled = shared.http.delete(location).json()
    assert [job["status"] for job in cancelled["jobs"]] == ["done", "cancelled", "cancelled", "cancelled"]
    assert cancelled["status"] == "cancelled"
    assert 3600 < shared.redis.ttl(first) <= 86400
    (shared.directory / "batch").touch()
    until(lambda: not shared.redis.zcard("saq:cva-batch:incomplete"))
    assert not started(shared, "never")
    assert shared.job(location) == cancelled
