"""`driftwire serve` as a process, on its embedded Valkey."""

import json
import socket
import subprocess
import sys
import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress

import httpx
import psutil
import pytest
from typer.testing import CliRunner

from service.cli.main import app
from service.storage.data_folder import EmbeddedError
from service.storage.embedded import EmbeddedValkey
from tests.support.series import essence, history, levels, library_alarms, path, send, status, stored_alarms
from tests.support.waiting import eventually


def valkey_of(folder):
    return psutil.Process(int((folder / "valkey.pid").read_text()))


def ended(process):
    with suppress(psutil.NoSuchProcess):
        return process.status() == psutil.STATUS_ZOMBIE
    return True


def test_kills_in_mid_stream_lose_nothing_and_change_no_alarm(spawn, tmp_path):
    folder = tmp_path / ("a folder with a name too long for a socket " * 3).strip()
    server = spawn("--data-dir", folder)
    values = levels(0, 4, -1, 5, 0, 6, 1, -4, length=500)
    allowed = threading.Semaphore(0)
    acknowledged = [0]

    def feed():
        with httpx.Client(base_url=server.url, trust_env=False, timeout=60) as client:

            def post(start):
                with suppress(httpx.TransportError):
                    key = {"Idempotency-Key": str(start)}
                    response = client.post(path("a", "observations"), json=values[start : start + 20], headers=key)
                    assert response.status_code in (200, 503), response.text
                    return response.is_success and response.json()

            for start in range(0, len(values), 20):
                assert allowed.acquire(timeout=120)
                acknowledged.append(eventually(lambda start=start: post(start), timeout=120)["next_index"])

    with ThreadPoolExecutor(1) as pool:
        feeding = pool.submit(feed)
        for turn, victim in enumerate(["valkey", "server", "both"]):
            allowed.release(50)
            eventually(lambda turn=turn: len(acknowledged) > 50 * turn + 15 or feeding.done(), interval=0.001)
            valkey = valkey_of(folder)
            if victim != "valkey":
                server.kill()
            if victim != "server":
                valkey.kill()
            promised = acknowledged[-1]
            if victim != "valkey":
                server.start()
            eventually(lambda valkey=valkey: ended(valkey) and server.api.get("/readyz").is_success)
            assert status(server.api, "a")["next_index"] >= promised
        allowed.release(50)
        feeding.result()

    assert acknowledged == list(range(0, len(values) + 1, 20))
    assert history(server.api, "a")["values"] == values
    assert essence(stored_alarms(server.api, "a")) == library_alarms(values)


def test_sigterm_finishes_the_request_in_flight_and_leaves_no_process(spawn, tmp_path):
    server = spawn("--data-dir", tmp_path)
    send(server.api, "a", [1])
    valkey = valkey_of(tmp_path)
    with socket.create_connection(("127.0.0.1", server.port), timeout=60) as connection:
        head = f"POST {path('a', 'observations')} HTTP/1.1\r\nHost: localhost\r\nExpect: 100-continue\r\n"
        connection.sendall(f"{head}Content-Length: 3\r\n\r\n".encode())
        assert b" 100 " in connection.recv(1000)
        server.process.terminate()
        eventually(lambda: not listens(server.port))
        connection.sendall(b"[2]")
        assert b'"next_index":2' in connection.makefile("rb").read()
    assert server.process.wait(60) == 0
    assert ended(valkey)
    assert {json.loads(line)["level"] for line in server.log().splitlines()} == {"info"}


def listens(port):
    with suppress(ConnectionError), socket.create_connection(("127.0.0.1", port)):
        return True
    return False


def test_workers_share_streams_and_end_with_their_parent(spawn, redis_server):
    server = spawn("--redis-url", redis_server.url, "--workers", 2)
    values = levels(0, 5)
    for start in range(0, 600, 20):
        url = server.url + path("a", "observations")
        httpx.post(url, json=values[start : start + 20], verify=False, trust_env=False, timeout=60).raise_for_status()
    assert essence(stored_alarms(server.api, "a")) == library_alarms(values)
    server.kill()
    eventually(lambda: not listens(server.port))


def test_a_data_folder_serves_one_server_at_a_time(tmp_path):
    with EmbeddedValkey(tmp_path), pytest.raises(EmbeddedError, match="Another driftwire"), EmbeddedValkey(tmp_path):
        pass


def test_a_data_folder_that_is_a_file(tmp_path):
    (tmp_path / "file").touch()
    with pytest.raises(EmbeddedError, match="Cannot use"), EmbeddedValkey(tmp_path / "file"):
        pass


def test_a_port_in_use_is_named_before_anything_starts(tmp_path):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        flags = ["--port", str(taken.getsockname()[1]), "--data-dir", tmp_path / "data"]
        done = subprocess.run([sys.executable, "-m", "service", "serve", *flags], capture_output=True, text=True)
    assert (done.returncode, done.stderr.count("\n")) == (1, 1)
    assert "--port" in done.stderr
    assert not (tmp_path / "data").exists()


@pytest.mark.parametrize(
    ("flags", "environment", "named"),
    [
        (["--workers", "0"], {}, "--workers"),
        (["--redis-url", "http://user:secret@localhost"], {}, "--redis-url"),
        (["--redis-url", "redis+sentinel://:secret@localhost/main"], {}, "Sentinel is not supported"),
        ([], {"DRIFTWIRE_EXPIRE_AFTER": "soon"}, "DRIFTWIRE_EXPIRE_AFTER"),
    ],
)
def test_a_bad_setting_is_named_and_its_value_is_not_shown(flags, environment, named):
    result = CliRunner().invoke(app, ["serve", *flags], env=environment)
    assert result.exit_code == 1
    assert named in result.output
    assert "secret" not in result.output
