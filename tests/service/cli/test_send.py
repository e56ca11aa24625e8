import json
import socket
import threading
from contextlib import contextmanager
from datetime import datetime
from http.server import BaseHTTPRequestHandler, HTTPServer
from urllib.parse import quote

import pytest

from tests.support.commands import STEP, run, run_json, write_csv


@pytest.fixture
def step(tmp_path):
    return write_csv(tmp_path / "step.csv", pressure=STEP)


def send(server, file, stream, *flags):
    return run_json("send", file, "--stream", stream, "--url", server.url, *flags)


def status(server, stream):
    return server.api.get(f"/v1/streams/{quote(stream, safe='').replace('.', '%2E')}").json()


@contextmanager
def proxy(server, meddle):
    """Passes requests on. `meddle(number)` may ask to "lose" a batch's reply, or to refuse it with a status."""
    bodies = []

    class Handler(BaseHTTPRequestHandler):
        def relay(self):
            body = self.rfile.read(int(self.headers.get("Content-Length", 0)))
            bodies.extend([json.loads(body)] if self.command == "POST" else [])
            action = meddle(len(bodies)) if self.command == "POST" else None
            code, content = action, b"{}"
            if not isinstance(action, int):
                headers = {name: value for name, value in self.headers.items() if name.lower() != "host"}
                reply = server.api.request(self.command, self.path, content=body, headers=headers)
                code, content = reply.status_code, reply.content
            if action != "lose":
                self.send_response(code)
                self.end_headers()
                self.wfile.write(content)

        do_GET = do_PUT = do_POST = relay

        def log_message(self, *_):
            pass

    with HTTPServer(("127.0.0.1", 0), Handler) as listener:
        threading.Thread(target=listener.serve_forever, args=(0.01,), daemon=True).start()
        yield f"http://127.0.0.1:{listener.server_port}", bodies
        listener.shutdown()


def test_the_alarms_are_those_of_detect(server, step):
    sent = send(server, step, "same", "--arl", 5000)
    (alarm,), (expected,) = sent["alarms"], run_json("detect", step, "--arl", 5000)["alarms"]
    assert (sent["accepted"], sent["late"], sent["next_index"]) == (600, 0, 600)
    for name in ("index", "change_index", "time", "statistic", "threshold"):
        assert alarm[name] == expected[name]


@pytest.mark.parametrize("name", ["EUR/USD", "..", "a/history", "[bold]50% ü?#"])
def test_any_name_arrives_and_is_printed_as_it_is(server, step, name):
    result = run("send", step, "--stream", name, "--url", server.url)
    assert f"{name} rose from" in result.stdout and f"Sent 600 rows to {name}: 1 alarm." in result.stdout
    assert status(server, name)["next_index"] == 600


def test_a_file_that_has_grown_adds_only_its_new_rows(server, step, tmp_path):
    send(server, write_csv(tmp_path / "start.csv", pressure=STEP[:250]), "grown")
    result = run("send", step, "--stream", "grown", "--url", server.url)
    assert "Sent 350 rows" in result.stdout
    assert "Left out as late: 250 of 600 rows" in result.stderr and "2024-01-01T04:09:00Z" in result.stderr
    assert status(server, "grown")["next_index"] == 600


def test_older_rows_are_late(server, step, tmp_path):
    send(server, step, "older")
    sent = send(server, write_csv(tmp_path / "old.csv", datetime(1969, 1, 1), pressure=STEP), "older")
    assert (sent["accepted"], sent["late"]) == (0, 600)


def test_columns_keep_their_dimension(server, tmp_path):
    send(server, write_csv(tmp_path / "a.csv", None, flow=[1.5, 1.5], heat=[70, ""]), "pump")
    assert send(server, write_csv(tmp_path / "b.csv", None, heat=[71], flow=[2.5]), "pump")["accepted"] == 1
    assert status(server, "pump")["dimension_names"] == ["flow", "heat"]
    assert server.api.get("/v1/streams/pump/history").json()["values"] == [[1.5, 70], [1.5, None], [2.5, 71]]
    result = run("send", tmp_path / "a.csv", "--column", "flow", "--stream", "pump", "--url", server.url)
    assert result.exit_code == 1 and "has 2 dimension" in result.stderr


def test_lost_replies_and_overload_cost_nothing(server, step):
    with proxy(server, {1: "lose", 2: 503, 4: "lose"}.get) as (url, bodies):
        sent = run_json("send", step, "--stream", "retried", "--url", url, "--time-column", "none")
    assert len(bodies) >= 5
    assert (sent["accepted"], len(sent["alarms"]), status(server, "retried")["next_index"]) == (600, 1, 600)


def test_giving_up_says_how_far_it_got(server, step):
    with proxy(server, lambda number: 503 if number > 1 else None) as (url, _):
        result = run("send", step, "--stream", "cut", "--url", url, "--retry-for", 0)
    assert result.exit_code == 1 and "The first 200 of 600 rows were taken" in result.stderr


@pytest.mark.parametrize(("flags", "notify"), [([], True), (["--no-notify"], False)])
def test_history_can_be_loaded_quietly(server, step, flags, notify):
    with proxy(server, lambda _: None) as (url, bodies):
        assert len(run_json("send", step, "--stream", f"notify-{notify}", "--url", url, *flags)["alarms"]) == 1
    assert {body["notify"] for body in bodies} == {notify}


def test_a_key_that_may_only_ingest_and_a_small_limit(serve, tmp_path):
    key = "k" * 32
    server = serve(api_keys=f"ingest:{key}", max_body_bytes=4096)
    file = write_csv(tmp_path / "two.csv", a=STEP, b=-STEP)
    assert "--api-key" in run("send", file, "--stream", "s", "--url", server.url).stderr
    assert send(server, file, "s", "--api-key", key)["accepted"] == 600
    result = run("send", file, "--stream", "s", "--url", server.url, "--arl", 500, env={"DRIFTWIRE_API_KEY": key})
    assert result.exit_code == 1 and "admin" in result.stderr


def test_nothing_is_sent_of_a_file_that_reaches_into_the_future(server, tmp_path):
    result = run(
        "send", write_csv(tmp_path / "a.csv", datetime(2999, 1, 1), v=STEP), "--stream", "f", "--url", server.url
    )
    assert result.exit_code == 1 and "--time-column none" in result.stderr
    assert status(server, "f")["status"] == 404


def test_no_server(step):
    with socket.socket() as unused:
        unused.bind(("127.0.0.1", 0))
        result = run("send", step, "--stream", "s", "--url", f"127.0.0.1:{unused.getsockname()[1]}", "--retry-for", 0)
    assert result.exit_code == 1 and "Is `driftwire serve` running" in result.stderr


def test_labels_make_a_categorical_stream(server, tmp_path):
    file = write_csv(tmp_path / "log.csv", status=["error" if value > 2.5 else "ok" for value in STEP])
    (alarm,) = send(server, file, "log")["alarms"]
    assert alarm["method"] == "categorical" and "the share of error rose" in alarm["summary"]
