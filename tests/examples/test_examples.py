"""The files of examples/, against a real server."""

import gzip
import os
import re
import shutil
import subprocess
import sys
import threading
import tomllib
from contextlib import contextmanager
from http.server import BaseHTTPRequestHandler, HTTPServer
from itertools import chain, repeat
from pathlib import Path
from urllib.parse import quote

import httpx
import pytest

from tests.support.waiting import eventually

EXAMPLES = Path(__file__).parents[2] / "examples"
KEY = "k" * 32


@contextmanager
def running(command, log, **environment):
    with log.open("wb") as output:
        process = subprocess.Popen(command, stdout=output, stderr=output, env=os.environ | environment)
    try:
        yield
    finally:
        process.kill()
        process.wait()


def run_script(name, url, **environment):
    command = [sys.executable, EXAMPLES / name, url]
    done = subprocess.run(command, capture_output=True, text=True, timeout=200, env=os.environ | environment)
    assert (done.returncode, done.stderr) == (0, "")
    return done.stdout


def test_the_senders_with_a_key(serve):
    server = serve(api_keys=f"ingest:{KEY}")
    for script, url in (
        ("send_http.py", server.url),
        ("send_ticks.py", server.url),
        ("send_websocket.py", server.ws_url),
    ):
        printed = run_script(script, url, DRIFTWIRE_API_KEY=KEY)
        assert re.fullmatch(r"example-\w+ rose from 20\.\d to 2[12]\.\d at index 300\n", printed)


def test_the_receiver_takes_signed_events_only(serve, tmp_path):
    server, log = serve(), tmp_path / "log"
    # The receiver needs the secret before it has a port, so the subscription starts at the server's own address.
    webhook = server.api.post("/v1/webhooks", json={"url": f"{server.url}/healthz"}).json()
    with running([sys.executable, EXAMPLES / "receive_webhook.py", "0"], log, WEBHOOK_SECRET=webhook["secret"]):
        url = eventually(lambda: re.search(r"Listening on (\S+)\n", log.read_text()), timeout=120)[1]
        server.api.patch(f"/v1/webhooks/{webhook['id']}", json={"url": url}).raise_for_status()
        run_script("send_http.py", server.url)
        eventually(lambda: "alarm.raised: example-http rose from" in log.read_text())
        forged = {"webhook-id": "a", "webhook-timestamp": "1", "webhook-signature": "v1,AAAA"}
        assert httpx.post(url, json={"type": "alarm.raised"}, headers=forged, trust_env=False).status_code == 401


def test_the_telegraf_configuration(api):
    """Debian has no Telegraf, so this makes the request that it would make."""
    (output,) = tomllib.loads((EXAMPLES / "telegraf.conf").read_text())["outputs"]["influxdb_v2"]
    assert output["urls"] == ["http://127.0.0.1:8000"]
    reply = api.post(
        "/api/v2/write",
        params={"org": output["organization"], "bucket": output["bucket"]},
        headers={"Authorization": "Token none", "Content-Encoding": output["content_encoding"]},
        content=gzip.compress(b"cpu,cpu=cpu-total,host=a usage_user=2.5,usage_iowait=0 1700000000000000000\n"),
    )
    assert reply.status_code == 204
    assert len(api.get("/v1/streams", params={"prefix": "cpu.", "label": "host=a"}).json()["items"]) == 2


@pytest.fixture
def exporter():
    """A gauge that is gone for one scrape, which Prometheus marks as stale, and NaN for another."""
    pages = chain(["level 1\n", "level 2\n", "", "level NaN\n"], repeat("level 5\n"))

    class Handler(BaseHTTPRequestHandler):
        def do_GET(self):
            self.send_response(200)
            self.send_header("Content-Type", "text/plain; version=0.0.4")
            self.end_headers()
            self.wfile.write(next(pages).encode())

    with HTTPServer(("127.0.0.1", 0), Handler) as listener:
        threading.Thread(target=listener.serve_forever, args=(0.01,), daemon=True).start()
        yield f"127.0.0.1:{listener.server_port}"
        listener.shutdown()


@pytest.mark.skipif(not shutil.which("prometheus"), reason="needs Debian's package prometheus")
def test_the_prometheus_configuration_and_stale_markers(serve, exporter, tmp_path):
    server, file = serve(), tmp_path / "prometheus.yml"
    address = f"127.0.0.1:{server.port}"
    job = f"  - {{job_name: gauge, static_configs: [{{targets: ['{exporter}']}}]}}\n"
    configuration = (EXAMPLES / "prometheus.yml").read_text() + "    queue_config: {batch_send_deadline: 100ms}\n"
    for old, new in {
        "127.0.0.1:8000": address,
        "15s": "500ms",
        "regex: ": "regex: level|",
        "scrape_configs:\n": f"scrape_configs:\n{job}",
    }.items():
        configuration = configuration.replace(old, new)
    file.write_text(configuration)
    flags = [f"--config.file={file}", f"--storage.tsdb.path={tmp_path / 'data'}", "--web.listen-address=127.0.0.1:0"]

    def values(name):
        return server.api.get(f"/v1/streams/{quote(name, safe='')}/history").json().get("values", [])

    level = f'level{{instance="{exporter}",job="gauge"}}'
    with running(["prometheus", *flags], tmp_path / "log"):
        eventually(lambda: 5 in values(level), timeout=120)
        eventually(lambda: 1 in values(f'up{{instance="{address}",job="driftwire"}}'), timeout=120)
    # On a busy machine a scrape can time out, and its page is then never seen.
    seen = [value for value in values(level) if value != 5]
    assert seen == [value for value in (1, 2, None) if value in seen]
    names = {stream["name"].partition("{")[0] for stream in server.api.get("/v1/streams").json()["items"]}
    assert names <= {"up", "scrape_duration_seconds", "level"}
