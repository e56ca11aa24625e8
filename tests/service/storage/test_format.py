"""Data that a release stored must open in every later one.

Whole data folders are in tests/releases. This fixture is Redis commands, so it also opens on Redis itself.
"""

import base64
import gzip
import json
from pathlib import Path

from tests.support.documents import assert_kept
from tests.support.series import history, levels, ok, path, send, status, stored_alarms

FOLDER = Path(__file__).parent
VALUES = [round(value, 2) for value in levels(0, 6, -6)]
LABELS = ["ok", 404, None, "ok"]


def feed(api, start, end, key=None):
    return send(api, "EUR/USD", VALUES[start:end], key=key, timestamps=list(range(start, end)))


def test_a_stored_format_opens_and_goes_on(serve, redis_server):
    fixture = json.loads(gzip.decompress((FOLDER / "format-1.json.gz").read_bytes()))
    for command in fixture["commands"]:
        redis_server.client.execute_command(*map(base64.b64decode, command))
    api = serve().api

    assert_kept(fixture["status"], status(api, "EUR/USD"))
    assert_kept(fixture["alarms"], stored_alarms(api, "EUR/USD"))
    assert [item["name"] for item in ok(api.get("/v1/streams", params={"label": "desk=fx"}))["items"]] == ["EUR/USD"]
    assert_kept(fixture["reply"], feed(api, 500, 520, key="last"))
    assert [alarm["change_index"] for alarm in feed(api, 520, 900)["alarms"]] == [600]
    assert history(api, "EUR/USD")["values"] == VALUES
    send(api, "codes", ["new"])
    assert history(api, "codes")["values"] == [*LABELS, "new"]
    assert ok(api.put(path("GBP/USD"), json={}))["labels"] == {"desk": "fx"}
