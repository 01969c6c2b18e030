"""No step can hold a worker, whatever it does: it is computed in a process that can be killed, beside a spare."""

import subprocess

import psutil
import pytest

from tests.service.replies import problem, started
from tests.service.running import CVA, environment, is_running, rig, until
from tests.service.scripted import expected_cva, scripted

MIB = 2**20


@pytest.fixture(scope="module")
def deployment(tmp_path_factory):
    with rig(tmp_path_factory.mktemp("spare"), CVA_SPARE=True, CVA_MAX_KEPT_BYTES=90 * MIB) as parts:
        yield parts


@pytest.fixture
def parts(deployment):
    """With both calculators warm."""
    until(lambda: len(deployment.events("calculator ready")) - len(deployment.events("calculator ended")) == 2)
    return deployment


def hold(parts, name, script=""):
    """A job that computes until the file of its name exists, and the pid of its calculator."""
    location = parts.submit(scripted(f"gate={name} trace={name} {script}"))
    return location, until(lambda: started(parts, name))[0][1]


def price(parts, script="plain"):
    return parts.http.post("/v1/cva", json=scripted(script)).json()["cva"]["value"]


def cause_of_end(parts, pid):
    return until(lambda: [line["cause"] for line in parts.events("calculator ended") if line["child_pid"] == pid])[0]


def test_small_requests_pass_a_step_that_never_ends_and_cancelling_kills_it(parts):
    location, pid = hold(parts, "endless")
    assert price(parts) == expected_cva(1, 1)
    split = parts.submit(scripted("blocks=3 trace=behind"))
    until(lambda: parts.job(split)["status"] == "running")
    assert (parts.job(location)["status"], started(parts, "behind")) == ("running", [])
    parts.http.delete(location)
    assert parts.ended(split)["result"]["cva"]["value"] == expected_cva(1, 3)
    assert cause_of_end(parts, pid) == "unwanted"
    assert (parts.job(location)["status"], parts.metric("cva_retries_total")) == ("cancelled", 0)


def test_a_second_long_step_gives_way_and_is_finished_later(parts):
    (first, main), (second, spare) = hold(parts, "first"), hold(parts, "second")
    assert price(parts) == expected_cva(1, 1)
    assert cause_of_end(parts, spare) == "displaced"
    for name in ("first", "second"):
        (parts.directory / name).touch()
    assert [parts.ended(each)["result"]["cva"]["value"] for each in (first, second)] == [expected_cva(1, 1)] * 2
    assert (started(parts, "first"), started(parts, "second")) == ([(0, main)], [(0, spare), (0, main)])


def test_a_calculator_that_keeps_too_much_is_replaced_once_its_job_is_done(parts):
    assert price(parts, "blocks=3 leak=50 sleep=0.1 trace=leak") == expected_cva(1, 3)
    (pid,) = {pid for _, pid in started(parts, "leak")}
    assert cause_of_end(parts, pid) == "unwanted"


def test_calculators_end_with_a_killed_worker(parts):
    hold(parts, "orphan")
    children = psutil.Process(parts.workers[0].pid).children()
    assert len(children) == 2
    parts.workers[0].kill()
    until(lambda: not any(map(is_running, children)))


def test_a_job_fails_for_memory_only_if_it_had_all_of_it_or_for_time_and_the_worker_goes_on(tmp_path):
    with rig(tmp_path, CVA_SPARE=True, CVA_MAX_WORKER_BYTES=500 * MIB, CVA_STEP_TIMEOUT=3) as parts:
        assert price(parts, "leak=250") == expected_cva(1, 1)
        assert price(parts, "leak=250 sleep=1 trace=after") == expected_cva(1, 1)
        assert len({pid for _, pid in started(parts, "after")}) == 2
        greedy = parts.http.post("/v1/cva", json=scripted("leak=500 gate=never"))
        assert "more memory" in problem(greedy, 500)["detail"]
        assert "over 3 s" in problem(parts.http.post("/v1/cva", json=scripted("gate=never")), 500)["detail"]
        assert [parts.metric(f'cva_job_failures_total{{reason="{why}"}}') for why in ("memory", "timeout")] == [1, 1]
        assert price(parts) == expected_cva(1, 1)
        assert len(psutil.Process(parts.workers[0].pid).children()) == 1  # There is no room for a spare.


def test_a_worker_that_is_promised_a_gpu_does_not_fall_back(tmp_path):
    settings = {"CVA_DEVICE": "gpu", "CVA_SPARE": False, "CVA_REDIS_URL": f"unix://{tmp_path}/socket"}
    hidden = environment(**settings, CUDA_VISIBLE_DEVICES="")
    done = subprocess.run([*CVA, "worker"], env=hidden, capture_output=True, text=True, timeout=120)
    assert done.returncode == 1
    assert "JAX finds no GPU" in done.stderr
