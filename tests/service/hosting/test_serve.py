"""`cva serve`: its embedded Redis, its children, and how it starts and stops."""

import os
import signal
import stat
import subprocess
from pathlib import Path

import psutil
import pytest
import redis

from cva_service.examples import catalogue
from tests.service.running import CVA, Service, environment, free_port, is_running, serve, until


def refused(*arguments, **settings):
    done = subprocess.run([*CVA, *arguments], env=environment(**settings), capture_output=True, text=True, timeout=120)
    assert done.returncode == 1
    assert "Traceback" not in done.stderr
    return done.stderr


def test_jobs_survive_kill_9_of_redis_and_of_the_service_and_ctrl_c_stops_everything(tmp_path):
    service = Service(tmp_path, {"CVA_WORKERS": 0, "CVA_SPARE": False})
    try:
        service.start(ready=False)
        first = service.submit(catalogue()["corporate"].request)
        os.kill(service.children("redis")[0], signal.SIGKILL)
        until(lambda: len(service.children("redis")) == 2 and service.status(first) == 200)
        second = service.submit(catalogue()["corporate"].request)
        service.process.kill()
        service.process.wait()

        service.process = service.spawn([*CVA, "serve", "--workers", "1", "--example"])
        service.await_ok("/health/live", service.process)
        os.kill(until(lambda: service.children("worker"))[0], signal.SIGKILL)
        results = [service.ended(location, 600)["result"] for location in (first, second)]
        assert results[0]["sensitivities"] == results[1]["sensitivities"] != []
        until(lambda: f"{service.url}/docs\n" in service.log_file.read_text())
        assert f"{abs(results[0]['cva']['value']):,.0f}" in service.log_file.read_text()

        children = psutil.Process(service.process.pid).children(recursive=True)
        assert len(children) == 3  # Redis, the worker and its calculator
        service.process.send_signal(signal.SIGINT)
        assert service.process.wait(60) == 0
        assert not any(map(is_running, children))
        assert not any(psutil.pid_exists(pid) and is_running(psutil.Process(pid)) for pid in service.children("redis"))
    finally:
        service.close()


@pytest.fixture(scope="module")
def idle(tmp_path_factory):
    """Its data directory has a space, and is too long to hold a socket."""
    with serve(tmp_path_factory.mktemp("idle") / ("long name " * 10).strip(), CVA_WORKERS=0) as service:
        yield service


def test_the_embedded_redis_is_closed_to_other_users(idle):
    socket = Path(redis.Redis.from_url(idle.redis_url).config_get("unixsocket")["unixsocket"])
    for path in (socket, socket.parent, idle.directory / "data" / "redis"):
        assert not stat.S_IMODE(path.stat().st_mode) & 0o077
    assert psutil.Process(idle.children("redis")[0]).net_connections("inet") == []


def test_the_api_listens_on_loopback_and_is_live_but_not_ready_without_a_worker(idle):
    sockets = psutil.Process(idle.process.pid).net_connections("inet")
    assert [socket.laddr.ip for socket in sockets if socket.status == "LISTEN"] == ["127.0.0.1"]
    assert (idle.status("/health/live"), idle.status("/health/ready")) == (200, 503)


def test_what_cannot_start_says_what_to_change(idle, tmp_path):
    assert "port" in refused("serve", "--port", str(idle.port), CVA_DATA_DIR=tmp_path)
    assert "CVA_DATA_DIR" in refused("serve", CVA_PORT=free_port(), CVA_DATA_DIR=idle.settings["CVA_DATA_DIR"])
    assert "CVA_REDIS_URL" in refused("worker")
    message = refused("serve", CVA_RESULT_TTL="long", CVA_REDIS_URL="http://:secret@localhost")
    assert ("CVA_RESULT_TTL" in message, "CVA_REDIS_URL" in message, "secret" in message) == (True, True, False)
    assert idle.http.get("/v1/jobs/" + "0" * 32).status_code == 404
