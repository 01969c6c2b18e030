"""A job's life, through HTTP, Redis and a worker process."""

import csv
import json

import pytest

from cva_service.jobs.lanes import TURN_SECONDS
from cva_service.schemas.jobs import Job
from tests.service.replies import faults, problem, started, traced
from tests.service.running import until
from tests.service.scripted import batch_of, expected_cva, scripted


@pytest.mark.parametrize(("rounds", "blocks"), [("1", 1), ("7", 7), ("1,2", 2), ("1,4,9", 9), ("3,5", 5)])
def test_blocks_are_run_once_and_merged_in_order_bit_for_bit(shared, rounds, blocks):
    reply = shared.http.post("/v1/cva", json=scripted(f"blocks={rounds} trace=once{rounds}", seed=5))
    assert reply.json()["cva"]["value"] == expected_cva(5, blocks)
    assert [block for block, _ in started(shared, f"once{rounds}")] == list(range(blocks))
    assert reply.json()["report"] == reply.headers["content-location"] + "/report"
    assert not shared.redis.keys("cva:blocks:*")


def test_a_job_is_queued_then_running_then_done(shared):
    first = shared.submit(scripted("gate=life"))
    until(lambda: shared.job(first)["status"] == "running")
    reply = shared.http.post("/v1/jobs", json=scripted(seed=2))
    job = Job.model_validate(reply.json())
    assert (reply.status_code, reply.headers["location"]) == (202, f"/v1/jobs/{job.id}")
    assert (job.status, job.progress, job.result, job.error) == ("queued", 0, None, None)
    (shared.directory / "life").touch()
    job = Job.model_validate(shared.ended(reply.headers["location"]))
    assert (job.status, job.progress, job.result.cva.value) == ("done", 1, expected_cva(2, 1))
    assert job.estimate == job.result.cva


@pytest.mark.parametrize("prefer", ["wait=0", "handling=lenient, WAIT = 1; x=y", "respond-async"])
def test_a_request_that_outlasts_the_wait_becomes_a_job(shared, prefer):
    gate = f"wait{len(prefer)}"
    reply = shared.http.post("/v1/cva", json=scripted(f"gate={gate}"), headers={"Prefer": prefer})
    assert reply.status_code == 202
    assert reply.json()["status"] in ("queued", "running")
    (shared.directory / gate).touch()
    assert shared.ended(reply.headers["location"])["status"] == "done"


def test_faults_found_on_the_worker_are_a_422_with_pointers(shared):
    request = scripted(counterparty="NOBODY")
    assert list(faults(shared.http.post("/v1/cva", json=request))) == ["/counterparty", "/market/credit"]
    job = Job.model_validate(shared.ended(shared.submit(request)))
    assert (job.status, job.error.status, job.error.errors[0].pointer) == ("failed", 422, "/counterparty")


@pytest.mark.parametrize("script", ["nan", "nan blocks=3"])
def test_a_figure_that_is_not_finite_fails_the_job(shared, script):
    assert "no finite figure" in faults(shared.http.post("/v1/cva", json=scripted(script)))[""]


def test_a_bug_fails_the_job_once_and_its_message_stays_out_of_the_log(shared):
    detail = problem(shared.http.post("/v1/cva", json=scripted("raise trace=bug")), 500)["detail"]
    (logged,) = shared.events("step raised")
    assert logged["exception"] == "ZeroDivisionError"
    assert logged["job_id"] in detail
    assert len(started(shared, "bug")) == 1
    assert "INDUSTRIAL" not in shared.log_file.read_text()


def test_cancelling_stops_the_blocks_and_answers_whoever_waits(shared):
    request, key = scripted("blocks=50 gate=cancel from=2 trace=cancel"), {"Idempotency-Key": "cancel"}
    location = shared.submit(request, **key)
    until(lambda: len(started(shared, "cancel")) == 3)
    assert shared.http.delete(location).json()["status"] == "cancelled"
    problem(shared.http.post("/v1/cva", json=request, headers=key), 409)
    (shared.directory / "cancel").touch()
    until(lambda: not shared.redis.zcard("saq:cva-large:incomplete"))
    assert len(started(shared, "cancel")) == 3
    assert shared.job(location)["status"] == "cancelled"
    assert not shared.redis.keys("cva:blocks:*")


def test_cancelling_a_finished_job_keeps_its_result(shared):
    done = shared.ended(location := shared.submit(scripted()))
    assert shared.http.delete(location).json() == done == shared.job(location)


def test_the_event_stream_gives_rising_progress_and_running_estimates(shared):
    location = shared.submit(scripted("blocks=1,4,10 sleep=0.06"))
    with shared.http.stream("GET", location + "/events") as stream:
        assert stream.headers["content-type"].startswith("text/event-stream")
        messages = [message.split("\n") for message in stream.read().decode().strip().split("\n\n")]
    names = [name.removeprefix("event: ") for name, _ in messages]
    jobs = [Job.model_validate_json(data.removeprefix("data: ")) for _, data in messages]
    assert names == ["progress"] * (len(names) - 1) + ["done"]
    progress = [job.progress for job in jobs]
    assert progress == sorted(progress)
    assert len(set(progress)) > 3
    assert len({job.estimate.value for job in jobs[:-1] if job.estimate}) > 1
    assert jobs[-1].estimate.value == expected_cva(1, 10)


