"""Whatever dies on the way, an accepted job ends with the right result or a clear error."""

import signal
from concurrent.futures import ThreadPoolExecutor

import psutil
import pytest

from tests.service.replies import problem, started
from tests.service.running import SCRIPTED_WORKER, rig, stop, until
from tests.service.scripted import expected_cva, scripted


@pytest.fixture(scope="module")
def battered(tmp_path_factory):
    with rig(tmp_path_factory.mktemp("faults"), CVA_HEARTBEAT_TIMEOUT=2, CVA_MAX_ATTEMPTS=2) as running:
        yield running


@pytest.fixture
def parts(battered):
    """The same deployment for every test, brought back to an empty Redis, the API and one worker."""
    if battered.redis_process.poll() is not None:
        battered.start_redis()
    if battered.api.poll() is not None:
        battered.start_api()
    (battered.directory / "go").touch()
    alive = [process for process in battered.started if process.args == SCRIPTED_WORKER and process.poll() is None]
    for spare in alive[1:]:
        stop(spare)
    battered.redis.flushall()
    battered.workers = alive[:1] or [battered.start_worker()]
    for name in ("go", "trace"):
        (battered.directory / name).unlink(missing_ok=True)
    return battered


def half_done(parts):
    """A job of six blocks that stands in its fourth, until the file `go` exists."""
    location = parts.submit(scripted("blocks=6 gate=go from=3 trace=job"))
    until(lambda: len(started(parts, "job")) >= 4)
    return location


def assert_right(parts, location):
    job = parts.ended(location)
    assert job["status"] == "done", job
    assert job["result"]["cva"]["value"] == expected_cva(1, 6)


def test_a_killed_worker_costs_only_its_block(parts):
    location = half_done(parts)
    parts.workers[0].kill()
    (parts.directory / "go").touch()
    parts.start_worker()
    assert_right(parts, location)
    assert sorted(block for block, _ in started(parts, "job")) == [0, 1, 2, 3, 3, 4, 5]
    assert parts.metric("cva_retries_total") == 1


def test_two_workers_share_a_job_and_one_that_was_frozen_spoils_nothing(parts):
    parts.start_worker()
    location = parts.submit(scripted("blocks=6 gate=go trace=job"))
    until(lambda: len({pid for _, pid in started(parts, "job")}) == 2)
    frozen = psutil.Process(parts.workers[0].pid)
    frozen.suspend()
    (parts.directory / "go").touch()
    assert_right(parts, location)
    frozen.resume()
    until(lambda: not parts.redis.keys("saq:job:*") + parts.redis.keys("cva:blocks:*"))
    assert_right(parts, location)
    assert parts.metric('cva_jobs_total{kind="cva",status="done"}') == 1


def test_a_job_that_kills_its_calculators_fails_with_a_reason(parts):
    location = parts.submit(scripted("die trace=poison"))
    job = parts.ended(location)
    assert (job["status"], job["error"]["status"]) == ("failed", 500)
    assert "each of 2 attempts" in job["error"]["detail"]
    assert len(started(parts, "poison")) == 2
    assert parts.http.post("/v1/cva", json=scripted()).status_code == 200


def test_a_step_that_was_delivered_and_never_started_is_retried(parts):
    parts.workers[0].terminate()
    parts.workers[0].wait(60)
    assert problem(parts.http.get("/health/ready"), 503)["detail"] == "No worker is listening."
    location = parts.submit(scripted("blocks=6"))
    assert parts.redis.lmove("saq:cva-small:queued", "saq:cva-small:active")
    parts.start_worker()
    assert_right(parts, location)


def test_killing_the_api_loses_no_job(parts):
    location = half_done(parts)
    parts.api.kill()
    parts.api.wait()
    (parts.directory / "go").touch()
    parts.start_api()
    assert_right(parts, location)


def test_killing_redis_gives_503_and_then_recovery_with_no_job_lost(parts):
    with ThreadPoolExecutor(1) as pool:
        waiting = pool.submit(parts.http.post, "/v1/cva", json=scripted("blocks=6 gate=go from=3 trace=job"))
        until(lambda: len(started(parts, "job")) >= 4)
        queued = [parts.submit(scripted("blocks=6")) for _ in range(5)]
        parts.redis_process.kill()
        parts.redis_process.wait()
        (parts.directory / "go").touch()
        for reply in (parts.http.post("/v1/cva", json=scripted()), parts.http.get(queued[0])):
            assert problem(reply, 503)["detail"] == "Redis does not answer."
        assert (parts.status("/health/ready"), parts.status("/health/live")) == (503, 200)
        assert parts.metric("cva_redis_up") == 0
        parts.start_redis()
        assert waiting.result().json()["cva"]["value"] == expected_cva(1, 6)
    for location in queued:
        assert_right(parts, location)
    until(lambda: parts.status("/health/ready") == 200)


def test_a_frozen_redis_gives_503(parts):
    server = psutil.Process(parts.redis_process.pid)
    server.suspend()
    problem(parts.http.get("/health/ready"), 503)
    server.resume()
    assert parts.http.post("/v1/cva", json=scripted()).status_code == 200


def test_sigterm_lets_a_worker_finish_its_block_however_long_and_take_no_other(parts):
    location = half_done(parts)
    draining = parts.workers[0]
    draining.send_signal(signal.SIGTERM)
    until(lambda: parts.status("/health/ready") == 503)

    def touched():
        return parts.redis.get(f"saq:job:cva-large:{location.rpartition('/')[2]}.3.0")

    for _ in range(2):  # Its heartbeat goes on.
        until(lambda last=touched(): touched() != last)  # noqa: B008
    (parts.directory / "go").touch()
    assert draining.wait(60) == 0
    assert len(started(parts, "job")) == 4
    parts.start_worker()
    assert_right(parts, location)
    assert [block for block, _ in started(parts, "job")] == list(range(6))


def test_a_block_that_outlasts_the_drain_is_handed_back(parts):
    stop(parts.workers[0])
    hurried = parts.start_worker(CVA_DRAIN_TIMEOUT=1)
    location = half_done(parts)
    hurried.send_signal(signal.SIGTERM)
    assert hurried.wait(60) == 0
    assert parts.redis.llen("saq:cva-large:active") == 0
    (parts.directory / "go").touch()
    parts.start_worker()
    assert_right(parts, location)


def test_sigterm_answers_a_waiting_request_with_its_job(parts):
    with ThreadPoolExecutor(1) as pool:
        waiting = pool.submit(parts.http.post, "/v1/cva", json=scripted("blocks=6 gate=go trace=job"))
        until(lambda: started(parts, "job"))
        parts.api.send_signal(signal.SIGTERM)
        assert waiting.result().status_code == 202
    assert parts.api.wait(60) == 0
    (parts.directory / "go").touch()
    parts.start_api()
    assert_right(parts, waiting.result().headers["location"])
