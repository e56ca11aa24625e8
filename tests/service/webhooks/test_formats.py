import json
import re
import shutil
import subprocess
from datetime import UTC, datetime, timedelta
from email.utils import format_datetime
from itertools import accumulate, pairwise

import httpx
import psutil
import pytest

from service.events.models import Event
from service.settings import Settings
from service.webhooks.formats import slack
from service.webhooks.retries import backoff, parse_retry_after
from tests.support.events import emit
from tests.support.waiting import eventually
from tests.support.webhooks import Hook

ALERTMANAGER = shutil.which("prometheus-alertmanager") or shutil.which("alertmanager")
NOW = datetime(2026, 1, 1, tzinfo=UTC)


def slack_body(stream):
    data = {"summary": f"{stream} rose from 1 to 2"}
    event = Event(id="e", type="alarm.raised", timestamp="", stream=stream, labels={}, notify=True, data=data)
    return json.loads(slack(event.message("https://example.com"), NOW))


def test_a_name_stays_text_in_slack():
    body = slack_body("<!channel> & <https://a|b> *x*")
    sentence = "&lt;!channel&gt; &amp; &lt;https://a|b&gt; *x* rose from 1 to 2"
    link = "https://example.com/#/streams/%3C%21channel%3E%20%26%20%3Chttps%3A%2F%2Fa%7Cb%3E%20%2Ax%2A"
    assert body["text"] == f"{sentence} <{link}|Open the chart>"
    assert body["blocks"][0]["text"] == {"type": "plain_text", "text": sentence, "emoji": False}


def test_a_long_sentence_is_cut_to_slacks_limit_between_escapes():
    text = slack_body("&" * 700)["blocks"][0]["text"]["text"]
    assert len(text) <= 3000 and re.fullmatch("(&amp;)+…", text)


@pytest.fixture
def alertmanager(tmp_path, receive):
    """A real Alertmanager, without clustering, and the receiver that it notifies."""
    notified = receive(lambda _: 200)
    route = {"receiver": "test", "group_by": ["..."], "group_wait": "0s", "group_interval": "100ms"}
    receivers = [{"name": "test", "webhook_configs": [{"url": notified.url}]}]
    (tmp_path / "config.yml").write_text(json.dumps({"route": route, "receivers": receivers}))
    flags = ["--config.file=config.yml", "--storage.path=.", "--web.listen-address=127.0.0.1:0"]
    command = [ALERTMANAGER, *flags, "--cluster.listen-address=", "--web.external-url=http://127.0.0.1"]
    with psutil.Popen(command, cwd=tmp_path, stderr=subprocess.DEVNULL) as process:
        try:
            (listener,) = eventually(lambda: [each for each in process.net_connections() if each.status == "LISTEN"])
            with httpx.Client(base_url=f"http://127.0.0.1:{listener.laddr.port}", trust_env=False) as client:
                yield client, notified
        finally:
            process.kill()


@pytest.mark.skipif(not ALERTMANAGER, reason="needs Alertmanager")
def test_alertmanager_fires_each_alarm_and_resolves_a_silence(alertmanager, serve, redis_server):
    (client, notified), server, redis = alertmanager, serve(), redis_server.client
    hook = Hook(server.api, str(client.base_url), format="alertmanager")

    def active(name):
        return client.get("/api/v2/alerts", params={"filter": f'alertname="{name}"'}).json()

    def told(name, status):
        return [
            alert
            for received in notified.requests
            for alert in received.json["alerts"]
            if (alert["labels"]["alertname"], alert["status"]) == (name, status)
        ]

    labels = {"k8s.io/zone": "é", "2nd": "b", "alertname": "mine", "empty": ""}
    alarms = {emit(redis, 'pump "7"', labels=labels, time="2001-01-01T00:00:00Z") for _ in range(2)}
    emit(redis, "tank", "stream.silent")
    hook.wait("delivered", 3)
    assert {alert["labels"]["alarm_id"] for alert in active("DriftwireChange")} == alarms
    alert = eventually(lambda: told("DriftwireChange", "firing"))[0]
    assert alert["labels"] == {
        "alertname": "DriftwireChange",
        "alarm_id": alert["labels"]["alarm_id"],
        "stream": 'pump "7"',
        "kind": "level",
        "direction": "up",
        "routine": "false",
        "k8s_io_zone": "é",
        "_2nd": "b",
        "exported_alertname": "mine",
    }
    assert alert["annotations"] == {"summary": 'pump "7" rose from 1 to 2', "time": "2001-01-01T00:00:00Z"}
    assert alert["generatorURL"] == f"{server.url}/#/streams/pump%20%227%22"

    eventually(lambda: told("DriftwireSilent", "firing"))
    emit(redis, "tank", "stream.resumed")
    eventually(lambda: told("DriftwireSilent", "resolved"))
    assert active("DriftwireSilent") == []
    assert server.api.post(f"{hook.path}/test").json()["status"] == "delivered"
    assert len(active("DriftwireTest")) == 1


def test_by_default_waits_grow_with_jitter_and_retries_last_over_a_day():
    settings = Settings()
    waits = [backoff(failures, settings.webhook_first_retry) for failures in range(1, 2000)]
    assert all(later > earlier for earlier, later in pairwise(waits[:13]))
    assert 3600 <= min(waits[13:]) < max(waits) <= 4500
    attempts = [at for at in accumulate(waits) if at < settings.webhook_retry_for]
    assert attempts[-1] > 86_400 and len(attempts) < 100


@pytest.mark.parametrize(
    ("header", "seconds"),
    [
        ("120", 120),
        (format_datetime(NOW + timedelta(seconds=90), usegmt=True), 90),
        ("Thu Jan  1 00:00:30 2026", 30),
        ("9" * 400, 86_400),
        *[(useless, None) for useless in ("", "soon", "-5", "0", "nan", "Wed, 01 Jan 2020 00:00:00 GMT")],
    ],
)
def test_retry_after(header, seconds):
    assert parse_retry_after(header, NOW) == seconds