def test_an_idempotency_key_gives_the_first_job_again(shared):
    request, key = scripted("trace=repeat"), {"Idempotency-Key": "repeat"}
    first = shared.http.post("/v1/cva", json=request, headers=key)
    assert shared.http.post("/v1/cva", json=request, headers=key).content == first.content
    assert shared.submit(request, **key) == first.headers["content-location"]
    assert len(started(shared, "repeat")) == 1
    misuse = problem(shared.http.post("/v1/cva", json=scripted(seed=2), headers=key), 422)
    assert misuse["errors"][0]["parameter"] == "Idempotency-Key"


def test_small_requests_go_ahead_of_blocks_and_batches_and_large_jobs_take_turns(shared):
    holding = shared.submit(scripted("blocks=20 gate=order trace=order-long"))
    until(lambda: started(shared, "order-long"))
    batch_location = shared.http.post("/v1/batches", json=batch_of(*["trace=order-batch"] * 3)).headers["location"]
    shared.submit(scripted("blocks=2 trace=order-short"))
    shared.submit(scripted("trace=order-small"))
    (shared.directory / "order").touch()
    until(lambda: shared.job(batch_location)["status"] == "done")
    assert shared.job(holding)["status"] == "done"
    order = [name.removeprefix("order-") for name, _, _ in traced(shared) if name.startswith("order-")]
    assert order[:2] == ["long", "small"]
    assert order[:8].count("short") == 2
    assert order[-2:] == ["batch"] * 2


def test_a_stream_of_small_requests_does_not_starve_a_batch(shared):
    for _ in range(10):
        last = shared.submit(scripted(f"gate=stream sleep={TURN_SECONDS / 6} trace=stream-small"))
    shared.http.post("/v1/batches", json=batch_of("trace=stream-batch"))
    (shared.directory / "stream").touch()
    shared.ended(last)
    assert 0 < [name for name, _, _ in traced(shared) if name.startswith("stream-")].index("stream-batch") < 10


def test_a_result_is_csv_on_request(shared):
    reply = shared.http.post("/v1/cva", json=scripted(seed=3), headers={"Accept": "text/csv"})
    assert reply.headers["content-type"].startswith("text/csv")
    assert repr(expected_cva(3, 1)) in [cell for row in csv.reader(reply.text.splitlines()) for cell in row]
    location = reply.headers["content-location"]
    assert shared.http.get(location, headers={"Accept": "text/csv, */*;q=0.1"}).text == reply.text
    assert shared.http.get(location, headers={"Accept": "application/json, text/csv;q=0.5"}).json()["status"] == "done"


def test_a_large_request_and_a_large_result_pass_through_the_helpers(shared):
    request = scripted("rows=6000")
    request["trades"] += [request["trades"][0] | {"id": str(number)} for number in range(4000)]
    reply = shared.http.post("/v1/cva", json=request, headers={"Accept": "text/csv", "Idempotency-Key": "large"})
    assert reply.text.count("vega") == 6000
    assert shared.job(reply.headers["content-location"])["result"]["npv"] == 4001
    request["trades"][3999]["notional"] = "much"
    assert list(faults(shared.http.post("/v1/cva", json=request))) == ["/trades/3999/notional"]


def test_logs_tie_the_request_to_its_job(shared):
    reply = shared.http.post("/v1/cva", json=scripted(), headers={"X-Request-ID": "desk-42"})
    assert reply.headers["x-request-id"] == "desk-42"
    for event in ("request", "job done"):
        (line,) = until(lambda: [line for line in shared.events(event) if line["request_id"] == "desk-42"])  # noqa: B023
        assert reply.headers["content-location"].endswith(line["job_id"])
    assert shared.http.get("/health/live", headers={"X-Request-ID": 'a "b'}).headers["x-request-id"] != 'a "b'
    assert all(json.loads(line) for line in shared.log_file.read_text().splitlines())


def test_metrics_count_jobs_failures_latency_and_depth(shared):
    names = [
        'cva_jobs_total{kind="cva",status="done"}',
        'cva_job_failures_total{reason="input"}',
        'cva_job_seconds_count{source="single"}',
        'cva_http_request_seconds_count{method="POST",route="/v1/jobs",status="202"}',
    ]
    before = [shared.metric(name) or 0 for name in names]
    shared.submit(scripted("gate=metrics"))
    last = shared.submit(scripted(counterparty="NOBODY"))
    assert shared.metric('cva_queue_depth{source="single"}') == 2
    (shared.directory / "metrics").touch()
    shared.ended(last)
    assert [shared.metric(name) - earlier for name, earlier in zip(names, before, strict=True)] == [1, 1, 1, 2]
    assert (shared.metric('cva_queue_depth{source="single"}'), shared.metric("cva_workers")) == (0, 1)


def test_every_document_in_redis_is_json(shared):
    location = shared.submit(scripted("blocks=4 gate=json from=2 trace=json"), **{"Idempotency-Key": "json"})
    until(lambda: len(started(shared, "json")) == 3)
    values = []
    for key in shared.redis.scan_iter():
        kind = shared.redis.type(key)
        values += shared.redis.hvals(key) if kind == b"hash" else [shared.redis.get(key)] if kind == b"string" else []
    documents = [json.loads(value) for value in values if value is not None]
    assert sum(isinstance(document, dict) and "draws" in document for document in documents) == 2
    (shared.directory / "json").touch()
    assert shared.ended(location)["status"] == "done"
